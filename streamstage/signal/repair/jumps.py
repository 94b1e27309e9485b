"""Finding where a signal jumps as an electrode does, and as no eye, heart or brain can.

Each steep place is whitened against the window's own spectrum, and held against two families of
shapes: a pop's, which is steepest at once, and a spike's, a blink's or a glance's, which is not.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel
from streamstage.signal.repair.blocks import block_means, usual_size
from streamstage.signal.repair.qrs_filter import whitening_filter

_ORDER = 6
_STEEP = 5.0  # standard deviations from which a place is looked at
_SIDE = 20  # steps to either side of it
_MOST = 40
_CLEAR, _BETTER = 6.0**2, 9.0  # variances that a pop must explain: at all, and beyond the others
_CLEAR_AGAIN = 5.0**2
_HIGH, _HIGH_AGAIN, _APART = 4.5, 2.0, 8  # times the usual change over so many steps
_ROUGHER = 5.0  # the variance before a pop over the usual one
_WHITE = 1.35  # the usual change over `_APART` steps, in steps: 1 in noise, and 2 or more in EEG
_STUCK = 0.08  # of a usual step
_RISES = (0.0, 0.005, 0.011, 0.022, 0.045)  # seconds, as time constants
_ROUNDED, _SMOOTH = (0.005, 0.009), (0.016, 0.024, 0.036, 0.055)  # as standard deviations
_BUMPS = (0.003, 0.007, 0.011, 0.017, 0.027, 0.042, 0.065)
_LIDS, _BLINKS = (0.008, 0.014), (0.04, 0.07, 0.11, 0.16)  # how fast they close, and how long
_DECAYS = (0.05, 0.12, 0.3, 1.5)
_BLINKING = 12  # a decay of fewer rises may be a blink's
_IF_SLOW, _IF_BLINKING = 2, 4  # times `_BETTER`
_MISFIT = 0.001  # of a pop's own energy, since no shape is exact

_AROUND = np.arange(-_SIDE, _SIDE)
_LAGS = (_AROUND - _AROUND[:, None]).clip(-1, _ORDER + 1)  # a filter's taps, as a matrix
_PAIRS = np.triu_indices(_ORDER + 1)


class Jump(NamedTuple):
    """In samples of the signal."""

    first: int
    """The first that it has moved."""
    end: int
    """From here on it is past its steepest."""
    rise: float
    """Seconds, as a time constant."""
    certain: bool
    """One that is not counts only on an electrode that is known to pop."""


def find_jumps(signal: Samples, rate: float, *, popping: bool = False) -> list[Jump]:
    """In the order of time. Unless the electrode is known to be `popping`, only high ones."""
    width = max(1, round(rate / 120))
    means = block_means(signal, width) if width > 1 else signal
    sway = usual_size(means[_APART:] - means[:-_APART])
    least = (_HIGH_AGAIN if popping else _HIGH) * sway
    if not _moves(means, 0, means.size, least):
        return []
    steps, rows = np.zeros(means.size + 2 * _SIDE), np.zeros((3, _ORDER + 2))
    inner = steps[_SIDE + 1 : -_SIDE]
    np.subtract(means[1:], means[:-1], out=inner)
    step = usual_size(inner)
    if sway < _WHITE * step:  # an open input's jumps, without which it might pass for EEG
        return []
    _correlate(inner, 4 * step, np.empty(inner.size), rows[0])
    whitening_filter(rows)
    taps, white, sharp, soft = rows[1, :-1].cumsum(), *np.zeros((3, steps.size))
    _match(steps, taps, white, sharp, soft)
    found = np.empty(_MOST, np.int64)
    count = _steepest(sharp, soft, _STEEP * usual_size(sharp), _STEEP * usual_size(soft), found)
    places = [
        x for x in found[:count].tolist() if _moves(means, x - _SIDE - 3, x - _SIDE + 7, least)
    ]
    if not places:
        return []
    bank, pops = _shapes(rate / width)
    whiten = np.append(taps, 0).astype(np.float32)[_LAGS]
    usual, jumps = usual_size(white) ** 2, []
    windows = white[np.add.outer(places, _AROUND)] / math.sqrt(usual)
    sizes = _products(rate / width) @ (taps[_PAIRS[0]] * taps[_PAIRS[1]]).astype(np.float32)
    fits = windows.astype(np.float32) @ whiten.T @ bank.T
    every_gain = fits * fits / sizes
    for row, best in enumerate(every_gain.argmax(axis=1).tolist()):
        if best >= len(pops):
            continue
        place, gains = places[row], every_gain[row]
        left = (windows[row] - fits[row, best] / sizes[best] * (bank[best] @ whiten)) ** 2
        noise, at, (first, end, rise, blinking) = max(1, left.mean()), place - _SIDE, pops[best]
        height = _height(means, at + first, at + end)
        if gains[best] < _CLEAR_AGAIN * noise or height < least:
            continue
        if _is_stuck(steps[at : place + _SIDE], _STUCK * step):
            continue
        margin = _BETTER * (_IF_BLINKING if blinking else _IF_SLOW if rise > _RISES[2] else 1)
        clear = gains[best] > max(_CLEAR * noise, gains[len(pops) :].max() + margin * noise)
        calm = left[: _SIDE - 4].mean() < _ROUGHER + _MISFIT * gains[best]
        certain = bool(clear and calm and height > _HIGH * sway)
        jumps.append(Jump((at + first) * width, (at + end) * width, rise, certain))
    return jumps


def _height(means: Samples, first: int, end: int) -> float:
    """By how much the level has moved, or 0 if a spike on the way makes most of the jump."""
    before, after = means[max(first - 5, 0) : max(first - 1, 1)], means[min(end, means.size - 1) :]
    height = abs(float(after[:4].mean() - before.mean()))
    return height if 2.2 * height > np.ptp(means[max(first - 1, 0) : end + 1]) else 0.0


def _is_stuck(steps: Samples, least: float) -> bool:
    """As at an amplifier's limit, where a movement has driven it."""
    return bool(np.convolve(np.abs(steps) < least, np.ones(5), "valid").max() == 5)


