"""Finding where a signal jumps as an electrode does, and as no eye, heart or brain can.

Each steep place is whitened against the window's own spectrum, and held against two families of
shapes: a pop's, which is steepest at once, and a spike's, a blink's or a glance's, which is not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import largest_size
from streamstage.signal.repair.blocks import fill_means, usual_size
from streamstage.signal.repair.jump_shapes import ORDER, RISES, SIDE, Floats, shapes_at
from streamstage.signal.repair.qrs_filter import autocorrelate, whitening_filter

FADING = 0.8
"""Of the count of pops, from one window to the next."""
POPPING = 2.5
"""The count from which an electrode is known to pop. From half of it, lower jumps are sought."""

_STEEP = 5.0  # standard deviations from which a place is looked at
_MOST, _SEARCHED = 40, 64
_CLEAR, _BETTER = 6.0**2, 9.0  # variances that a pop must explain: at all, and beyond the others
_CLEAR_AGAIN = 5.0**2
_HIGH, _HIGH_AGAIN, _APART = 4.5, 2.0, 8  # times the usual change over so many steps
_ROUGHER = 5.0  # the variance before a pop over the usual one
_WHITE = 1.35  # the usual change over `_APART` steps, in steps: 1 in noise, and 2 or more in EEG
_STUCK = 0.08  # of a usual step
_IF_SLOW, _IF_BLINKING = 2, 4  # times `_BETTER`
_MISFIT = 0.001  # of a pop's own energy, since no shape is exact


class Jump(NamedTuple):
    """In samples of the signal."""

    first: int
    """The first that it has moved."""
    end: int
    """From here on it is past its steepest."""
    rise: float
    """Seconds, as a time constant."""


def find_jumps(signals: Samples, rate: float, count: float) -> list[tuple[float, list[Jump]]]:
    """For each of consecutive windows, the count of pops after it and its jumps, in order.

    `count` is that before the first. A jump that is not certain is given only on an electrode
    that is known to pop.
    """
    width = max(1, round(rate / 120))
    steps, products, pops = shapes_at(rate / width)
    room = np.empty((6, signals.shape[1] // width + 2 * SIDE))
    gains, places = np.empty((3, steps.shape[1]), np.float32), np.empty(_MOST, np.int64)
    counts, table = np.empty(len(signals)), np.empty((len(signals) * _MOST, 5))
    total = _find(signals, width, count, steps, products, pops, room, gains, places, counts, table)
    found: list[tuple[float, list[Jump]]] = [(after, []) for after in counts.tolist()]
    for row, first, end, rise, certain in table[:total].tolist():
        after, jumps = found[int(row)]
        if certain or after >= POPPING:
            jumps.append(Jump(int(first), int(end), rise))
    return found


@lean_kernel
def _find(
    signals: Samples,
    width: int,
    count: float,
    shapes: Floats,
    products: Floats,
    pops: Samples,
    room: Samples,
    gains: Floats,
    places: NDArray[np.int64],
    counts: Samples,
    table: Samples,
) -> int:
    """Fill in the counts, and a row for each jump: its window, a `Jump`, and 1 if it is certain."""
    size, total = signals.shape[1] // width, 0
    steps, white, sharp, soft, spare = room[0], room[1], room[2], room[3], room[4]
    inner, filters = steps[SIDE + 1 : -SIDE], spare[: 3 * (ORDER + 2)].reshape(3, ORDER + 2)
    taps, window = filters[1][: ORDER + 1], spare[filters.size : filters.size + 2 * SIDE]
    for i in range(SIDE + 1):
        steps[i] = steps[-1 - i] = 0
    for row in range(len(signals)):
        means = signals[row] if width == 1 else room[5][:size]
        if width > 1:
            fill_means(signals[row], width, means)
        sway = _usual_change(means, _APART, white)
        least = (_HIGH_AGAIN if count >= POPPING / 2 else _HIGH) * sway
        count = counts[row] = FADING * count
        if not _moves(means, 0, size, least):
            continue
        step = _usual_change(means, 1, inner)
        if sway < _WHITE * step:  # an open input's jumps, without which it might pass for EEG
            continue
        _correlate(inner, 4 * step, white, filters)
        whitening_filter(filters)
        for lag in range(1, taps.size):
            taps[lag] += taps[lag - 1]
        _match(steps, taps, white, sharp, soft)
        usual = 0.0
        limits = _STEEP * usual_size(sharp), _STEEP * usual_size(soft)
        for place in places[: _steepest(sharp, soft, limits[0], limits[1], places)]:
            at = place - SIDE
            if not _moves(means, at - 3, at + 7, least):
                continue
            if not usual:
                usual = usual_size(white)
                _energies(taps, products, gains)
            for i in range(window.size):
                window[i] = white[at + i] / usual
            best, other = _fit(window, taps, shapes, len(pops), gains)
            gain = gains[1, best] * gains[1, best] / gains[0, best]
            if not gain >= other:
                continue
            size_of_pop = gains[1, best] / gains[0, best]
            before, noise = _misfit(window, taps, shapes[:, best], size_of_pop)
            first, end, rise = at + int(pops[best, 0]), at + int(pops[best, 1]), pops[best, 2]
            height = _height(means, first, end)
            if gain < _CLEAR_AGAIN * noise or height < least:
                continue
            if _is_stuck(steps[at : place + SIDE], _STUCK * step):
                continue
            margin = _IF_BLINKING if pops[best, 3] else _IF_SLOW if rise > RISES[2] else 1
            clear = gain > max(_CLEAR * noise, other + _BETTER * margin * noise)
            certain = clear and before < _ROUGHER + _MISFIT * gain and height > _HIGH * sway
            entry, total = table[total], total + 1
            entry[0], entry[1], entry[2] = row, first * width, end * width
            entry[3], entry[4] = rise, certain
            count = counts[row] = count + certain
    return total


@vector_subkernel
def _usual_change(means: Samples, apart: int, changes: Samples) -> float:
    """Fill in the changes over so many steps, and return their usual size."""
    later = means[apart:]
    for i in range(later.size):
        changes[i] = later[i] - means[i]
    return usual_size(changes[: later.size])


@vector_subkernel
def _combine(rows: Floats, weights: Floats, out: Floats) -> None:
    """Fill in the weighted sum of rows, whose number is a multiple of four."""
    for k in range(out.size):
        out[k] = 0
    for at in range(0, len(rows), 4):
        p, q, r, s = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        a, b, c, d = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for k in range(out.size):
            out[k] += a * p[k] + b * q[k] + c * r[k] + d * s[k]


@subkernel
def _energies(taps: Samples, products: Floats, gains: Floats) -> None:
    """Fill the first row of `gains` with each shape's energy after whitening."""
    pair = 0
    for a in range(taps.size):
        for b in range(a, taps.size):
            gains[2, pair] = taps[a] * taps[b]
            pair += 1
    _combine(products, gains[2], gains[0])


