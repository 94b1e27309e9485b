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
_CLEAR_AGAIN, _BETTER_AGAIN = 5.0**2, 0.0
_HIGH, _HIGH_AGAIN, _APART = 4.5, 2.0, 8  # times the usual change over so many steps
_ROUGHER = 5.0  # the variance before a pop over the usual one
_STUCK = 0.08  # of a usual step
_RISES = (0.0, 0.005, 0.011, 0.022, 0.045)  # seconds, as time constants
_ROUNDED, _SMOOTH = (0.005, 0.009), (0.016, 0.024, 0.036, 0.055)  # as standard deviations
_BUMPS = (0.003, 0.007, 0.011, 0.017, 0.027, 0.042, 0.065)
_LIDS, _BLINKS = (0.008, 0.014), (0.04, 0.07, 0.11, 0.16)  # how fast they close, and how long
_DECAYS = (0.05, 0.12, 0.3, 1.5)
_BLINKING = 12  # a decay of fewer rises may be a blink's
_BETTER_IF_SLOW = 2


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


def find_jumps(signal: Samples, rate: float) -> list[Jump]:
    """In the order of time."""
    width = max(1, round(rate / 120))
    means = block_means(signal, width) if width > 1 else signal
    steps, rows = np.zeros(means.size + 2 * _SIDE), np.zeros((3, _ORDER + 2))
    inner = steps[_SIDE + 1 : -_SIDE]
    np.subtract(means[1:], means[:-1], out=inner)
    step = usual_size(inner)
    _correlate(inner, 4 * step, np.empty(inner.size), rows[0])
    whitening_filter(rows)
    taps, white, sharp, soft = np.cumsum(rows[1, :-1]), *np.zeros((3, steps.size))
    _match(steps, taps, white, sharp, soft)
    places = np.empty(_MOST, np.int64)
    count = _steepest(sharp, soft, _STEEP * usual_size(sharp), _STEEP * usual_size(soft), places)
    if not count:
        return []
    places = places[:count]
    bank, pops = _shapes(rate / width)
    whitening = sum(tap * np.eye(2 * _SIDE, k=lag) for lag, tap in enumerate(taps))
    bank = bank @ whitening
    bank /= np.sqrt(np.einsum("ij,ij->i", bank, bank))[:, None]
    windows = white[places[:, None] + np.arange(-_SIDE, _SIDE)]
    usual, jumps = usual_size(white) ** 2, []
    sway = usual_size(means[_APART:] - means[:-_APART])
    for place, window, fits in zip(places.tolist(), windows, windows @ bank.T, strict=True):
        gains = fits * fits
        best = int(gains[: len(pops)].argmax())
        left = (window - fits[best] * bank[best]) ** 2
        clear = gains[best] / max(usual, left.mean())
        better = 1 - gains[len(pops) :].max() / gains[best]
        if clear < _CLEAR_AGAIN or better < _BETTER_AGAIN:
            continue
        at, (first, end, rise, blinking) = place - _SIDE, pops[best]
        height = _height(means, at + first, at + end) / sway
        if height < _HIGH_AGAIN or _is_stuck(steps[place - _SIDE : place + _SIDE], _STUCK * step):
            continue
        calm = left[: _SIDE - 4].mean() < _ROUGHER * usual
        margin = _BETTER * (_BETTER_IF_SLOW if rise > _RISES[2] else 1)
        certain = calm and not blinking and clear > _CLEAR and better * clear > margin
        certain = bool(certain and height > _HIGH)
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
def _shapes(rate: float) -> tuple[Samples, list[tuple[int, int, float, bool]]]:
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
    return np.diff(shapes), pops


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
