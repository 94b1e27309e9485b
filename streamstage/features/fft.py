"""Thirty-two complex FFTs of 200 points at once, each in a SIMD lane.

NumPy's and SciPy's FFTs took five times as long for an epoch's frames, a quarter of the whole
pipeline. The array is (point, real or imaginary, lane), and is transformed by decimation in
frequency. Each pass reads rows a fixed distance apart and writes them side by side, as Pease's FFT
does: only with constant distances can the compiler tell that rows never overlap.
"""

import numpy as np
from numpy.typing import NDArray

from streamstage.base.jit import subkernel, vector_subkernel

POINTS, LANES = 200, 32

_bins = np.arange(POINTS + 1) % POINTS
ROW_OF_BIN = _bins % 5 * 40 + _bins // 5 % 5 * 8 + _bins // 25
"""Where each frequency bin ends up, for bins 0 to 200."""

_Floats = NDArray[np.float32]

_ROW = 2 * LANES
_COS = np.cos(2 * np.pi * np.arange(POINTS) / POINTS).astype(np.float32)
_SIN = np.sin(2 * np.pi * np.arange(POINTS) / POINTS).astype(np.float32)


@subkernel
def transform(source: _Floats, target: _Floats) -> None:
    """Put each lane's transform into `target`, in the order of `ROW_OF_BIN`. Spoils `source`.

    Both are given flat.
    """
    _radix_5(source, target, 1)
    _radix_5(target, source, 5)
    _radix_8(source, target)


@vector_subkernel
def _radix_5(source: _Floats, target: _Floats, done: int) -> None:
    """`done` is the product of the earlier passes' radices."""
    d = _ROW * 40
    c1, c2, s1, s2 = _COS[40], _COS[80], _SIN[40], _SIN[80]
    for j in range(40):
        z, out, k = source[_ROW * j :], target[5 * _ROW * j :], j // done * done
        w1, w2 = (_COS[k], _SIN[k]), (_COS[2 * k], _SIN[2 * k])
        w3, w4 = (_COS[3 * k], _SIN[3 * k]), (_COS[4 * k], _SIN[4 * k])
        for r in range(LANES):
            i = r + LANES
            zr, zi = z[r], z[i]
            ar, ai = z[r + d] + z[r + 4 * d], z[i + d] + z[i + 4 * d]
            br, bi = z[r + 2 * d] + z[r + 3 * d], z[i + 2 * d] + z[i + 3 * d]
            cr, ci = z[r + d] - z[r + 4 * d], z[i + d] - z[i + 4 * d]
            dr, di = z[r + 2 * d] - z[r + 3 * d], z[i + 2 * d] - z[i + 3 * d]
            pr, pi = zr + c1 * ar + c2 * br, zi + c1 * ai + c2 * bi
            qr, qi = zr + c2 * ar + c1 * br, zi + c2 * ai + c1 * bi
            ur, ui = s1 * cr + s2 * dr, s1 * ci + s2 * di
            vr, vi = s2 * cr - s1 * dr, s2 * ci - s1 * di
            out[r], out[i] = zr + ar + br, zi + ai + bi
            out[r + _ROW], out[i + _ROW] = _turned(pr + ui, pi - ur, w1)
            out[r + 2 * _ROW], out[i + 2 * _ROW] = _turned(qr + vi, qi - vr, w2)
            out[r + 3 * _ROW], out[i + 3 * _ROW] = _turned(qr - vi, qi + vr, w3)
            out[r + 4 * _ROW], out[i + 4 * _ROW] = _turned(pr - ui, pi + ur, w4)


@vector_subkernel
def _radix_8(source: _Floats, target: _Floats) -> None:
    """The last pass: the even bins and then the odd ones, each as a transform of four points."""
    d = _ROW * 25
    for step in range(50):
        j, odd = step // 2, step % 2
        z, out, k = source[_ROW * j :], target[_ROW * (8 * j + odd) :], 25 * odd
        sign = np.float32(1 - 2 * odd)
        w1, w2, w3 = (_COS[k], _SIN[k]), (_COS[2 * k], _SIN[2 * k]), (_COS[3 * k], _SIN[3 * k])
        for r in range(LANES):
            i = r + LANES
            ar, ai = z[r] + sign * z[r + 4 * d], z[i] + sign * z[i + 4 * d]
            br, bi = z[r + d] + sign * z[r + 5 * d], z[i + d] + sign * z[i + 5 * d]
            cr, ci = z[r + 2 * d] + sign * z[r + 6 * d], z[i + 2 * d] + sign * z[i + 6 * d]
            dr, di = z[r + 3 * d] + sign * z[r + 7 * d], z[i + 3 * d] + sign * z[i + 7 * d]
            (br, bi), (cr, ci) = _turned(br, bi, w1), _turned(cr, ci, w2)
            dr, di = _turned(dr, di, w3)
            pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
            ur, ui, vr, vi = br + dr, bi + di, br - dr, bi - di
            out[r], out[i] = pr + ur, pi + ui
            out[r + 2 * _ROW], out[i + 2 * _ROW] = qr + vi, qi - vr
            out[r + 4 * _ROW], out[i + 4 * _ROW] = pr - ur, pi - ui
            out[r + 6 * _ROW], out[i + 6 * _ROW] = qr - vi, qi + vr


@subkernel
def _turned(real: float, imaginary: float, angle: tuple[float, float]) -> tuple[float, float]:
    """Turn a complex number clockwise by the angle with this cosine and sine."""
    return real * angle[0] + imaginary * angle[1], imaginary * angle[0] - real * angle[1]