@subkernel
def _fit(
    window: Samples, taps: Samples, shapes: Floats, pops: int, gains: Floats
) -> tuple[int, float]:
    """Fill the second row of `gains` with the window's product with each whitened shape.

    Returns the pop that explains most of the window, and the most that another shape explains.
    """
    energies, fits, explained = gains[0], gains[1], gains[2]
    for i in range(window.size):
        total = 0.0
        for lag in range(min(taps.size, window.size - i)):
            total += taps[lag] * window[i + lag]
        explained[i] = total
    _combine(shapes, explained, fits)
    for k in range(fits.size):
        explained[k] = fits[k] * fits[k] / energies[k]
    best, most = 0, largest_size(explained[:pops], 0.0)
    while best < pops - 1 and explained[best] != most:
        best += 1
    return best, largest_size(explained[pops:], 0.0)


@subkernel
def _misfit(window: Samples, taps: Samples, shape: Floats, size: float) -> tuple[float, float]:
    """The mean square of what a shape leaves: before its jump, and all over but 1 at least."""
    before = total = 0.0
    for i in range(window.size):
        left = window[i]
        for lag in range(min(taps.size, i + 1)):
            left -= size * taps[lag] * shape[i - lag]
        total += left * left
        before = total if i < SIDE - 4 else before
    return before / (SIDE - 4), max(1.0, total / window.size)


