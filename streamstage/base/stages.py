"""The vocabulary of staging: epochs, stage names and signal qualities."""

from collections.abc import Iterable, Sequence
from typing import Literal

EPOCH_SECONDS = 30

Quality = Literal["good", "noisy", "flat", "railed", "gap", "no_contact"]
STAGEABLE: tuple[Quality, ...] = ("good", "noisy")

Fault = Literal[
    "spikes",
    "filled_packets",
    "heartbeat",
    "packet_loss",
    "wild_samples",
    "line",
    "impedance_tone",
    "pops",
    "snoring",
    "pulse",
    "unrepaired",
    "clipping",
    "hum",
    "noise",
    "poor_contact",
    "uncertain_rate",
    "unfamiliar",
    "doubtful",
    "not_eeg",
    "staging_failed",
]
"""What was found in an epoch. Those before `unrepaired` were repaired. See docs/signal.md."""

_WORST_FIRST: tuple[Quality, ...] = ("gap", "no_contact", "railed", "flat", "noisy", "good")

WAKE = "W"
CLASSES: dict[int, tuple[str, ...]] = {
    2: ("W", "SLEEP"),
    3: ("W", "NREM", "REM"),
    4: ("W", "LIGHT", "DEEP", "REM"),
    5: ("W", "N1", "N2", "N3", "REM"),
    6: ("W", "S1", "S2", "S3", "S4", "REM"),
}
"""The stage names of a model, by its number of classes."""

_COVERS = {
    "W": {"W"},
    "REM": {"REM"},
    "S1": {"S1"},
    "S2": {"S2"},
    "S3": {"S3"},
    "S4": {"S4"},
    "N1": {"S1"},
    "N2": {"S2"},
    "N3": {"S3", "S4"},
    "LIGHT": {"S1", "S2"},
    "DEEP": {"S3", "S4"},
    "NREM": {"S1", "S2", "S3", "S4"},
    "SLEEP": {"S1", "S2", "S3", "S4", "REM"},
}


def worst(qualities: Iterable[Quality]) -> Quality:
    """The quality of a lead whose electrodes have these."""
    return min(qualities, key=_WORST_FIRST.index)


def best(qualities: Iterable[Quality]) -> Quality:
    """The quality of a montage whose leads have these."""
    return max(qualities, key=_WORST_FIRST.index)


def united(some: tuple[Fault, ...], more: tuple[Fault, ...]) -> tuple[Fault, ...]:
    """The faults of both, each once."""
    return tuple(dict.fromkeys(some + more)) if more else some


def class_of(stage: str, classes: int) -> str | None:
    """The one of `CLASSES[classes]` that holds a stage of any scheme.

    None if the stage spans several, as N3 does among six classes.
    """
    return next((name for name in CLASSES[classes] if _COVERS[stage] <= _COVERS[name]), None)


def around_sleep(asleep: Sequence[bool]) -> slice:
    """The epochs from 30 minutes before the first sleep to 30 after the last; all, without any."""
    margin = 30 * 60 // EPOCH_SECONDS
    found = [index for index, flag in enumerate(asleep) if flag]
    return slice(max(0, found[0] - margin), found[-1] + 1 + margin) if found else slice(None)