@functools.lru_cache(maxsize=8)
def _shapes(rate: float) -> tuple[NDArray[np.float32], list[tuple[int, int, float, bool]]]:
    """The steps of each shape, the pops first.

    Then for each pop its first and end, its rise, and whether a quick blink comes close to it.
    """
    places, shapes, pops = np.arange(-_SIDE - 1, _SIDE), [], []

    def rounded(time: Samples, width: float, decay: float = math.inf) -> Samples:
        return np.exp(-time.clip(0) / decay) / (1 + np.exp((-1.7 * time / width).clip(max=50)))

    for shift, decay in itertools.product(np.arange(-3.25, 2, 0.5), _DECAYS):
        time = (places - shift) / rate
        for rise in _RISES:
            shapes.append(-np.expm1(-time.clip(0) / (rise + 1e-9)) * np.exp(-time.clip(0) / decay))
            end = math.ceil(shift + 1.5 * rise * rate) + 1
            pops.append((math.floor(shift), end, rise, decay < _BLINKING * rise))
        for start in (shift, shift + 0.25) if shift % 1 < 0.5 else (shift,):
            # A jump within a block of a fast source moves that block's mean only part of the way.
            shapes.append((places - start).clip(0, 1) * np.exp(-time.clip(0) / decay))
            pops.append((math.floor(shift), math.ceil(shift) + 2, 0.0, False))
        for width in _ROUNDED:
            shapes.append(rounded(time, width, decay))
            reach = 2.5 * width * rate
            first, end = math.floor(shift - reach), math.ceil(shift + reach) + 1
            pops.append((first, end, 0.0, decay < 2 * _BLINKING * width))
    for shift in range(-6, 7):
        time = (places - shift) / rate
        shapes += [rounded(time, width, decay) for width in _SMOOTH for decay in _DECAYS[1:]]
        for width, length in itertools.product(_LIDS, _BLINKS):
            shapes.append(rounded(time, width) - rounded(time - length, length / 3))
    for width, shift in itertools.product(_BUMPS, np.arange(-2, 2.1, 0.25)):
        time = places / rate - shift * max(width, 2 / rate)
        shapes.append(bump := np.exp(-0.5 * (time / width) ** 2))
        shapes += [bump * (time / width + lean) for lean in (-0.7, 0, 0.7) if width < 0.02]
    steps = np.diff(shapes)
    return (steps * (np.abs(steps) > 1e-9)).astype(np.float32), pops  # no slow subnormals