@subkernel
def _height(means: Samples, first: int, end: int) -> float:
    """By how much the level has moved, or 0 if a spike on the way makes most of the jump."""
    before, after = means[max(first - 5, 0) : max(first - 1, 1)], means[min(end, means.size - 1) :]
    change, low, high = 0.0, math.inf, -math.inf
    for value in after[:4]:
        change += value / min(after.size, 4)
    for value in before:
        change -= value / before.size
    for value in means[max(first - 1, 0) : end + 1]:
        low, high = min(low, value), max(high, value)
    return abs(change) if 2.2 * abs(change) > high - low else 0.0


@subkernel
def _is_stuck(steps: Samples, least: float) -> bool:
    """As at an amplifier's limit, where a movement has driven it."""
    run = longest = 0
    for step in steps:
        run = run + 1 if abs(step) < least else 0
        longest = max(longest, run)
    return longest >= 5


@vector_subkernel
def _moves(means: Samples, first: int, end: int, least: float) -> bool:
    """Whether the level changes by nearly `least` across any place from `first` to `end`."""
    part, count = means[max(first - 7, 0) : max(end + 7, 0)], 0
    for i in range(part.size - 13):
        before = part[i] + part[i + 1] + part[i + 2] + part[i + 3]
        count += (
            abs(part[i + 10] + part[i + 11] + part[i + 12] + part[i + 13] - before) > 3.4 * least
        )
    return count > 0


@vector_subkernel
def _correlate(steps: Samples, limit: float, clipped: Samples, filters: Samples) -> None:
    """Fill the first row with the steps' autocorrelation. None counts for more than `limit`."""
    for i in range(steps.size):
        step = steps[i] if steps[i] < limit else limit
        clipped[i] = step if step > -limit else -limit
    autocorrelate(clipped[: steps.size], filters[0])
    filters[0, 0] *= 1.03  # a band that a filter has emptied says nothing


@vector_subkernel
def _match(steps: Samples, taps: Samples, white: Samples, sharp: Samples, soft: Samples) -> None:
    """Fill in the whitened steps, and their match with a sudden and with a slower rise.

    The steps come with `SIDE` places to spare at each end.
    """
    a, b, c, d, e, f, g = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6]
    for i in range(SIDE + ORDER + 1):  # where the filter reaches past an end
        end = white.size - 1 - min(i, SIDE - 1)
        white[i] = white[end] = sharp[end] = soft[end] = 0
    x, out = steps[SIDE + 1 :], white[SIDE + ORDER + 1 : -SIDE]
    for i in range(out.size):
        near = a * x[i + 6] + b * x[i + 5] + c * x[i + 4] + d * x[i + 3]
        out[i] = near + e * x[i + 2] + f * x[i + 1] + g * x[i]
    for i in range(white.size - SIDE):
        near = a * white[i] + b * white[i + 1] + c * white[i + 2] + d * white[i + 3]
        sharp[i] = near + e * white[i + 4] + f * white[i + 5] + g * white[i + 6]
    for i in range(white.size - SIDE):
        near = sharp[i] + 0.8 * sharp[i + 1] + 0.6 * sharp[i + 2]
        soft[i] = near + 0.4 * sharp[i + 3] + 0.2 * sharp[i + 4]


@subkernel
def _steepest(
    sharp: Samples, soft: Samples, sharp_limit: float, soft_limit: float, places: NDArray[np.int64]
) -> int:
    """Fill in the places that are past a limit and the most so around, and return their number."""
    count, most, end = 0, 0.0, sharp.size - SIDE - 3
    for first in range(SIDE + 2, end, _SEARCHED):
        some, others, past = sharp[first : min(first + _SEARCHED, end)], soft[first:], 0
        for i in range(some.size):  # with SIMD, and in most stretches there is none
            past += (abs(some[i]) > sharp_limit) | (abs(others[i]) > soft_limit)
        for i in range(some.size if past else 0):
            if abs(some[i]) > sharp_limit or abs(others[i]) > soft_limit:
                size = max(abs(some[i]) / sharp_limit, abs(others[i]) / soft_limit)
                if count and first + i - places[count - 1] < SIDE // 2:
                    if size > most:
                        places[count - 1], most = first + i, size
                elif count < places.size:
                    places[count], most, count = first + i, size, count + 1
    return count
