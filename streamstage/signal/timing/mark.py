"""What a stored night keeps of its timeline. Reading nights loads this, and so no Numba."""

import msgspec

LONGEST_GAP = 1800.0
"""Seconds. A longer jump in the stamps is a reset clock, unless the source was silent as long."""


class Mark(msgspec.Struct, frozen=True, kw_only=True):
    """Where a timeline stands, so that another can go on from there."""

    time: float | None = None
    """Unix time at which the next sample was due."""
    stamp: float | None = None
    """Of the latest sample, in seconds on the source's clock."""
    arrival: float | None = None
    """Unix time at which the latest sample was read."""
    paced: float | None = None
    """Like `uncertain`, as `TrueRate` has it."""
    uncertain: bool = False
    real_time: bool = False
