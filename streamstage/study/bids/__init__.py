"""Stored nights as an EEG-BIDS data set."""
