"""The default model's view of an epoch: its shape, and how that compares with the night so far.

Nothing here depends on gain or polarity, and nothing counts epochs. Of the log powers only
differences are used: between bands, and between now and the running mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.jit import lean_kernel, subkernel
from streamstage.features.core import COLUMNS

VARIANCES, ENTROPIES, SHARES = slice(0, 6), slice(6, 12), slice(12, 17)
SPECTRAL_ENTROPY, EDGE, MEDIAN_SHARES = 17, 18, slice(19, 24)
COEFFICIENTS = np.array([100, 100, 194, 381, 755, 1503])
"""How many coefficients each wavelet level has."""

SHAPE = 28
"""Numbers that describe one epoch without its level."""
_POWERS = 10  # the first of them are band powers over the level
ALWAYS = 23  # the rest need the median shares, which a table may lack

PRESENT = 2 * SHAPE + _POWERS + 2
"""A row's first columns. The rest recall recent epochs, for models without a memory."""
_RECALLED = np.array([SHAPE + k for k in (10, 11, 13, 14, 19, 20, 21, 22, 25)])
_RECALLED = np.concatenate([_RECALLED, 2 * SHAPE + np.arange(_POWERS)])
_PAST = len(_RECALLED)

_TINY = 1e-9
_MOST_ENTROPY = np.log(COEFFICIENTS)


class RunningContext:
    """Each epoch's shape, as it is and in units of its running spread about its running mean.

    `mean` and `spread` are those of the shape in the training population. The running figures
    start from them, as if `prior` such epochs had been seen, and forget with a time constant of
    `memory` epochs.
    """

    width = PRESENT + 3 * _PAST
    _opening = 0
    """How many first levels are kept, for a mean that is bounded about their median."""

    def __init__(
        self,
        columns: Sequence[str],
        *,
        mean: Sequence[float],
        spread: Sequence[float],
        prior: float,
        memory: float,
    ) -> None:
        if tuple(columns) != COLUMNS or not len(mean) == len(spread) == SHAPE:
            raise InputError("The running context needs the core features.")
        self._mean, self._spread = np.array(mean, float), np.array(spread, float)
        self._prior, self._memory = float(prior), float(memory)
        self._reach = np.full(SHAPE + 1, np.inf)

    def initial(self) -> Samples:
        """Mean and variance of the shape, recalled columns, first levels, level and its weight."""
        rest = np.zeros(3 * _PAST + self._opening + 2)
        return np.concatenate([self._mean, self._spread**2, rest])

    def apply(self, features: Samples, state: Samples) -> tuple[NDArray[np.float32], Samples]:
        return self.apply_to_shapes(shapes(features), state)

    def apply_to_shapes(
        self, described: Samples, state: Samples
    ) -> tuple[NDArray[np.float32], Samples]:
        """`apply` for what `shapes` has given."""
        rows, state = np.zeros((len(described), self.width), np.float32), state.copy()
        _follow(described, self._mean, self._prior, self._memory, self._reach, state, rows)
        return rows, state


def shapes(features: Samples) -> Samples:
    """For each row of core features, `SHAPE` numbers free of gain, and then the log level."""
    if features.ndim != 2 or features.shape[1] != len(COLUMNS):
        raise ValueError(f"Core features have {len(COLUMNS)} columns, not {features.shape}.")
    described = np.empty((len(features), SHAPE + 1))
    _describe(np.ascontiguousarray(features, np.float64), described)
    return described


