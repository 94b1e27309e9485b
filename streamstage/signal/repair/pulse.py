"""The pulse wave: an electrode over an artery rises and falls with each beat, and shows no QRS.

Slow waves come at the same pace, but keep no time. So the evidence is a narrow peak with its
overtones that stays where it is from window to window. The wave is then followed beat by beat.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel, subkernel
from streamstage.signal.repair.blocks import block_means, fill_means
from streamstage.signal.repair.pulse_wave import LEAK, follow_pulse, subtract_pulse

SLOWEST, FASTEST = 0.62, 2.65
"""Hz."""

_BLOCK = 0.05  # seconds
_POINTS = 1280
_AROUND = 28  # bins to either side, which give the background
_FADING, _COST, _MOST = 0.85, 3.5, 40.0  # of the evidence, from one window to the next
_FOUND, _STILL_THERE = 18.0, 6.0
_DRIFT = 3  # bins by which the pace may move from one window to the next
_SMALLEST = 0.3  # of the power of what is left


class Pace(NamedTuple):
    """The likeliest for a pulse, as of one window."""

    hertz: float
    evidence: float


def find_paces(signals: Samples, rate: float, before: Samples | None) -> tuple[list[Pace], Samples]:
    """For consecutive windows. Takes the evidence for every pace before them, and returns it."""
    width = round(_BLOCK * rate)
    count, step = signals.shape[1] // width - 1, rate / width / _POINTS
    tapered, found = np.zeros((len(signals), _POINTS)), np.empty((len(signals), 2))
    _taper(signals, width, _window(count), tapered)
    first, paces = round(SLOWEST / step), round((FASTEST - SLOWEST) / step)
    evidence = np.zeros(paces) if before is None else before.copy()
    room = np.empty((4, _POINTS // 2 + 2))
    _weigh(np.fft.rfft(tapered), first, count * width / rate / 30, evidence, room, found)
    return [Pace((first + best) * step, most) for best, most in found.tolist()], evidence


def remove_pulse(signal: Samples, rate: float, pace: Pace, *, expected: bool) -> float:
    """Subtract it in place, if there is one. Less will do if it is `expected` from the last window.

    Returns its power over that of what is left, or 0.
    """
    if not pace.evidence > (_STILL_THERE if expected else _FOUND):
        return 0.0
    width = round(_BLOCK * rate)
    phase, sizes, share = follow_pulse(block_means(signal, width), width / rate, pace.hertz)
    # A QRS complex has overtones as large as its first, and a repair of its own.
    smooth = sizes[:2] @ sizes[:2] > 0.5 * sizes @ sizes
    if not (smooth and share > _SMALLEST * (0.4 if expected else 1)):
        return 0.0
    subtract_pulse(signal, width, phase, sizes)
    return share


@functools.lru_cache(maxsize=8)
def _window(size: int) -> Samples:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 0.5


@lean_vector_kernel
def _taper(signals: Samples, width: int, window: Samples, tapered: Samples) -> None:
    """Fill in the steps between each window's blocks, less their mean and windowed."""
    for row in range(len(signals)):
        steps, means, total = tapered[row], tapered[row][: window.size + 1], 0.0
        fill_means(signals[row], width, means)
        for i in range(window.size):
            steps[i] = steps[i + 1] - LEAK * steps[i]
            total += steps[i]
        for i in range(window.size):
            steps[i] = (steps[i] - total / window.size) * window[i]
        steps[window.size] = 0


@lean_kernel
def _weigh(
    spectra: NDArray[np.complex128],
    first: int,
    weight: float,
    evidence: Samples,
    room: Samples,
    found: Samples,
) -> None:
    """Carry the evidence for the bins from `first` on: each window's, and the best close by.

    `found` takes a row for each window: its best place in `evidence`, and the evidence there.
    """
    powers, sizes, totals, earlier = room[0], room[1], room[2], room[3]
    for row in range(len(spectra)):
        spectrum = spectra[row]
        for k in range(spectrum.size):
            totals[k] = spectrum[k].real * spectrum[k].real + spectrum[k].imag * spectrum[k].imag
            earlier[k] = np.sqrt(totals[k])
        power = size = powers[0] = sizes[0] = 0.0
        for k in range(spectrum.size):  # running sums
            power, size = power + totals[k], size + earlier[k]
            powers[k + 1], sizes[k + 1] = power, size
        for k in range(evidence.size + 2 * _DRIFT):
            totals[k] = 0
            earlier[k] = evidence[k - _DRIFT] if _DRIFT <= k < evidence.size + _DRIFT else 0.0
        for overtone in range(1, 4):
            reach = overtone + 1
            for k in range(evidence.size):
                ratio = _standing_out(powers, sizes, overtone * (first + k), reach)
                if ratio > 1:
                    # The log odds of a peak of this height against none, over the bins it spans.
                    gain = (ratio - 1 - np.log(ratio)) * reach
                    totals[k] += min(gain, 1.3 * _FOUND if overtone == 1 else 2 + totals[k])
        best = 0
        for k in range(evidence.size):
            past = 0.0
            for near in range(2 * _DRIFT + 1):
                past = max(past, earlier[k + near] - 0.15 * (near - _DRIFT) * (near - _DRIFT))
            evidence[k] = min(max(_FADING * past + weight * (totals[k] - _COST), 0.0), _MOST)
            best = k if evidence[k] > evidence[best] else best
        found[row, 0], found[row, 1] = best, evidence[best]


@subkernel
def _standing_out(powers: Samples, sizes: Samples, at: int, reach: int) -> float:
    """The mean power within `reach` of a bin over that further out, from their running sums."""
    around, place = min(_AROUND, 2 * at // 5), np.uint64
    peak = powers[place(at + reach + 1)] - powers[place(at - reach)]
    below = sizes[place(at - 2 * reach)] - sizes[place(at - 2 * reach - around)]
    above = sizes[place(at + 2 * reach + around + 1)] - sizes[place(at + 2 * reach + 1)]
    background = 1.27 * (2 * reach + 1) * (below + above) * (below + above)
    return float(4 * around * around * peak / (background + 1e-300))
