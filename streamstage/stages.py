"""The vocabulary of staging: epochs, stage names and signal qualities."""

from typing import Literal

EPOCH_SECONDS = 30

Quality = Literal["good", "noisy", "flat", "railed", "gap", "no_contact"]

WAKE = "W"
CLASSES: dict[int, tuple[str, ...]] = {
    2: ("W", "SLEEP"),
    3: ("W", "NREM", "REM"),
    4: ("W", "LIGHT", "DEEP", "REM"),
    5: ("W", "N1", "N2", "N3", "REM"),
    6: ("W", "S1", "S2", "S3", "S4", "REM"),
}
"""The stage names of a model, by its number of classes."""