@lean_kernel
def _describe(features: Samples, described: Samples) -> None:
    for t in range(len(features)):
        row, out = features[t], described[t]
        # Theta and alpha are the yardstick: filters and noise leave them alone.
        level = (row[2] + row[3]) / 2
        share, median = _logs(row[12:]), _logs(row[19:])
        middle, median_middle = (share[1] + share[2]) / 2, (median[1] + median[2]) / 2
        for k in range(6):
            out[k] = row[k] - level
            out[10 + k] = np.log(max(_MOST_ENTROPY[k] - row[6 + k], 0.05))
        out[6], out[7] = share[0] - middle, share[1] - middle
        out[8], out[9] = share[3] - middle, share[4] - middle
        out[16], out[17], out[18] = middle, row[17], np.log(row[18] + 0.5)
        out[19], out[20], out[21] = row[0] - row[1], row[4] - row[5], row[1] - row[4]
        out[22] = share[2] - share[3]
        # A median below the mean says that a band's power comes in bursts.
        out[23] = median[0] - median_middle - out[6]
        out[24] = median[1] - median_middle - out[7]
        out[25], out[26] = median[3] - median[2], median[3] - median[4]
        out[27] = median[4] - median_middle - out[8]
        out[SHAPE] = level


@subkernel
def _logs(shares: Samples) -> tuple[float, float, float, float, float]:
    a, b, c, d, e = shares[0], shares[1], shares[2], shares[3], shares[4]
    return (
        np.log(a + _TINY),
        np.log(b + _TINY),
        np.log(c + _TINY),
        np.log(d + _TINY),
        np.log(e + _TINY),
    )


@lean_kernel
def _follow(
    described: Samples,
    population: Samples,
    prior: float,
    memory: float,
    reach: Samples,
    state: Samples,
    rows: NDArray[np.float32],
) -> None:
    mean, variance = state[:SHAPE], state[SHAPE : 2 * SHAPE]
    past, opening = state[2 * SHAPE : 2 * SHAPE + 3 * _PAST], state[2 * SHAPE + 3 * _PAST : -2]
    for t in range(len(described)):
        shape, row = described[t], rows[t]
        if not np.isfinite(shape[SHAPE]):
            continue
        seen = state[-1] = min(state[-1] + 1, memory)
        if seen <= len(opening):
            state[-2] = _opening_level(opening[: int(seen)], shape[SHAPE], reach[SHAPE])
        else:
            state[-2] += _within(shape[SHAPE] - state[-2], reach[SHAPE]) / seen
        row[2 * SHAPE + _POWERS] = shape[SHAPE] - state[-2]
        step = 1 / min(seen + prior, memory)
        for k in range(SHAPE):
            if not np.isfinite(shape[k]):
                continue
            change = _within(shape[k] - mean[k], reach[k])
            mean[k] += step * change
            variance[k] = (1 - step) * (variance[k] + step * (change * change))
            row[k] = shape[k] - population[k]
            row[SHAPE + k] = (shape[k] - mean[k]) / np.sqrt(variance[k] + 1e-4)
            if k < _POWERS:
                row[2 * SHAPE + k] = shape[k] - mean[k] + shape[SHAPE] - state[-2]
        row[PRESENT - 1] = not np.isfinite(shape[ALWAYS])
        _recall(row, past, seen)


@subkernel
def _within(change: float, reach: float) -> float:
    return min(max(change, -reach), reach)


@subkernel
def _opening_level(levels: Samples, level: float, reach: float) -> float:
    """Sort a level into the last place's stead, and give their mean, bounded about their median.

    Of two middle ones the lower counts, since artefacts are large.
    """
    at = len(levels) - 1
    while at and levels[at - 1] > level:
        levels[at], at = levels[at - 1], at - 1
    levels[at] = level
    middle, total = levels[(len(levels) - 1) // 2], 0.0
    for other in levels:
        total += _within(other - middle, reach / 2)
    return middle + total / len(levels)


@subkernel
def _recall(row: NDArray[np.float32], past: Samples, seen: float) -> None:
    """The epoch before, and trailing means over about 3 and 10 epochs."""
    for k in range(_PAST):
        now = row[_RECALLED[k]]
        row[PRESENT + k] = past[k] if seen > 1 else now
        past[k] = now
        for place, span in ((_PAST + k, 3), (2 * _PAST + k, 10)):
            past[place] += (now - past[place]) / min(seen, span)
            row[PRESENT + place] = past[place]
