"""Estimators that thin the training epochs or project the feature columns."""
