"""Checks of the installation and of a source's signal, in plain words."""
