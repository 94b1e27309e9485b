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
from streamstage.base.jit import lean_kernel
from streamstage.signal.repair.blocks import block_means

SLOWEST, FASTEST = 0.62, 2.65
"""Hz."""

_BLOCK = 0.05  # seconds
_POINTS = 1280
_LEAK = 0.85
_AROUND = 28  # bins to either side, which give the background
_FADING, _COST, _MOST = 0.85, 3.5, 40.0  # of the evidence, from one window to the next
_FOUND, _STILL_THERE = 18.0, 6.0
_OVERTONES = np.arange(1, 6)
_JITTER = 0.3  # radians in a second
_STEPS = 3
_SMALLEST = 0.3  # of the power of what is left
_SWAY = 0.3  # seconds; that power is taken from changes over this time, which drift hardly adds to
_TABLE = np.linspace(0, 2 * math.pi, 129)


class Pulse(NamedTuple):
    """As of one window."""

    evidence: Samples | None = None
    """For each pace."""
    hertz: float = 0.0
    """0 unless it was taken out."""
    share: float = 0.0
    """Its power over that of what is left."""


def remove_pulse(signal: Samples, rate: float, before: Pulse) -> Pulse:
    """Subtract it in place, if this window and those before it show one."""
    width = round(_BLOCK * rate)
    means, block = block_means(signal, width), width / rate
    steps = means[1:] - _LEAK * means[:-1]
    steps -= steps.sum() / steps.size
    spectrum, step = np.fft.rfft(steps * _window(steps.size), _POINTS), 1 / (block * _POINTS)
    first, evidence = round(SLOWEST / step), np.empty(round((FASTEST - SLOWEST) / step))
    earlier = np.zeros(evidence.size) if before.evidence is None else before.evidence
    work = np.empty((2, spectrum.size + 1))
    _weigh(spectrum, first, steps.size * block / 30, earlier, work, evidence)
    best = int(evidence.argmax())
    if not evidence[best] > (_STILL_THERE if before.hertz else _FOUND):
        return Pulse(evidence)
    hertz = (first + best) * step
    phase, sizes, share = _follow(means, block, hertz)
    # A QRS complex has overtones as large as its first, and a repair of its own.
    smooth = sizes[:2] @ sizes[:2] > 0.5 * sizes @ sizes
    if not (smooth and share > _SMALLEST * (0.4 if before.hertz else 1)):
        return Pulse(evidence)
    ends = np.concatenate([[2 * phase[0] - phase[1]], phase, 3 * phase[-1:] - 2 * phase[-2]])
    places = np.concatenate([[-1], np.arange(phase.size), [phase.size + 1]]) * width
    phases = np.interp(np.arange(signal.size) - (width - 1) / 2, places, ends)
    signal -= np.interp(phases % (2 * math.pi), _TABLE, _waves(_TABLE) @ sizes)
    return Pulse(evidence, hertz, share)


def _follow(means: Samples, block: float, hertz: float) -> tuple[Samples, Samples, float]:
    """Its phase in each block, its overtones' sizes, and its share, by Gauss-Newton steps."""
    steps, (hats, smoothing, stiffness) = _steps(means), _knots(means.size, block)
    steps -= steps.mean()
    even = 2 * math.pi * hertz * block * np.arange(means.size)
    turned = steps * np.exp(-1j * even[1:])
    offsets = np.unwrap(np.arctan2(smoothing @ turned.imag, smoothing @ turned.real))
    for turn in range(_STEPS + 1):
        phase = even + hats @ offsets
        waves = _waves(phase)
        stepped = _steps(waves)
        ridge = 1e-3 * np.eye(waves.shape[1])
        sizes = np.linalg.solve(stepped.T @ stepped + ridge, stepped.T @ steps)
        left = steps - stepped @ sizes
        noise = float(left @ left) / left.size + 1e-300
        if turn < _STEPS:
            cosines, sines = sizes.reshape(-1, 2).T * _OVERTONES
            slopes = _steps(hats * (waves @ np.column_stack([sines, -cosines]).ravel())[:, None])
            system = slopes.T @ slopes / noise + stiffness
            offsets += np.linalg.solve(system, slopes.T @ left / noise - stiffness @ offsets)
    rest = means - waves @ sizes
    lag = round(_SWAY / block)
    sway = np.mean((rest[lag:] - rest[:-lag]) ** 2) + 1e-300
    return phase, np.asarray(sizes, float), float(sizes @ sizes / sway)


def _steps(values: Samples) -> Samples:
    return values[1:] - _LEAK * values[:-1]


def _waves(phase: Samples) -> Samples:
    """The cosine and sine of each overtone, as columns."""
    turns = np.exp(1j * phase)[:, None].repeat(_OVERTONES.size, axis=1)
    return turns.cumprod(axis=1).view(float)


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


@lean_kernel
def _weigh(
    spectrum: NDArray[np.complex128],
    first: int,
    weight: float,
    earlier: Samples,
    work: Samples,
    evidence: Samples,
) -> None:
    """Fill in the evidence for the bins from `first` on: this window's, and the best close by."""
    powers, sizes = work[0], work[1]  # as running sums
    powers[0] = sizes[0] = 0
    for k in range(spectrum.size):
        power = spectrum[k].real * spectrum[k].real + spectrum[k].imag * spectrum[k].imag
        powers[k + 1], sizes[k + 1] = powers[k] + power, sizes[k] + np.sqrt(power)
    for k in range(evidence.size):
        total = 0.0
        for overtone in range(1, 4):
            at, reach = overtone * (first + k), overtone + 1
            around = min(_AROUND, 2 * at // 5)
            peak = (powers[at + reach + 1] - powers[at - reach]) / (2 * reach + 1)
            below = sizes[at - 2 * reach] - sizes[at - 2 * reach - around]
            above = sizes[at + 2 * reach + around + 1] - sizes[at + 2 * reach + 1]
            ratio = peak / (1.27 * ((below + above) / (2 * around)) ** 2 + 1e-300)
            # The log odds of a peak of this height against none, for the bins that it spans.
            gain = (ratio - 1 - np.log(ratio)) * reach if ratio > 1 else 0.0
            total += min(gain, 1.3 * _FOUND if overtone == 1 else 2 + total)
        past = 0.0
        for near in range(max(k - 3, 0), min(k + 4, evidence.size)):
            past = max(past, earlier[near] - 0.15 * (near - k) ** 2)
        evidence[k] = min(max(_FADING * past + weight * (total - _COST), 0.0), _MOST)
