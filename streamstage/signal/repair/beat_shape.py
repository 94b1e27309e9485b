"""The mean shape of an epoch's heartbeats, fitted to each of them and subtracted."""

import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import subkernel, vector_subkernel
from streamstage.base.ranking import middle

SMALLEST = 0.7
"""The least height of a beat that is worth a repair, over the epoch's RMS."""

_RIDGE = np.array([0.05, 0.02, 0.2])
_TRAITS = len(_RIDGE)

_Indices = NDArray[np.int64]


@subkernel
def subtract_beats(
    signal: Samples,
    matched: NDArray[np.float32],
    sign: float,
    beats: _Indices,
    period: int,
    qrs: int,
    room: Samples,
) -> bool:
    """Returns whether they were worth it. They are peaks of `matched` times `sign`.

    A QRS complex, `qrs` samples to either side, is so brief that its place between two samples
    matters, as does its height. So there the shape is regressed on those traits. `room` has four
    rows, each twice as long as the signal.
    """
    count, before = beats.size, round(0.3 * period)
    length, width = before + round(0.62 * period), _TRAITS + 2 * qrs + 1
    segments, template = room[0][: count * length].reshape(count, length), room[1][:length]
    weights, tops = room[2][:count], room[2][count : 2 * count]
    traits = room[2][2 * count : (2 + _TRAITS) * count].reshape(_TRAITS, count)
    system = room[3][: _TRAITS * width].reshape(_TRAITS, width)
    _cut(signal, beats, before, segments, weights)
    power = middle(weights)
    if not power > 0:
        return False
    _average(segments, beats, before, signal.size, power, weights, template)
    low = high = template[before]
    for value in template[before - qrs : before + qrs + 1]:
        low, high = min(low, value), max(high, value)
    if not high - low > SMALLEST * math.sqrt(power):
        return False
    for b in range(count):
        tops[b] = sign * matched[beats[b]]
    _traits(matched, sign, beats, middle(tops), weights, traits)
    _regress(segments, template, before - qrs, weights, traits, system)
    _take_out(signal, beats, before, template, before - qrs, traits, system)
    return True


@vector_subkernel
def _cut(signal: Samples, beats: _Indices, before: int, segments: Samples, powers: Samples) -> None:
    """Fill in the stretch around each beat less its mean, and its variance."""
    for b in range(beats.size):
        segment, start, total, squares = segments[b], beats[b] - before, 0.0, 0.0
        for i in range(segment.size):
            segment[i] = signal[np.uint64(min(max(start + i, 0), signal.size - 1))]
        for i in range(segment.size):
            total += segment[i]
        for i in range(segment.size):
            segment[i] -= total / segment.size
            squares += segment[i] * segment[i]
        powers[b] = squares / segment.size


@subkernel
def _average(
    segments: Samples,
    beats: _Indices,
    before: int,
    size: int,
    usual: float,
    weights: Samples,
    out: Samples,
) -> None:
    """Turn the powers into weights of sum 1, and fill in the mean segment less its trend."""
    total = 0.0
    for i in range(out.size):
        out[i] = 0
    for b in range(weights.size):
        weights[b] = (0 <= beats[b] - before <= size - out.size) / max(weights[b], usual)
        total += weights[b]
    for b in range(weights.size):
        weight = weights[b] = weights[b] / total
        for i in range(out.size):
            out[i] += weight * segments[b, i]
    first, last = (out[0] + out[1] + out[2]) / 3, (out[-3] + out[-2] + out[-1]) / 3
    for i in range(out.size):
        out[i] -= first + (last - first) * i / (out.size - 1)


@subkernel
def _traits(
    matched: NDArray[np.float32],
    sign: float,
    beats: _Indices,
    usual: float,
    weights: Samples,
    traits: Samples,
) -> None:
    """Fill in each beat's shift between samples, its square and its height, about their means."""
    for b in range(beats.size):
        left, top = sign * matched[beats[b] - 1], sign * matched[beats[b]]
        right = sign * matched[beats[b] + 1]
        shift = 0.5 * (left - right) / (left - 2 * top + right) if left != right else 0.0
        shift = min(max(shift, -0.5), 0.5)
        height = min(max((top - 0.25 * (left - right) * shift) / usual, 0.5), 1.5)
        traits[0, b], traits[1, b], traits[2, b] = shift, shift * shift, height
    for t in range(len(traits)):
        mean = 0.0
        for b in range(beats.size):
            mean += weights[b] * traits[t, b]
        for b in range(beats.size):
            traits[t, b] -= mean


@subkernel
def _regress(
    segments: Samples,
    template: Samples,
    first: int,
    weights: Samples,
    traits: Samples,
    system: Samples,
) -> None:
    """Ridge regression of what the template leaves, from `first` on, on the traits.

    `system` gets the normal equations, and after elimination its right side holds the effects.
    """
    width, most = system.shape[1] - _TRAITS, 0.0
    for t in range(len(system)):
        for i in range(system.shape[1]):
            system[t, i] = 0
    for b in range(weights.size):
        segment, shape, most = segments[b][first:], template[first:], max(most, weights[b])
        start = segment[0] - shape[0]
        slope = (segment[width - 1] - shape[width - 1] - start) / (width - 1)
        for t in range(len(traits)):
            weight, right = weights[b] * traits[t, b], system[t][_TRAITS:]
            for u in range(_TRAITS):
                system[t, u] += weight * traits[u, b]
            for i in range(width):
                right[i] += weight * (segment[i] - shape[i] - start - slope * i)
    for t in range(len(traits)):
        system[t, t] += _RIDGE[t] * most
    for t in range(len(traits)):
        pivot = system[t, t]
        for i in range(system.shape[1]):
            system[t, i] /= pivot
        for u in range(len(traits)):
            factor = system[u, t] * (u != t)
            for i in range(system.shape[1]):
                system[u, i] -= factor * system[t, i]


@subkernel
def _take_out(
    signal: Samples,
    beats: _Indices,
    before: int,
    template: Samples,
    first: int,
    traits: Samples,
    system: Samples,
) -> None:
    for b in range(beats.size):
        start = beats[b] - before
        inside, shape = signal[max(start, 0) :], template[max(-start, 0) :]
        for i in range(min(inside.size, shape.size)):
            inside[i] -= shape[i]
        for i in range(_TRAITS, system.shape[1]):
            at = start + first + i - _TRAITS
            if 0 <= at < signal.size:
                for t in range(_TRAITS):
                    signal[at] -= traits[t, b] * system[t, i]
