"""The slowly changing size and phase of one wave in a signal, as a spline fitted by least squares.

Unlike a notch filter, it holds up to a window's edges and across holes, however large the wave.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_vector_kernel, subkernel

Mask = NDArray[np.bool_]

_WIDTH = 8  # four cubic B-splines overlap, each with a cosine and a sine
_SUMS = 10  # pairs of those four
_TIE, _TIE_IN_HOLES, _RIDGE = 1e-6, 0.02, 1e-10


class Envelope:
    """A wave near `cycles` per sample, over so many equal `pieces` of `signal`.

    Only samples that are `present` count.
    """

    def __init__(self, signal: Samples, present: Mask, cycles: float, pieces: int) -> None:
        self._splines, self._bases = _splines(signal.size, pieces), _bases(pieces)
        self._waves = np.empty((2, signal.size // pieces + 2))
        self._terms = np.empty((3, pieces + 3))
        self.energies = self._terms[2]
        """Its squared amplitude in an orthonormal basis. Term k lies k / 2 bins off."""
        band = np.zeros((2 * (pieces + 3) + _WIDTH + _SUMS, _WIDTH + 1))
        angle, forth = 2 * math.pi * cycles, self._bases[0]
        _fit(signal, present, self._splines, angle, forth, self._waves, band, self._terms)

    def sizes(self, count: int) -> Samples:
        """The amplitude of the first `count` terms, at each inner knot."""
        return np.asarray(np.hypot(*self._terms[:2, :count] @ self._bases[2][:count]))

    def subtract(self, signal: Samples, count: int) -> None:
        """Take the wave of the first `count` terms out of `signal`."""
        room = np.zeros(self._terms.shape)
        _subtract(self._terms, count, self._bases[1], self._splines, self._waves, room, signal)


@functools.lru_cache(maxsize=8)
def _splines(size: int, pieces: int) -> Samples:
    """For each sample, the four cubic B-splines that are not zero there, until they repeat."""
    t = np.arange(size // math.gcd(size, pieces)) * pieces % size / size
    rest = 1 - t
    return np.array([rest**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * rest**2 + 3 * rest**3, t**3]) / 6


@functools.lru_cache(maxsize=32)
def _bases(pieces: int) -> tuple[Samples, Samples, Samples]:
    """From spline coefficients to terms, back, and from terms to values at the inner knots.

    Each has a row for each number that it takes. The basis is Demmler and Reinsch's, for a penalty
    on third differences, and its smoothest term comes first.
    """
    values = np.zeros((pieces, 16, pieces + 3))
    for piece in range(pieces):
        values[piece, :, piece : piece + 4] = _splines.__wrapped__(32, 1).T[1::2]
    flat = values.reshape(-1, pieces + 3)
    root = np.linalg.cholesky(flat.T @ flat / len(flat)).T
    inverse = np.linalg.inv(root)
    turn = np.linalg.svd(np.diff(inverse, 3, axis=0))[2][::-1]
    back = inverse @ turn.T
    forth, at_knots = turn @ root, values[1:, 0] @ back
    return forth.T.copy(), back.T.copy(), at_knots.T.copy()


@lean_vector_kernel
def _fit(
    signal: Samples,
    present: Mask,
    splines: Samples,
    angle: float,
    forth: Samples,
    waves: Samples,
    band: Samples,
    terms: Samples,
) -> None:
    """Fill in a piece's cosine and sine, and the terms: of each of those, then their energies.

    Row r of `band` takes row r of the normal equations from the diagonal on, then its right side.
    Each piece's sums are taken as if the wave began there, and then turned to its true phase. So
    pieces of one length and without holes share the sums that do not depend on the signal.
    """
    pieces, cosines, sines, sums = len(forth) - 3, waves[0], waves[1], band[-_SUMS:]
    c, s, step_c, step_s = 1.0, 0.0, math.cos(angle), math.sin(angle)
    for i in range(cosines.size):
        cosines[i], sines[i] = c, s
        c, s = _turned(c, s, step_c, step_s)
    c, s, shared = 1.0, 0.0, False
    for piece in range(pieces):
        first, end = -(-piece * signal.size // pieces), -(-(piece + 1) * signal.size // pieces)
        part, there, at = signal[first:end], present[first:end], first % splines.shape[1]
        missing = _add_right_side(part, there, splines, at, waves, c, s, band[2 * piece :])
        if missing or not shared:
            _sum_products(there, splines, at, waves, sums)
        shared = not missing and signal.size % pieces == 0
        # Neighbours are tied, so that the spline carries across holes.
        tie = _TIE * part.size + _TIE_IN_HOLES * missing * (missing / part.size) ** 2
        _add_products(sums, c, s, _RIDGE * part.size, tie, band[2 * piece :])
        c, s = _turned(c, s, cosines[part.size], sines[part.size])
    _solve(band, 2 * len(forth))
    for k in range(len(forth)):
        terms[0, k] = terms[1, k] = 0
    for spline in range(len(forth)):
        row, a, b = forth[spline], band[2 * spline, _WIDTH], band[2 * spline + 1, _WIDTH]
        for k in range(row.size):
            terms[0, k] += a * row[k]
            terms[1, k] += b * row[k]
    for k in range(len(forth)):
        terms[2, k] = terms[0, k] * terms[0, k] + terms[1, k] * terms[1, k]


@subkernel
def _turned(x: float, y: float, cosine: float, sine: float) -> tuple[float, float]:
    return x * cosine - y * sine, y * cosine + x * sine


@subkernel
def _add_right_side(
    part: Samples,
    there: Mask,
    splines: Samples,
    at: int,
    waves: Samples,
    cosine: float,
    sine: float,
    band: Samples,
) -> int:
    """Returns how many samples of the piece are missing."""
    p, q, r, s = splines[0][at:], splines[1][at:], splines[2][at:], splines[3][at:]
    pc = ps = qc = qs = rc = rs = sc = ss = count = 0.0
    for i in range(part.size):
        weight = np.float64(there[i])
        x, y = weight * part[i] * waves[0, i], weight * part[i] * waves[1, i]
        pc, qc, rc, sc = pc + p[i] * x, qc + q[i] * x, rc + r[i] * x, sc + s[i] * x
        ps, qs, rs, ss = ps + p[i] * y, qs + q[i] * y, rs + r[i] * y, ss + s[i] * y
        count += weight
    for a, (x, y) in enumerate(((pc, ps), (qc, qs), (rc, rs), (sc, ss))):
        x, y = _turned(x, y, cosine, sine)
        band[2 * a, _WIDTH] += x
        band[2 * a + 1, _WIDTH] += y
    return int(part.size - count)


@subkernel
def _sum_products(there: Mask, splines: Samples, at: int, waves: Samples, sums: Samples) -> None:
    """For each two splines, half their product's sum: alone, and times the wave's square."""
    pair = 0
    for a in range(len(splines)):
        for b in range(a, len(splines)):
            one, other = splines[a][at:], splines[b][at:]
            alone = real = imaginary = 0.0
            for i in range(there.size):
                product = np.float64(there[i]) * one[i] * other[i]
                alone += product
                real += product * waves[0, i] * waves[0, i]
                imaginary += product * waves[0, i] * waves[1, i]
            sums[pair, 0], sums[pair, 1], sums[pair, 2] = alone / 2, real - alone / 2, imaginary
            pair += 1


@subkernel
def _add_products(
    sums: Samples, cosine: float, sine: float, ridge: float, tie: float, band: Samples
) -> None:
    twice, pair = _turned(cosine, sine, cosine, sine), 0
    for a in range(_WIDTH // 2):
        upper, lower = band[2 * a], band[2 * a + 1]
        for apart in range(0, _WIDTH - 2 * a, 2):
            real, imaginary = _turned(sums[pair, 1], sums[pair, 2], twice[0], twice[1])
            upper[apart] += sums[pair, 0] + real
            lower[apart] += sums[pair, 0] - real
            upper[apart + 1] += imaginary
            if apart:
                lower[apart - 1] += imaginary
            pair += 1
    for r in range(_WIDTH):
        band[r, 0] += ridge + tie * ((r >= 2) + (r < _WIDTH - 2))
        band[r, 2] -= tie * (r < _WIDTH - 2)


@subkernel
def _solve(band: Samples, size: int) -> None:
    """Gaussian elimination, in place. There are spare rows of zeros after `size`."""
    for r in range(size):
        inverse = band[r, 0] = 1 / band[r, 0]
        for below in range(1, _WIDTH):
            factor = band[r, below] * inverse
            for k in range(below, _WIDTH):
                band[r + below, k - below] -= factor * band[r, k]
            band[r + below, _WIDTH] -= factor * band[r, _WIDTH]
    for r in range(size - 1, -1, -1):
        right = band[r, _WIDTH]
        for k in range(1, _WIDTH):
            right -= band[r, k] * band[r + k, _WIDTH]
        band[r, _WIDTH] = right * band[r, 0]


@lean_vector_kernel
def _subtract(
    terms: Samples,
    count: int,
    back: Samples,
    splines: Samples,
    waves: Samples,
    weights: Samples,
    signal: Samples,
) -> None:
    """`weights` are zeros, in which each spline's weight for the cosine and the sine is summed."""
    pieces, of_cosine, of_sine = len(back) - 3, weights[0], weights[1]
    for term in range(count):
        row, a, b = back[term], terms[0, term], terms[1, term]
        for k in range(row.size):
            of_cosine[k] += a * row[k]
            of_sine[k] += b * row[k]
    cosine, sine = 1.0, 0.0
    for piece in range(pieces):
        first, end = -(-piece * signal.size // pieces), -(-(piece + 1) * signal.size // pieces)
        part, at = signal[first:end], first % splines.shape[1]
        p, q, r, s = splines[0][at:], splines[1][at:], splines[2][at:], splines[3][at:]
        pc, ps = _turned(of_cosine[piece], of_sine[piece], cosine, -sine)
        qc, qs = _turned(of_cosine[piece + 1], of_sine[piece + 1], cosine, -sine)
        rc, rs = _turned(of_cosine[piece + 2], of_sine[piece + 2], cosine, -sine)
        sc, ss = _turned(of_cosine[piece + 3], of_sine[piece + 3], cosine, -sine)
        for i in range(part.size):
            x = pc * p[i] + qc * q[i] + rc * r[i] + sc * s[i]
            y = ps * p[i] + qs * q[i] + rs * r[i] + ss * s[i]
            part[i] -= x * waves[0, i] + y * waves[1, i]
        cosine, sine = _turned(cosine, sine, waves[0, part.size], waves[1, part.size])
