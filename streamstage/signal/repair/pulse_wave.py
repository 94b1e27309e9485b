"""Following a pulse wave beat by beat, as a few overtones of a phase that may wander."""

import functools
import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel, subkernel

LEAK = 0.85
"""A step is taken from this much of the block before, so that slow waves weigh little."""

_OVERTONES = 5
_COLUMNS = 2 * _OVERTONES
_RIDGE = 1e-3
_JITTER = 0.3  # radians in a second
_TURNS = 3
_SWAY = 0.3  # seconds; that power is taken from changes over this time, which drift hardly adds to


def follow_pulse(means: Samples, block: float, hertz: float) -> tuple[Samples, Samples, float]:
    """From the means of blocks of `block` seconds, by Gauss-Newton steps.

    Returns its phase in each block, the size of each overtone's cosine and sine, and its power over
    that of what is left.
    """
    smoothing, stiffness = _knots(means.size, block)
    phase, sizes, offsets = np.empty(means.size), np.empty(_COLUMNS), np.empty(len(stiffness))
    room = np.empty((2 * _COLUMNS + 4, means.size))
    systems = np.empty((_COLUMNS, _COLUMNS + 1)), np.empty((offsets.size, offsets.size + 1))
    pace, lag = 2 * math.pi * hertz * block, round(_SWAY / block)
    sway = _follow(means, pace, lag, smoothing, stiffness, room, *systems, offsets, phase, sizes)
    return phase, sizes, float(sizes @ sizes / sway)


def subtract_pulse(signal: Samples, width: int, phase: Samples, sizes: Samples) -> None:
    """In place, as `follow_pulse` found it in blocks of `width` samples."""
    _subtract(phase, _one_beat() @ sizes, width, signal)


@functools.cache
def _one_beat() -> Samples:
    angles = np.outer(np.linspace(0, 2 * math.pi, 129), np.arange(1, _OVERTONES + 1))
    return np.exp(1j * angles).view(float)


@functools.lru_cache(maxsize=8)
def _knots(size: int, block: float) -> tuple[Samples, Samples]:
    """For a knot each second: a bell around each over the steps, and the cost of jitter."""
    count = round(size * block) + 1
    apart = np.linspace(0, count - 1, size)[1:] - np.arange(count)[:, None]
    changes = np.diff(np.eye(count), axis=0)
    changes -= 0.9 * changes.mean(axis=0)  # another pace costs little
    stiffness = changes.T @ changes / _JITTER**2 + 1e-3 * np.eye(count)
    return np.exp(-0.5 * (apart / 2.5) ** 2), stiffness


