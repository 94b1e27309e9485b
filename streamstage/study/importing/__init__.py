"""Storing old recordings as nights."""
