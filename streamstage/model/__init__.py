"""The bundle format, its runtime and the shipped bundle."""
