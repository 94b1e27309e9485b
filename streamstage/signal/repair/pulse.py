"""The pulse wave: an electrode over an artery rises and falls with each beat, and shows no QRS.

Slow waves come at the same pace, but keep no time. So the evidence is a narrow peak with its
overtones that stays where it is from window to window. The wave is then followed beat by beat.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel, subkernel
from streamstage.signal.repair.blocks import block_means, fill_means

SLOWEST, FASTEST = 0.62, 2.65
"""Hz."""

_BLOCK = 0.05  # seconds
_POINTS = 1280
_LEAK = 0.85
_AROUND = 28  # bins to either side, which give the background
_FADING, _COST, _MOST = 0.85, 3.5, 40.0  # of the evidence, from one window to the next
_FOUND, _STILL_THERE = 18.0, 6.0
_DRIFT = 3  # bins by which the pace may move from one window to the next
_OVERTONES = 5
_DERIVING = np.kron(np.diag(np.arange(1.0, _OVERTONES + 1)), [[0, 1], [-1, 0]])
_RIDGE = 1e-3 * np.eye(2 * _OVERTONES)
_JITTER = 0.3  # radians in a second
_STEPS = 3
_SMALLEST = 0.3  # of the power of what is left
_SWAY = 0.3  # seconds; that power is taken from changes over this time, which drift hardly adds to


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
    phase, sizes, share = _follow(block_means(signal, width), width / rate, pace.hertz)
    # A QRS complex has overtones as large as its first, and a repair of its own.
    smooth = sizes[:2] @ sizes[:2] > 0.5 * sizes @ sizes
    if not (smooth and share > _SMALLEST * (0.4 if expected else 1)):
        return 0.0
    _subtract(phase, _one_beat() @ sizes, width, signal)
    return share


def _follow(means: Samples, block: float, hertz: float) -> tuple[Samples, Samples, float]:
    """Its phase in each block, its overtones' sizes, and its share, by Gauss-Newton steps."""
    steps, (hats, smoothing, stiffness) = _steps(means), _knots(means.size, block)
    steps -= steps.sum() / steps.size
    even = 2 * math.pi * hertz * block * np.arange(means.size)
    real, imaginary = steps * np.cos(even[1:]), -steps * np.sin(even[1:])
    offsets = np.unwrap(np.arctan2(smoothing @ imaginary, smoothing @ real))
    for turn in range(_STEPS + 1):
        phase = even + hats @ offsets
        waves = _waves(phase)
        stepped = _steps(waves)
        sizes = np.linalg.solve(stepped.T @ stepped + _RIDGE, stepped.T @ steps)
        left = steps - stepped @ sizes
        noise = float(left @ left) / left.size + 1e-300
        if turn < _STEPS:
            system, right = stiffness.copy(), -stiffness @ offsets
            _add_knot_equations(waves @ (_DERIVING @ sizes), left, noise, system, right)
            offsets += np.linalg.solve(system, right)
    rest = means - waves @ sizes
    lag = round(_SWAY / block)
    changes = rest[lag:] - rest[:-lag]
    sway = changes @ changes / changes.size + 1e-300
    return phase, np.asarray(sizes, float), float(sizes @ sizes / sway)


def _steps(values: Samples) -> Samples:
    return values[1:] - _LEAK * values[:-1]


def _waves(phase: Samples) -> Samples:
    """The cosine and sine of each overtone, as columns."""
    waves = np.empty((phase.size, 2 * _OVERTONES))
    _fill_waves(phase, waves)
    return waves


@functools.cache
def _one_beat() -> Samples:
    return _waves(np.linspace(0, 2 * math.pi, 129))


@lean_kernel
def _fill_waves(phase: Samples, waves: Samples) -> None:
    for i in range(phase.size):
        cosine, sine, x, y = math.cos(phase[i]), math.sin(phase[i]), 1.0, 0.0
        for overtone in range(_OVERTONES):
            x, y = x * cosine - y * sine, y * cosine + x * sine
            waves[i, 2 * overtone], waves[i, 2 * overtone + 1] = x, y


@lean_kernel
def _add_knot_equations(
    slopes: Samples, left: Samples, noise: float, system: Samples, right: Samples
) -> None:
    """The normal equations for each knot's change of phase. `slopes` are the wave's, by its phase.

    A step is taken from two blocks, so it depends on three knots at most.
    """
    apart = (right.size - 1) / left.size
    for i in range(left.size):
        knot = int(i * apart)
        early, late = i * apart - knot, (i + 1) * apart - knot
        before, after = _LEAK * slopes[i], slopes[i + 1]
        parts = (
            after * max(1 - late, 0.0) - before * (1 - early),
            after * (1 - abs(1 - late)) - before * early,
            after * max(late - 1, 0.0),
        )
        for a in range(min(3, right.size - knot)):
            right[knot + a] += parts[a] * left[i] / noise
            for b in range(min(3, right.size - knot)):
                system[knot + a, knot + b] += parts[a] * parts[b] / noise


@lean_kernel
def _subtract(phase: Samples, beat: Samples, width: int, signal: Samples) -> None:
    """`phase` is that in the middle of each block, and `beat` goes from phase 0 to 2 pi."""
    for i in range(signal.size):
        place = (i - (width - 1) / 2) / width
        block = min(int(place), phase.size - 2)
        turns = (phase[block] + (place - block) * (phase[block + 1] - phase[block])) / (2 * math.pi)
        at = (turns - math.floor(turns)) * (beat.size - 1)
        below = min(max(int(at), 0), beat.size - 2)
        signal[i] -= beat[below] + (at - below) * (beat[below + 1] - beat[below])


@functools.lru_cache(maxsize=8)
def _knots(size: int, block: float) -> tuple[Samples, Samples, Samples]:
    """For a knot each second: lines between them, a bell around each, and the cost of jitter."""
    count = round(size * block) + 1
    apart = np.linspace(0, count - 1, size)[:, None] - np.arange(count)
    changes = np.diff(np.eye(count), axis=0)
    changes -= 0.9 * changes.mean(axis=0)  # another pace costs little
    stiffness = changes.T @ changes / _JITTER**2 + 1e-3 * np.eye(count)
    return (1 - np.abs(apart)).clip(0), np.exp(-0.5 * (apart[1:].T / 2.5) ** 2), stiffness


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
            steps[i] = steps[i + 1] - _LEAK * steps[i]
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
