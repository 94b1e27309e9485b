"""Following steps of gain, as when an electrode shifts or is pressed back.

The level alone cannot tell such a step from a change of stage. But epochs of one shape have about
one level, so each epoch is held against the recent ones that resemble it. The evidence for a step
up and for a step down is summed as in Page's CUSUM test.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.jit import lean_kernel, subkernel
from streamstage.features.running import SHAPE, RunningContext

LIKENESS = np.array([1, 2, 4, 5, 6, 7, 8, 9, 11, 12, 13, 14, 22])
"""The numbers of a shape by which epochs are compared. Drift hardly touches them."""

_MOST_PER_EPOCH = 2.5  # of log odds, so that a step takes several epochs
_FEWEST = 4
_LEAST_VARIANCE = 0.15**2
_FALLEN = -0.4
_UP, _DOWN, _BACK, _EVIDENCE, _UNLIKENESS, _COMPARED, _LONGEST_DOUBT = range(7)

# What is kept of an epoch after its likeness, and what comes before the epochs in the state.
_LEVEL, _EXCESS, _WEIGHT = range(len(LIKENESS), len(LIKENESS) + 3)
_COUNT, _GAIN, _SUMS, _SINCE, _HEAD = 0, 1, 2, 4, 6


class SteadyContext(RunningContext):
    """A `RunningContext` of levels from which the steps of gain have been taken out.

    `slopes` say how the level usually moves with each number of `LIKENESS`, in units of its spread.
    `caution` has the steps of log power that are looked for (up, down, and back up after a fall),
    the log odds from which one is believed, a level's variance for each unit of distance between
    two shapes, the number of epochs compared with, and the most over which evidence is summed.
    """

    def __init__(
        self,
        columns: Sequence[str],
        *,
        mean: Sequence[float],
        spread: Sequence[float],
        prior: float,
        memory: float,
        slopes: Sequence[float],
        caution: Sequence[float],
    ) -> None:
        super().__init__(columns, mean=mean, spread=spread, prior=prior, memory=memory)
        if (len(slopes), len(caution)) != (len(LIKENESS), 7):
            raise InputError(f"The steady context needs {len(LIKENESS)} slopes, and 7 for caution.")
        self._scales, self._slopes = 1 / self._spread[LIKENESS], np.array(slopes, float)
        self._caution = np.array(caution, float)
        kept = int(caution[_COMPARED] + caution[_LONGEST_DOUBT]) + 1
        self._own = _HEAD + kept * (_WEIGHT + 1)

    def initial(self) -> Samples:
        return np.concatenate([np.zeros(self._own), super().initial()])

    def apply_to_shapes(
        self, described: Samples, state: Samples
    ) -> tuple[NDArray[np.float32], Samples]:
        steadied, own = described.copy(), state[: self._own].copy()
        kept = own[_HEAD:].reshape(-1, _WEIGHT + 1)
        lone = self._reach[SHAPE] / 3
        _steady(steadied, self._scales, self._slopes, self._caution, lone, own, kept)
        rows, rest = super().apply_to_shapes(steadied, state[self._own :])
        return rows, np.concatenate((own, rest))


@lean_kernel
def _steady(
    described: Samples,
    scales: Samples,
    slopes: Samples,
    caution: Samples,
    lone: float,
    state: Samples,
    kept: Samples,
) -> None:
    for t in range(len(described)):
        shape, now = described[t], int(state[_COUNT])
        epoch = kept[now % len(kept)]
        epoch[_LEVEL] = shape[SHAPE] - state[_GAIN]
        for k in range(len(LIKENESS)):
            epoch[k] = shape[LIKENESS[k]] * scales[k]
            epoch[_LEVEL] -= slopes[k] * epoch[k]
        if np.isfinite(epoch[_LEVEL]):
            if now >= 2:
                _level_out(kept, now, lone)
            _weigh(kept, now, caution, state)
            state[_COUNT] += 1
        shape[SHAPE] -= state[_GAIN]


@subkernel
def _level_out(kept: Samples, now: int, lone: float) -> None:
    """Give an epoch whose level stands out by more than `lone` the median of three in a row.

    Later epochs of its shape would otherwise be held against it, and seem to have stepped.
    """
    count = len(kept)
    a, b, c = kept[(now - 2) % count], kept[(now - 1) % count], kept[now % count]
    median = max(min(a[_LEVEL], b[_LEVEL]), min(max(a[_LEVEL], b[_LEVEL]), c[_LEVEL]))
    for at in range(0 if now == 2 else now - 1, now):
        epoch = kept[at % count]
        change = median - epoch[_LEVEL]
        if abs(change) > lone:
            epoch[_LEVEL] += change
            epoch[_EXCESS] += change


@subkernel
def _weigh(kept: Samples, now: int, caution: Samples, state: Samples) -> None:
    """Add an epoch's evidence, and move the gain once there is enough."""
    for side in range(2):
        if state[_SUMS + side] <= 0 or now - state[_SINCE + side] > caution[_LONGEST_DOUBT]:
            state[_SUMS + side], state[_SINCE + side] = 0, now
    trusted = int(min(state[_SINCE], state[_SINCE + 1]))
    if trusted < _FEWEST:
        return
    epoch = kept[now % len(kept)]
    _compare(epoch, kept, max(0, trusted - int(caution[_COMPARED])), trusted, caution[_UNLIKENESS])
    for side in range(2):
        size = caution[_BACK if side == _UP and state[_GAIN] < _FALLEN else side]
        odds = size * ((1 - 2 * side) * epoch[_EXCESS] - size / 2) * epoch[_WEIGHT]
        state[_SUMS + side] += min(max(odds, -2 * _MOST_PER_EPOCH), _MOST_PER_EPOCH)
        if state[_SUMS + side] > caution[_EVIDENCE]:
            since, step, weights = int(state[_SINCE + side]), 0.0, 0.0
            for at in range(since, now + 1):
                other = kept[at % len(kept)]
                step += other[_WEIGHT] * other[_EXCESS]
                weights += other[_WEIGHT]
            for at in range(since, now + 1):
                kept[at % len(kept), _LEVEL] -= step / weights
            state[_GAIN] += step / weights
            state[_SUMS] = state[_SUMS + 1] = 0
            return


@subkernel
def _compare(epoch: Samples, kept: Samples, first: int, end: int, unlikeness: float) -> None:
    """Note by how much the level exceeds that of like epochs, and the inverse of its variance."""
    total = excess = squares = unlike = 0.0
    at = first % len(kept)
    for _ in range(first, end):
        other, distance, at = kept[at], 0.0, at + 1 if at + 1 < len(kept) else 0
        for k in range(_LEVEL):
            distance += (epoch[k] - other[k]) * (epoch[k] - other[k])
        distance /= _LEVEL
        far = distance + 0.1
        weight, above = 1 / (far * far * far), epoch[_LEVEL] - other[_LEVEL]
        total += weight
        excess += weight * above
        squares += weight * above * above
        unlike += weight * distance
    epoch[_EXCESS] = excess / total
    scatter = max(squares / total - epoch[_EXCESS] * epoch[_EXCESS], 0.0)
    epoch[_WEIGHT] = 1 / (_LEAST_VARIANCE + unlikeness * unlike / total + scatter)
