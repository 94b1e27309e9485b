"""Recordings, their scorings, and players that stream them in place of a headband."""
