"""Numba kernels, the feature sets and their causal context."""
