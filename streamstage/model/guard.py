"""Telling EEG from what an open input gives, by the core features of an epoch and the five before.

It serves every bundle. Like the default model, it does not see gain or polarity.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import middle, ranked
from streamstage.features.running import ALWAYS, SHAPE, shapes

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]

WEIGHTS = Path(__file__).with_name("guard.npz")
SPAN = 6
LIMIT = 6.0
"""Standardised inputs are clipped to this."""

# Log odds that an epoch is not EEG. Below _DISPELLED it is EEG beyond doubt, and only then may a
# gate open. Above _DOUBTED it is `doubtful`. It is refused above _SURE, or while the running mean
# is above _LASTING and the epoch itself above _CLEARED.
_DISPELLED, _CLEARED, _DOUBTED, _LASTING, _SURE = -2.5, -1.0, 0.0, 2.25, 4.5
_SUDDEN, _SUDDEN_WEIGHT = 1.0, 2.5  # a change of log power, and what it multiplies a doubt by
_LEAST_DOUBT = 0.1
_SEEN = np.array([*range(ALWAYS), SHAPE])  # a table may lack the others
_LEVEL = ALWAYS
PROFILE = len(_SEEN)
WIDTH = 5 * ALWAYS + 6


def profiles(features: Samples) -> Samples:
    """What the guard keeps of each row of core features: its shape, then its log level."""
    return profiles_of_shapes(shapes(features))


def profiles_of_shapes(described: Samples) -> Samples:
    """`profiles` for what `shapes` has given."""
    return described.take(_SEEN, axis=1)


def describe(recent: Samples) -> Floats:
    """The network's input for the last of up to `SPAN` consecutive profiles.

    Noise keeps its spectrum from one epoch to the next, where EEG wanders, and it sets in at once.
    """
    row = np.empty(WIDTH, np.float32)
    _describe(recent, row)
    return row


@lean_kernel
def _describe(recent: Samples, row: Floats) -> None:
    count, now = len(recent), recent[-1]
    for k in range(ALWAYS):
        row[k] = now[k]
    for part in range(2):
        span = count if part or count < 3 else 3
        for k in range(ALWAYS + 1):
            mean = squares = 0.0
            for t in range(count - span, count):
                mean += recent[t, k]
            mean /= span
            for t in range(count - span, count):
                squares += (recent[t, k] - mean) * (recent[t, k] - mean)
            first = ALWAYS + 2 * (part * (ALWAYS + 1) + k)
            row[first] = now[k] - mean
            row[first + 1] = 0.5 * np.log(squares / (span - 1) + 1e-4) if span > 1 else -2.0
    row[-2], row[-1] = 1 / count, now[_LEVEL] - recent[count - 2 if count > 1 else 0, _LEVEL]


class Suspicion(NamedTuple):
    """The case against one signal, in log odds that it is not EEG."""

    odds: float = 0.0
    standing: float = 0.0
    """Their running mean: an open input lasts, and an odd epoch of EEG does not."""
    refused_before: bool = False

    def after(self, odds: float) -> "Suspicion":
        """With the next epoch's odds."""
        return Suspicion(odds, (self.standing + min(max(odds, -3.0), 8.0)) / 2, self.refused)

    @property
    def refused(self) -> bool:
        """Whether the epoch gets no stage."""
        return self.odds > _SURE or (self.standing > _LASTING and self.odds > _CLEARED)

    @property
    def dispelled(self) -> bool:
        """Whether a gate may open on it."""
        return self.odds < _DISPELLED

    @property
    def doubted(self) -> bool:
        """Whether it is `noisy` at best."""
        return self.odds > _DOUBTED or self.refused or self.refused_before


class Guard(NamedTuple):
    """The mean of a few networks of two hidden layers. Biases are each matrix's last column."""

    centre: Floats
    scale: Floats
    first: Floats
    second: Floats
    last: Floats

    def odds(self, recent: Sequence[Samples] | Samples) -> float:
        """The log odds that the last of these consecutive profiles is not EEG."""
        return self.odds_of_last(1, np.array(recent), np.arange(len(recent)))[0]

    def odds_of_last(self, count: int, profiles: Samples, epochs: Indices) -> list[float]:
        """The same for each of the last `count` profiles, where `epochs` has all their numbers."""
        odds, row = np.empty(count), np.empty(WIDTH, np.float32)
        hidden = np.empty(self.first.shape[1] + self.second.shape[1] + 1, np.float32)
        _judge(profiles, epochs, *self, row, hidden, np.empty(SPAN), odds)
        return list(odds.tolist())

    def save(self, path: Path) -> None:
        """Write the weights, as plain arrays."""
        np.savez(path, allow_pickle=False, **self._asdict())


@functools.cache
def load_guard(path: Path = WEIGHTS) -> Guard:
    """The shipped guard, or one that was saved."""
    with np.load(path, allow_pickle=False) as arrays:
        return Guard(*(arrays[name] for name in Guard._fields))


@subkernel
def _layer(inputs: Floats, weights: Floats, outputs: Floats, least: np.float32) -> None:
    """Four units at a time, since each sum waits for its last addition."""
    last = len(weights) - 1
    for unit in range(0, last + 1, 4):
        units = unit, min(unit + 1, last), min(unit + 2, last), min(unit + 3, last)
        p, q, r, s = weights[units[0]], weights[units[1]], weights[units[2]], weights[units[3]]
        a, b, c, d = p[-1], q[-1], r[-1], s[-1]
        for i in range(inputs.size):
            x = inputs[i]
            a, b, c, d = a + p[i] * x, b + q[i] * x, c + r[i] * x, d + s[i] * x
        for k, total in enumerate((a, b, c, d)):
            outputs[units[k]] = total if total > least else least


@lean_kernel
def _judge(
    profiles: Samples,
    epochs: Indices,
    centre: Floats,
    scale: Floats,
    first: Floats,
    second: Floats,
    last: Floats,
    row: Floats,
    hidden: Floats,
    levels: Samples,
    found: Samples,
) -> None:
    for place in range(found.size):
        now, before = len(profiles) - found.size + place, 0
        while before < min(now, SPAN - 1) and epochs[now - before - 1] >= epochs[now] - SPAN:
            levels[before] = profiles[now - before - 1, _LEVEL]
            before += 1
        _describe(profiles[now - before : now + 1], row)
        odds = found[place] = _forward(row, centre, scale, first, second, last, hidden)
        if odds >= _DISPELLED and before:
            # Noise that has only just set in cannot yet show how steady it is, but it is sudden.
            usual = ranked(levels[:before], (before - 1) // 2) + middle(levels[:before])
            if abs(profiles[now, _LEVEL] - usual / 2) > _SUDDEN:
                found[place] = max(odds * _SUDDEN_WEIGHT, _LEAST_DOUBT)


@vector_subkernel
def _forward(
    row: Floats,
    centre: Floats,
    scale: Floats,
    first: Floats,
    second: Floats,
    last: Floats,
    hidden: Floats,
) -> float:
    for i in range(row.size):
        row[i] = min(max((row[i] - centre[i]) * scale[i], -LIMIT), LIMIT)
    total = 0.0
    for member in range(len(last)):
        inputs, free = row, hidden
        for depth, weights in enumerate((first[member], second[member], last[member])):
            _layer(inputs, weights, free, np.float32(0 if depth < 2 else -1e30))
            inputs, free = free[: len(weights)], free[len(weights) :]
        total += inputs[0]
    return total / len(last)
