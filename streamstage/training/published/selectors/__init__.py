"""Estimators that keep some of the feature columns."""
