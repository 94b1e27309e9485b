"""The slowly changing size and phase of one wave in a signal, as a spline fitted by least squares.

Unlike a notch filter, it holds up to a window's edges and across holes, however large the wave.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel

Phasors = NDArray[np.complex128]

_WIDTH = 8  # four cubic B-splines overlap, each with a cosine and a sine
_TIE, _TIE_IN_HOLES, _RIDGE = 1e-6, 0.02, 1e-10


class Envelope:
    """A wave near `cycles` per sample, over so many equal `pieces` of `signal`.

    Only samples with a 1 in `present` count.
    """

    def __init__(self, signal: Samples, present: Samples, cycles: float, pieces: int) -> None:
        self._pieces, self._rows = pieces, np.empty((_WIDTH, signal.size))
        size = 2 * (pieces + 3)
        band, fitted = np.zeros((size + _WIDTH, _WIDTH)), np.zeros(size + _WIDTH)
        _regressors(_splines(signal.size, pieces), present, 2 * math.pi * cycles, self._rows)
        _normal_equations(self._rows, signal, present, pieces, band, fitted)
        _solve(band, fitted, size)
        self.terms: Phasors = (_bases(pieces)[0] @ fitted[:size].reshape(-1, 2)).view(complex)[:, 0]
        """Its amplitude in an orthonormal basis, smoothest first. Term k lies k / 2 bins off."""

    def course(self, count: int) -> Phasors:
        """The complex amplitude of the first `count` terms, at each inner knot."""
        return np.asarray(_bases(self._pieces)[2][:, :count] @ self.terms[:count])

    def subtract(self, signal: Samples, count: int) -> None:
        """Take the wave of the first `count` terms out of `signal`."""
        pairs = self.terms[:count, None].view(float)
        _subtract(self._rows, (_bases(self._pieces)[1][:, :count] @ pairs).ravel(), signal)


@functools.lru_cache(maxsize=8)
def _splines(size: int, pieces: int) -> Samples:
    """For each sample, the four cubic B-splines that are not zero there."""
    t = np.arange(size) * pieces % size / size
    rest = 1 - t
    return np.array([rest**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * rest**2 + 3 * rest**3, t**3]) / 6


@functools.lru_cache(maxsize=32)
def _bases(pieces: int) -> tuple[Samples, Samples, Samples]:
    """From spline coefficients to terms, back, and from terms to values at the inner knots.

    The basis is Demmler and Reinsch's, for a penalty on third differences.
    """
    values = np.zeros((pieces, 16, pieces + 3))
    for piece in range(pieces):
        values[piece, :, piece : piece + 4] = _splines.__wrapped__(32, 1).T[1::2]
    flat = values.reshape(-1, pieces + 3)
    root = np.linalg.cholesky(flat.T @ flat / len(flat)).T
    inverse = np.linalg.inv(root)
    turn = np.linalg.svd(np.diff(inverse, 3, axis=0))[2][::-1]
    back = inverse @ turn.T
    return turn @ root, back, values[1:, 0] @ back


@lean_vector_kernel
def _regressors(splines: Samples, present: Samples, step: float, rows: Samples) -> None:
    """Fill in each spline times the cosine and the sine that advance by `step` radians."""
    cosines, sines, known = rows[-2], rows[-1], 1
    cosines[0], sines[0] = 1, 0
    while known < present.size:  # by doubling, since a recurrence could not use SIMD
        c, s = math.cos(step * known), math.sin(step * known)
        later_cosines, later_sines = cosines[known:], sines[known:]
        for i in range(min(known, later_sines.size)):
            later_cosines[i] = cosines[i] * c - sines[i] * s
            later_sines[i] = sines[i] * c + cosines[i] * s
        known *= 2
    for k in range(len(rows)):
        row, spline, wave = rows[k], splines[k // 2], rows[len(rows) - 2 + k % 2]
        if k < len(rows) - 2:
            for i in range(row.size):
                row[i] = wave[i] * spline[i] * present[i]
        else:
            for i in range(row.size):
                row[i] *= spline[i] * present[i]


@lean_vector_kernel
def _normal_equations(
    rows: Samples, signal: Samples, present: Samples, pieces: int, band: Samples, right: Samples
) -> None:
    """Add them up. Row r of `band` is the matrix's row r from its diagonal on."""
    for piece in range(pieces):
        first, end = -(-piece * signal.size // pieces), -(-(piece + 1) * signal.size // pieces)
        part, there, missing = signal[first:end], present[first:], 0.0
        for i in range(part.size):
            missing += 1 - there[i]
        for a in range(len(rows)):
            row, at = rows[a][first:], 2 * piece + a
            for b in range(a, len(rows) + 1):
                other, total = rows[b][first:] if b < len(rows) else part, 0.0
                for i in range(part.size):
                    total += row[i] * other[i]
                if b < len(rows):
                    band[at, b - a] += total
                else:
                    right[at] += total
            band[at, 0] += _RIDGE * part.size
            if a < len(rows) - 2:  # neighbours are tied, so that the spline carries across holes
                tie = _TIE * part.size + _TIE_IN_HOLES * missing * (missing / part.size) ** 2
                band[at, 0] += tie
                band[at + 2, 0] += tie
                band[at, 2] -= tie


@lean_kernel
def _solve(band: Samples, right: Samples, size: int) -> None:
    """Gaussian elimination, in place. Both have spare rows of zeros after `size`."""
    for r in range(size):
        for below in range(1, _WIDTH):
            factor = band[r, below] / band[r, 0]
            for k in range(below, _WIDTH):
                band[r + below, k - below] -= factor * band[r, k]
            right[r + below] -= factor * right[r]
    for r in range(size - 1, -1, -1):
        for k in range(1, _WIDTH):
            right[r] -= band[r, k] * right[r + k]
        right[r] /= band[r, 0]


@lean_vector_kernel
def _subtract(rows: Samples, coefficients: Samples, signal: Samples) -> None:
    pieces = coefficients.size // 2 - 3
    for piece in range(pieces):
        first, end = -(-piece * signal.size // pieces), -(-(piece + 1) * signal.size // pieces)
        part = signal[first:end]
        for a in range(len(rows)):
            row, weight = rows[a][first:], coefficients[2 * piece + a]
            for i in range(part.size):
                part[i] -= weight * row[i]
