"""From the lags of many windows to an offset, a drift, and the jumps that they do not explain."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import stdtrit

from streamstage.alignment.matching import SAME_LAG
from streamstage.base.blocks import Samples

FEWEST_WINDOWS = 4

_FEWEST_IN_A_PART = 3
_GROUPS = 8
_WANDER = 20e-6
"""By how much a drift may differ from the night's across a gap, as a crystal warms or cools."""


@dataclass(frozen=True)
class Line:
    """Lags as one slope, with an intercept for each part between two jumps."""

    times: Samples
    lags: Samples
    parts: NDArray[np.intp]
    """For each time its part, numbered from 0 in order."""

    @property
    def slope(self) -> float:
        times, lags = (one - self._means(one)[self.parts] for one in (self.times, self.lags))
        return float(times @ lags / (times @ times))

    @property
    def intercepts(self) -> Samples:
        return self._means(self.lags - self.slope * self.times)

    @property
    def smoothed(self) -> Samples:
        """The lags without the errors of single windows, but with their jumps."""
        drift = self.slope * self.times
        return drift + median_filter(self.lags - drift, 2 * _FEWEST_IN_A_PART - 1, mode="mirror")

    @property
    def wander(self) -> float:
        """How far the smoothed lags lie from the line, at most."""
        line = self.slope * self.times + self.intercepts[self.parts]
        return float(np.abs(self.smoothed - line).max())

    def uncertainty(self) -> tuple[float, float]:
        """Half the 95 % intervals of the first intercept and the slope.

        Neighbouring windows err alike, so whole stretches are left out in turn (a jackknife).
        """
        groups = np.array_split(np.arange(len(self.times)), min(_GROUPS, len(self.times)))
        first = self.parts == 0
        estimates = []
        for group in groups:
            parts = np.unique(np.delete(self.parts, group), return_inverse=True)[1]
            rest = Line(np.delete(self.times, group), np.delete(self.lags, group), parts)
            intercept = np.mean(self.lags[first] - rest.slope * self.times[first])
            estimates.append((rest.intercepts[0] if 0 in parts else intercept, rest.slope))
        spread = np.std(estimates, axis=0) * np.sqrt(len(groups) - 1)
        intercept, slope = stdtrit(len(groups) - 2, 0.975) * spread
        return float(intercept), float(slope)

    def _means(self, values: Samples) -> Samples:
        return np.asarray(np.bincount(self.parts, values) / np.bincount(self.parts))


def fit_line(times: Samples, lags: Samples) -> Line | None:
    """Part the lags where they jump, and drop those that too few others bear out."""
    if len(times) < FEWEST_WINDOWS:
        return None
    slope = float(np.median(np.diff(lags) / np.diff(times)))
    line = None
    for _ in range(3):
        kept = np.ones(len(times), bool)
        # Twice, since the two sides of a stray lag belong together once it is gone.
        for fewest in 2, _FEWEST_IN_A_PART:
            parts = _parts(times[kept], lags[kept], slope)
            kept[kept] = np.bincount(parts)[parts] >= fewest
            if kept.sum() < FEWEST_WINDOWS:
                return line
        line = Line(times[kept], lags[kept], _parts(times[kept], lags[kept], slope))
        slope = line.slope
    return line


def jumps_of(line: Line) -> list[tuple[float, float, float]]:
    """For each jump the last time before it, the first after it, and its size in seconds."""
    ends = np.flatnonzero(np.diff(line.parts))
    return [
        (float(line.times[end]), float(line.times[end + 1]), float(after - before))
        for end, (before, after) in zip(ends, pairwise(line.intercepts), strict=True)
    ]


def _parts(times: Samples, lags: Samples, slope: float) -> NDArray[np.intp]:
    steps = np.diff(times)
    jumped = np.abs(np.diff(lags) - slope * steps) > SAME_LAG + _WANDER * steps
    return np.append(0, np.cumsum(jumped))
