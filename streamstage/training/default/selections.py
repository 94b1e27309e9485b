"""Which of a night's rows a stretch is made of. Stages number W, N1, N2, N3 and REM from 0."""

import numpy as np
from numpy.typing import NDArray

_OPENING = 60
_NAP_EPOCHS = 32
_NAPS_FROM_SLEEP = 0.4


def back_and_forth(
    rows: NDArray[np.int64], count: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """So many of the rows from a random place on, turning about at their ends."""
    return np.pad(rows, (0, count), mode="reflect")[rng.integers(len(rows)) :][:count]


def nap(stages: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.int64]:
    """The rows of a quarter of an hour about some falling asleep, or from within sleep."""
    onsets = np.flatnonzero((stages[:-1] == 0) & ((stages[1:] == 1) | (stages[1:] == 2)))
    if not len(onsets):
        return onsets
    onset = onsets[0] if rng.random() < 0.3 else rng.choice(onsets)
    if rng.random() < _NAPS_FROM_SLEEP:
        onset = rng.choice(np.flatnonzero((stages > 0) & (stages != 3)))
    return np.arange(len(stages))[max(0, onset + rng.integers(-16, 8)) :][:_NAP_EPOCHS]


def vigil(stages: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.int64]:
    """The rows of hours of wake, from epochs that are not next to sleep."""
    rows = np.flatnonzero(np.convolve(stages != 0, np.ones(5))[2:-2] == 0)
    return back_and_forth(rows, 32 * int(rng.integers(3, 12)), rng) if len(rows) > 40 else rows[:0]


def some_stages(stages: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.int64]:
    """The rows of only some stages, so that the night's mean is far from its usual place."""
    kept = ([0, 3], [0, 3], [0, 3], [2, 3], [0, 1, 2], [1, 2, 4])[rng.integers(6)]
    rows = np.flatnonzero(np.isin(stages, kept))
    return rows[rng.integers(max(1, len(rows) - 250)) :][:320]


def with_another_opening(count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """A night's row numbers, with its first half hour cut short, or run through back and forth.

    Trimmed nights begin just 30 minutes before sleep, and a model must not learn to wait for that.
    """
    rows = np.arange(count)
    if count < 4 * _OPENING:
        return rows
    if rng.random() < 0.7:
        return rows[rng.integers(_OPENING) :]
    opening = np.pad(rows[:_OPENING], (int(rng.exponential(100)), 0), mode="reflect")
    return np.concatenate([opening, rows[_OPENING:]])