@lean_vector_kernel
def _follow(
    means: Samples,
    pace: float,
    lag: int,
    smoothing: Samples,
    stiffness: Samples,
    room: Samples,
    of_sizes: Samples,
    of_knots: Samples,
    offsets: Samples,
    phase: Samples,
    sizes: Samples,
) -> float:
    """Fill in the last three. Returns the mean square of what is left, by changes over `lag`.

    `offsets` are those of the phase at each knot from an even `pace`.
    """
    count, waves, stepped = means.size - 1, room[:_COLUMNS], room[_COLUMNS : 2 * _COLUMNS + 1]
    steps, left, slopes, rest = stepped[_COLUMNS][:count], room[-3][:count], room[-2], room[-1]
    total, apart = 0.0, (offsets.size - 1) / count
    for i in range(count):
        steps[i] = means[i + 1] - LEAK * means[i]
        total += steps[i]
    for i in range(count):
        steps[i] -= total / count
        left[i], slopes[i] = (
            steps[i] * math.cos(pace * (i + 1)),
            steps[i] * math.sin(pace * (i + 1)),
        )
    for knot in range(offsets.size):
        angle = math.atan2(-_dot(smoothing[knot], slopes), _dot(smoothing[knot], left))
        turns = np.rint((angle - offsets[knot - 1]) / (2 * math.pi)) if knot else 0.0
        offsets[knot] = angle - 2 * math.pi * turns
    for turn in range(_TURNS + 1):
        for i in range(phase.size):
            knot = min(int(i * apart), offsets.size - 2)
            change = offsets[knot + 1] - offsets[knot]
            phase[i] = pace * i + offsets[knot] + (i * apart - knot) * change
        _fit_sizes(phase, waves, stepped, of_sizes)
        for i in range(means.size):
            rest[i], slopes[i] = means[i], 0
        for column in range(_COLUMNS):
            size = sizes[column] = of_sizes[column, _COLUMNS]
            wave, partner = waves[column], waves[column ^ 1]
            turning = size * (column // 2 + 1) * (2 * (column % 2) - 1)
            for i in range(means.size):
                rest[i] -= size * wave[i]
                slopes[i] += turning * partner[i]
        if turn < _TURNS:
            for i in range(count):
                left[i] = rest[i + 1] - LEAK * rest[i] - total / count
            _move_knots(slopes, left, stiffness, of_knots, offsets)
    changes, later = left[: means.size - lag], rest[lag:]
    for i in range(changes.size):
        changes[i] = later[i] - rest[i]
    return _dot(changes, changes) / changes.size + 1e-300


@subkernel
def _dot(one: Samples, other: Samples) -> float:
    total = 0.0
    for i in range(one.size):
        total += one[i] * other[i]
    return total


@subkernel
def _solve(system: Samples) -> None:
    """Gauss-Jordan elimination of a positive definite one, whose last column takes the result."""
    for r in range(len(system)):
        pivot, row = 1 / system[r, r], system[r][r:]
        for k in range(row.size):
            row[k] *= pivot
        for other in range(len(system)):
            factor, changed = system[other, r], system[other][r:]
            for k in range(row.size if other != r else 0):
                changed[k] -= factor * row[k]


@subkernel
def _fit_sizes(phase: Samples, waves: Samples, stepped: Samples, system: Samples) -> None:
    """Fill in each overtone's cosine and sine, and their steps, and fit those to the last row."""
    cosine, sine = waves[0], waves[1]
    for i in range(phase.size):
        cosine[i], sine[i] = math.cos(phase[i]), math.sin(phase[i])
    for column in range(_COLUMNS):
        wave, steps = waves[column], stepped[column]
        if column >= 2:
            same, partner, sign = waves[column - 2], waves[column - 2 ^ 1], 2 * (column % 2) - 1
            for i in range(phase.size):
                wave[i] = same[i] * cosine[i] + sign * partner[i] * sine[i]
        for i in range(phase.size - 1):
            steps[i] = wave[i + 1] - LEAK * wave[i]
    for a in range(_COLUMNS):
        for b in range(a, _COLUMNS + 1):
            system[a, b] = _dot(stepped[a][:-1], stepped[b]) + _RIDGE * (a == b)
        for b in range(a):
            system[a, b] = system[b, a]
    _solve(system)


@subkernel
def _move_knots(
    slopes: Samples, left: Samples, stiffness: Samples, system: Samples, offsets: Samples
) -> None:
    """By least squares. `slopes` are the wave's by its phase, and `left` the steps that it leaves.

    A step is taken from two blocks, so it depends on three knots at most.
    """
    knots, weight = offsets.size, 1 / (_dot(left, left) / left.size + 1e-300)
    for a in range(knots):
        for b in range(knots):
            system[a, b] = stiffness[a, b]
        system[a, knots] = -_dot(stiffness[a], offsets)
    apart = (knots - 1) / left.size
    for i in range(left.size):
        knot = int(i * apart)
        early, late = i * apart - knot, (i + 1) * apart - knot
        before, after = LEAK * slopes[i], slopes[i + 1]
        parts = (
            after * max(1 - late, 0.0) - before * (1 - early),
            after * (1 - abs(1 - late)) - before * early,
            after * max(late - 1, 0.0),
        )
        reached = 3 if late > 1 and knot + 2 < knots else 2
        for a in range(reached):
            system[knot + a, knots] += weight * parts[a] * left[i]
            for b in range(reached):
                system[knot + a, knot + b] += weight * parts[a] * parts[b]
    _solve(system)
    for a in range(knots):
        offsets[a] += system[a, knots]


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
