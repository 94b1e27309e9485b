"""What some seconds of time stamps say of a stream's rate.

Fewer samples than declared are either a lower rate or loss. Stamps that are evenly spaced show a
rate. Loss comes irregularly, or in whole packets. A steady shortfall between chunks that are
back-dated at the declared rate can be either.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel
from streamstage.base.order import median
from streamstage.base.rates import MAX_RATE, MIN_RATE

DRIFT = 0.02
"""A rate within this share of the declared one is taken for it."""
ROUNDING = 1.1e-3
"""Seconds by which stamps in whole milliseconds wobble."""
MOST_EXCESS = 4.5
"""A stream that is more times faster than it declares is a replay."""

_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048)
_BREAK = 2.5
_PARTS = 8
_IRREGULAR = 0.12
"""Scatter of a shortfall, as a share of it. Random loss of 30 % has three times as much."""


class StampedRate(NamedTuple):
    """Rates are in samples a second."""

    rate: float | None
    """At which the samples were taken, or probably were. None if the stamps do not show it."""
    certain: bool = True
    delivered: float | None = None
    """The fewer that arrive, where it is not certain why."""


def is_near(rate: float, other: float) -> bool:
    """Whether two rates differ by no more than drift."""
    return abs(rate / other - 1) <= DRIFT


def usual_rate(rate: float, tolerance: float) -> float | None:
    """The rate of common devices that lies within this share of a measured one."""
    usual = min(_USUAL_RATES, key=lambda usual: abs(usual - rate))
    return float(usual) if abs(rate / usual - 1) <= tolerance else None


def round_rate(rate: float) -> float:
    """A measured rate without its noise."""
    return usual_rate(rate, 0.005) or float(f"{rate:.4g}" if rate < 1000 else round(rate))


def unbroken(stamps: Samples) -> Samples:
    """The steps between stamps, with a usual one in place of each dropout or reset."""
    steps = stamps[1:] - stamps[:-1]
    breaks = np.abs(steps) > _BREAK
    return np.where(breaks, median(steps), steps) if breaks.any() else steps


def spacing_of(steps: Samples, share: float = 0.75, *, middle: float | None = None) -> float | None:
    """The step within packets, if this share of all steps is alike. `middle` is their median."""
    middle = median(steps) if middle is None else middle
    total, alike = _sum_near(steps, middle, max(0.55 * middle, ROUNDING))
    spacing = total / alike if alike and alike >= share * len(steps) else 0.0
    return spacing if spacing > 0.5 / MAX_RATE else None


@lean_kernel
def _sum_near(values: Samples, centre: float, reach: float) -> tuple[float, int]:
    total, count = 0.0, 0
    for value in values:
        if abs(value - centre) <= reach:
            total, count = total + value, count + 1
    return total, count


def read_rate(stamps: Samples, declared: float) -> StampedRate:
    """Judge the stamps, in seconds, of consecutive samples. It takes 10 s if they are uneven."""
    steps = unbroken(stamps) if len(stamps) > 8 * _PARTS else np.zeros(_PARTS)
    pace, scatter = _pace(steps)
    if not 1 / MOST_EXCESS < pace * declared < _BREAK * declared:
        return StampedRate(None)
    measured = 1 / pace
    if is_near(measured, declared):
        return StampedRate(measured)
    base, spacing = declared, spacing_of(steps)
    if spacing and is_near(spacing, pace):
        return _usable(1 / spacing if steps.min() > 0.7 * spacing else measured, declared)
    # Samples that are stamped one by one as a burst is read lie closer than they were taken.
    if spacing and spacing < pace and (spacing * declared > 1 or measured > declared):
        base = declared if is_near(1 / spacing, declared) else 1 / spacing
    steady = scatter <= _IRREGULAR * abs(pace - 1 / base)
    if measured > base:
        if steady:
            return _usable(measured, declared)
        return StampedRate(None, certain=measured < 1.1 * base)
    lossy = not steady or _loses_packets(steps, base) or _loses_samples(steps, base)
    if not lossy and (usual := usual_rate(measured, 0.0015 + scatter / pace / 2)):
        return StampedRate(usual, False, measured)
    reading = StampedRate(None) if base == declared else _usable(base, declared)
    return (
        reading
        if lossy or _repeats_a_loss(steps, base)
        else StampedRate(reading.rate, False, measured)
    )


def _usable(rate: float, declared: float) -> StampedRate:
    if MIN_RATE <= round_rate(rate) <= MAX_RATE:
        return StampedRate(rate)
    return StampedRate(None, False, rate if rate < declared else None)


def _pace(steps: Samples) -> tuple[float, float]:
    """Seconds per sample despite jitter and a dropout, and their scatter among the parts.

    A stamp can be late but hardly early, so each part is timed by its promptest.
    """
    size, pace = len(steps) // _PARTS, float(steps.sum()) / len(steps)
    for _ in range(2):
        lags = (steps[: size * _PARTS] - pace).cumsum().reshape(_PARTS, size)
        slopes = [(later - lag) / size for lag, later in pairwise(lags.min(axis=1).tolist())]
        middle = sorted(slopes)[len(slopes) // 2]
        *errors, _ = sorted(abs(slope - middle) for slope in slopes)
        scatter = math.hypot(*errors) / math.sqrt(len(errors))
        usual = [slope for slope in slopes if abs(slope - middle) <= 4 * scatter]
        pace += sum(usual) / len(usual)
    return pace, scatter


def _loses_packets(steps: Samples, rate: float) -> bool:
    """Whether jitter shows where packets meet, and most of them follow each other in time."""
    excess = steps - 1 / rate
    joints = excess[np.abs(excess) > ROUNDING]
    return bool((joints < 0).sum() > len(joints) / 5 and median(joints) < 0.3 * joints.mean())


def _loses_samples(steps: Samples, rate: float) -> bool:
    """Whether single samples are missing here and there from an exact grid."""
    size, runs = _holes(steps, rate)
    return size == 1 and runs.max() > 2 * runs.min()


def _repeats_a_loss(steps: Samples, rate: float) -> bool:
    """Whether one packet in every three or more is missing."""
    size, runs = _holes(steps, rate)
    return size > 3 and bool((runs % size == 0).all() and runs.min() > size)


def _holes(steps: Samples, rate: float) -> tuple[int, NDArray[np.intp]]:
    """The samples that most holes lack, or 0 if that is no whole number, and those between them."""
    excess = steps * rate - 1
    holes = np.flatnonzero(excess > 0.5)
    if len(holes) < 3:
        return 0, holes
    size = round(median(excess[holes]))
    errors = excess[holes] - (size if size > 1 else excess[holes].round())
    slack = ROUNDING * rate * (2 if size > 1 else 1)
    whole = abs(errors.mean()) < 0.1 and np.abs(errors).max() < slack
    return size if whole else 0, np.diff(holes)