@functools.lru_cache(maxsize=8)
def _products(rate: float) -> NDArray[np.float32]:
    """What each pair of a filter's taps adds to each shape's energy, which spares filtering all."""
    bank = _shapes(rate)[0].astype(float)
    delayed = [bank @ (lag == _LAGS) for lag in range(_ORDER + 1)]
    pairs = zip(*_PAIRS, strict=True)
    columns = [(delayed[a] * delayed[b]).sum(axis=1) * (1 + (a != b)) for a, b in pairs]
    products = np.column_stack(columns)
    return np.asarray(products * (np.abs(products) > 1e-12), np.float32)


@lean_vector_kernel
def _moves(means: Samples, first: int, end: int, least: float) -> bool:
    """Whether the level changes by nearly `least` across any place from `first` to `end`."""
    part, count = means[max(first - 7, 0) : max(end + 7, 0)], 0
    for i in range(part.size - 13):
        before = part[i] + part[i + 1] + part[i + 2] + part[i + 3]
        count += (
            abs(part[i + 10] + part[i + 11] + part[i + 12] + part[i + 13] - before) > 3.4 * least
        )
    return count > 0


@lean_vector_kernel
def _correlate(steps: Samples, limit: float, clipped: Samples, lags: Samples) -> None:
    """Fill in the autocorrelation of the steps, of which none counts for more than `limit`."""
    for i in range(steps.size):
        step = steps[i] if steps[i] < limit else limit
        clipped[i] = step if step > -limit else -limit
    for lag in range(lags.size - 1):
        total, later = 0.0, clipped[lag:]
        for i in range(later.size):
            total += clipped[i] * later[i]
        lags[lag] = total if lag else 1.03 * total  # a band that a filter has emptied says nothing


@lean_vector_kernel
def _match(steps: Samples, taps: Samples, white: Samples, sharp: Samples, soft: Samples) -> None:
    """Add the whitened steps, and their match with a sudden and with a slower rise, to zeros."""
    for lag in range(taps.size):
        out, tap = white[lag:], taps[lag]
        for i in range(out.size):
            out[i] += tap * steps[i]
    for i in range(_SIDE + taps.size):  # where the filter reaches past an end
        white[i] = white[white.size - 1 - min(i, _SIDE - 1)] = 0
    for lag in range(taps.size):
        later, tap = white[lag:], taps[lag]
        for i in range(later.size):
            sharp[i] += tap * later[i]
    for lag in range(5):
        later, tap = sharp[lag:], 1 - lag / 5
        for i in range(later.size):
            soft[i] += tap * later[i]


@lean_kernel
def _steepest(
    sharp: Samples, soft: Samples, sharp_limit: float, soft_limit: float, places: NDArray[np.int64]
) -> int:
    """Fill in the places that are past a limit and the most so around, and return their number."""
    count, most = 0, 0.0
    for i in range(_SIDE + 2, sharp.size - _SIDE - 3):
        if abs(sharp[i]) > sharp_limit or abs(soft[i]) > soft_limit:
            size = max(abs(sharp[i]) / sharp_limit, abs(soft[i]) / soft_limit)
            if count and i - places[count - 1] < _SIDE // 2:
                if size > most:
                    places[count - 1], most = i, size
            elif count < places.size:
                places[count], most, count = i, size, count + 1
    return count
