"""Taking the heart's beats out of an epoch, with no ECG channel to go by.

A filter matched to a QRS complex, against the epoch's own spectrum, shows the beats. If they stand
out and keep time, their mean shape is subtracted from each. Gain and polarity do not matter.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import middle
from streamstage.signal.repair.beat_shape import subtract_beats
from streamstage.signal.repair.qrs_filter import Floats, bells, match_qrs

STANDING_OUT = 2.4
"""Standard deviations by which the median beat must exceed the filter's background."""

_QRS_REACH = 0.07
_PERIODS = (0.33, 1.7)  # seconds from beat to beat
_LOPSIDED = 0.15
_STEADINESS = 40.0
_OFF_BEAT = 12.0  # the most that a beat out of time costs
_TOO_SOON = 1e9  # the cost of a beat within 0.55 periods of the last
_LEAST_BEAT, _LEAST_VOTER = 1.0, 2.5  # heights of peaks

Indices = NDArray[np.int64]


def remove_heartbeats(signals: Samples, rate: int) -> list[bool]:
    """Subtract the beats from epochs by samples, in place. Returns whether each had any."""
    size, (narrow, wide), found = signals.shape[1], bells(rate), np.zeros(len(signals), bool)
    room, places = np.empty((4, 2 * size)), np.empty((2, size), np.int64)
    outputs = np.empty((5, size + 3 * wide.size), np.float32)
    _remove(signals, rate, narrow, wide, *_lags(rate), room, places, outputs, found)
    return list(found.tolist())


@lean_kernel
def _remove(
    signals: Samples,
    rate: int,
    narrow: Samples,
    wide: Samples,
    shortest: int,
    discounts: Samples,
    logs: Samples,
    room: Samples,
    places: Indices,
    outputs: Floats,
    found: NDArray[np.bool_],
) -> None:
    size, peaks, heights = signals.shape[1], places[0], room[0]
    sums = room[1][: 4 * discounts.size].reshape(2, 2 * discounts.size)
    for row in range(len(signals)):
        best, skew = match_qrs(signals[row], rate, narrow, wide, room[0], outputs)
        if not abs(skew) > _LOPSIDED:
            continue
        matched, scores = outputs[best][:size], outputs[best + 1][:size]
        sign = math.copysign(1.0, skew)
        count = _peaks(scores, sign, _LEAST_VOTER, peaks, heights)
        period = _period(peaks[:count], heights, shortest, discounts, sums)
        count, costs = _peaks(scores, sign, _LEAST_BEAT, peaks, heights), room[1][: 3 * period + 1]
        _price(logs, period, costs)
        first = _track(peaks[:count], heights, costs, room[2], places[1])
        beats = peaks[first:count]
        if beats.size < 0.7 * size / period or middle(heights[first:count]) < STANDING_OUT:
            continue
        _unsteadiness(beats, heights)
        if middle(heights[: beats.size - 2]) <= 0.2 * period:
            qrs = round(_QRS_REACH * rate)
            found[row] = subtract_beats(signals[row], matched, sign, beats, period, qrs, room)


@functools.cache
def _lags(rate: int) -> tuple[int, Samples, Samples]:
    """The shortest period, then each lag's discount and its logarithm.

    Without the discount, every multiple of the period would do as well.
    """
    longest = round(_PERIODS[1] * rate)
    lags = np.arange(3 * longest).clip(1)
    return round(_PERIODS[0] * rate), lags[:longest] ** -0.7, np.log(lags)


@vector_subkernel
def _price(logs: Samples, period: int, costs: Samples) -> None:
    """Fill in the cost of each distance from one beat to the next."""
    for lag in range(costs.size):
        off = logs[lag] - logs[period]
        cost = _STEADINESS * off * off
        costs[lag] = _TOO_SOON if 20 * lag <= 11 * period else min(cost, _OFF_BEAT)


@subkernel
def _peaks(scores: Floats, sign: float, least: float, peaks: Indices, heights: Samples) -> int:
    """Fill in the places and heights of the peaks over `least`, and return their number."""
    above, count, inner = np.uint64(0), 0, scores[1:-1]
    for i in range(inner.size):  # without branches, which noise would make unpredictable
        peaks[above] = i + 1
        above += np.uint64(sign * inner[i] > least)
    for k in range(above):
        at = peaks[k]
        height = sign * scores[at]
        peaks[count], heights[count] = at, height
        count += (sign * scores[at - 1] < height) & (height >= sign * scores[at + 1])
    return count


@subkernel
def _period(
    peaks: Indices, heights: Samples, shortest: int, discounts: Samples, sums: Samples
) -> int:
    """The lag, in samples, at which peaks most often follow each other, give or take 15 %."""
    votes, moments = sums[0], sums[1]
    for lag in range(votes.size):
        votes[lag] = moments[lag] = 0
    for a in range(peaks.size):
        for b in range(a + 1, peaks.size):
            if peaks[b] - peaks[a] >= votes.size:
                break
            votes[peaks[b] - peaks[a]] += min(min(heights[a], heights[b]), 8.0) - _LEAST_VOTER
    for lag in range(1, votes.size):  # running sums give each triangular window at once
        moments[lag] = moments[lag - 1] + lag * votes[lag]
        votes[lag] += votes[lag - 1]
    best, most = shortest, 0.0
    for lag in range(shortest, discounts.size):
        reach = 0.15 * lag
        low, high = int(lag - reach), int(lag + reach)
        below, above = votes[lag] - votes[low], votes[high] - votes[lag]
        off = lag * (below - above) + (moments[high] - moments[lag]) - (moments[lag] - moments[low])
        total = (below + above - off / reach) * discounts[lag]
        if total > most:
            best, most = lag, total
    return best


@subkernel
def _track(
    peaks: Indices, heights: Samples, costs: Samples, totals: Samples, chain: Indices
) -> int:
    """Find the chain of peaks that is highest and keeps best to the period.

    Moves it to the end of `peaks` and `heights`, and returns where it begins.
    """
    oldest, at = 0, peaks.size - 1
    for b in range(peaks.size):
        while peaks[b] - peaks[oldest] >= costs.size:
            oldest += 1
        most, before = 0.0, -1
        for a in range(b - 1, oldest - 1, -1):
            total = totals[np.uint64(a)] - costs[np.uint64(peaks[b] - peaks[np.uint64(a)])]
            before = a if total > most else before
            most = total if total > most else most
        totals[b], chain[b] = most + min(heights[b], 10.0), before
    for b in range(peaks.size):
        at = b if totals[b] > totals[at] else at
    first = peaks.size
    while at >= 0:
        first -= 1
        peaks[first], heights[first], at = peaks[at], heights[at], chain[at]
    return first


@subkernel
def _unsteadiness(beats: Indices, changes: Samples) -> None:
    """By how many samples each interval differs from the last."""
    for b in range(beats.size - 2):
        changes[b] = abs(beats[b + 2] - 2 * beats[b + 1] + beats[b])
