"""A filter matched to a QRS complex, against the spectrum of the epoch in which it is sought."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import subkernel, vector_subkernel

Floats = NDArray[np.float32]

_WIDTHS = (0.01, 0.019)  # seconds, as a Gaussian's standard deviation
_ORDER = 6
_SIDE = _ORDER + 1
"""Samples that whitening, forwards and backwards, reaches to either side."""


@subkernel
def match_qrs(
    signal: Samples, rate: int, narrow: Samples, wide: Samples, room: Samples, outputs: Floats
) -> tuple[int, float]:
    """Fill in rows of the filter's output, and of that in standard deviations of its background.

    Rows 0 and 1 are for the `narrow` of `bells`, rows 2 and 3 for the `wide`; row 4 is spare.
    Returns the first row of the pair that is more lopsided, and its skew. `outputs` is longer than
    the signal by three times `wide`, and `room` is twice as long as the signal.
    """
    size, whitening = signal.size, room[: 3 * (_SIDE + 1)].reshape(3, _SIDE + 1)
    padded, taps = outputs[4][: size + 2 * wide.size], outputs[4][size + 2 * wide.size :]
    _prepare(signal, room[whitening.size : whitening.size + size - 1], whitening[0], padded)
    whitening_filter(whitening)
    best, most = 0, 0.0
    for row in (0, 2):
        bell, matched = wide if row else narrow, outputs[row][:size]
        _filter(padded, whitening[2], bell, taps[: bell.size - _SIDE], matched)
        skew = _standardise(matched, 2 * rate, outputs[row + 1])
        best, most = (row, skew) if abs(skew) > abs(most) else (best, most)
    return best, most


@functools.cache
def bells(rate: int) -> list[Samples]:
    """Half of each bell curve, then zeros for the taps to come in fours and be whitened."""
    halves = []
    for width in (seconds * rate for seconds in _WIDTHS):
        half = int(4 * width) + 1
        bell = np.zeros(4 * math.ceil((half + _SIDE) / 4) + _SIDE)
        bell[:half] = np.exp(-0.5 * (np.arange(half) / width) ** 2)
        halves.append(bell)
    return halves


@vector_subkernel
def _prepare(signal: Samples, steps: Samples, lags: Samples, padded: Floats) -> None:
    """Fill in the steps' autocorrelation, and the signal with its ends held, fit for float32."""
    first, size = signal[0], 1e-300
    for i in range(steps.size):
        steps[i] = signal[i + 1] - signal[i]
        size += abs(signal[i + 1] - first)
    autocorrelate(steps, lags)
    margin = (padded.size - signal.size) // 2
    scale, inner = signal.size / size, padded[margin:]
    for i in range(signal.size):
        inner[i] = (signal[i] - first) * scale
    for i in range(margin):
        padded[i], inner[signal.size + i] = 0, inner[signal.size - 1]


@vector_subkernel
def autocorrelate(x: Samples, lags: Samples) -> None:
    """Fill in the sums of products at lags 0 to `_ORDER`, all in one pass."""
    a = b = c = d = e = f = g = 0.0
    for i in range(x.size - _ORDER):
        a, b, c, d = a + x[i] * x[i], b + x[i] * x[i + 1], c + x[i] * x[i + 2], d + x[i] * x[i + 3]
        e, f, g = e + x[i] * x[i + 4], f + x[i] * x[i + 5], g + x[i] * x[i + 6]
    lags[0], lags[1], lags[2], lags[3], lags[4], lags[5], lags[6] = a, b, c, d, e, f, g
    for i in range(x.size - _ORDER, x.size):
        for lag in range(x.size - i):
            lags[lag] += x[i] * x[i + lag]


@subkernel
def whitening_filter(rows: Samples) -> None:
    """From the first row's autocorrelation, fill in a whitening filter and its own.

    The filter is a first difference, followed by a linear predictor's error.
    """
    lags, taps, both_ways = rows[0], rows[1], rows[2]
    for k in range(taps.size):
        taps[k] = both_ways[k] = 0
    taps[0], error = 1, 1.001 * lags[0] + 1e-300
    for order in range(1, lags.size - 1):  # Levinson's recursion
        reflection = 0.0
        for k in range(order):
            reflection -= taps[k] * lags[order - k] / error
        for k in range(order // 2 + 1):
            early, late = taps[k], taps[order - k]
            taps[k], taps[order - k] = early + reflection * late, late + reflection * early
        error *= 1 - reflection * reflection
    for k in range(taps.size - 1, 0, -1):
        taps[k] -= taps[k - 1]
    for lag in range(taps.size):
        for k in range(taps.size - lag):
            both_ways[lag] += taps[k] * taps[k + lag]


@vector_subkernel
def _filter(padded: Floats, whitening: Samples, bell: Samples, taps: Floats, out: Floats) -> None:
    """Fill in the signal through two symmetric filters, each given from its middle on."""
    for i in range(out.size):
        out[i] = 0
    for k in range(taps.size):
        total = 0.0
        for lag in range(-_SIDE, _SIDE + 1):
            total += whitening[abs(lag)] * bell[abs(k + lag)]
        taps[k] = total if k else total / 2
    margin = (padded.size - out.size) // 2
    for k in range(0, taps.size, 4):
        early, late = padded[margin - k - 3 :], padded[margin + k :]
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        for i in range(out.size):
            near = a * (early[i + 3] + late[i]) + b * (early[i + 2] + late[i + 1])
            out[i] += near + c * (early[i + 1] + late[i + 2]) + d * (early[i] + late[i + 3])


@vector_subkernel
def _standardise(matched: Floats, block: int, scores: Floats) -> float:
    """Fill in standard deviations of each block's background. Returns how lopsided they are."""
    skew, most = 0.0, np.float32(6)
    for first in range(0, matched.size, block):
        part, out = matched[first : first + block], scores[first:]
        total = clipped = cubes = np.float32(0)
        for i in range(part.size):
            total += abs(part[i])
        limit = np.float32(1.5 * total / part.size)
        for i in range(part.size):
            clipped += abs(part[i]) if abs(part[i]) < limit else limit
        # The factor is what the clipping leaves of Gaussian noise.
        scale = np.float32(0.675 * part.size / (clipped + 1e-25))
        for i in range(part.size):
            out[i] = score = part[i] * scale
            score = score if score < most else most
            score = score if score > -most else -most
            cubes += score * score * score
        skew += np.float64(cubes)
    return skew / matched.size
