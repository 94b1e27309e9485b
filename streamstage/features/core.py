"""The 24 core features of one epoch: 3,000 samples at 100 Hz. docs/pipeline.md defines them.

The kernels work in float32 on the epoch divided by its peak, so no gain can overflow them.
"""

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import largest_size
from streamstage.features.fft import LANES, POINTS, ROW_OF_BIN, transform

Floats = NDArray[np.float32]

LEVELS = ("a5", "d5", "d4", "d3", "d2", "d1")
COLUMNS = (
    *(f"log_variance_{level}" for level in LEVELS),
    *(f"entropy_{level}" for level in LEVELS),
    *(f"share_{band}" for band in ("delta", "theta", "alpha", "beta", "gamma")),
    "spectral_entropy",
    "spectral_edge_95",
    *(f"median_share_{band}" for band in ("delta", "theta", "alpha", "sigma", "beta")),
)

_SAMPLES = 3000
_SHAPE = (POINTS, 2, LANES)
_SHORT_FRAMES, _LONG_FRAMES = 31, 14
_TINY = 1e-30
DB4_LOW = np.array(
    [
        -0.010597401785069032,
        0.0328830116668852,
        0.030841381835560764,
        -0.18703481171909309,
        -0.027983769416859854,
        0.6308807679298589,
        0.7148465705529157,
        0.2303778133088965,
    ]
)
DB4_HIGH = DB4_LOW[::-1] * np.array([-1, 1] * 4)
_DB4_LOW, _DB4_HIGH = DB4_LOW.astype(np.float32), DB4_HIGH.astype(np.float32)
_HANN = np.hanning(201)[:-1].astype(np.float32)
_HAMMING = np.hamming(401)[:-1].astype(np.float32)
_IS_SHORT = (np.arange(LANES) < 16).astype(np.float32)
_COS_400 = np.cos(np.arange(128) * np.pi / 200).astype(np.float32)
_SIN_400 = np.sin(np.arange(128) * np.pi / 200).astype(np.float32)
_SHARE_BINS = (np.array([(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]) * 2).astype(np.int64)
_MEDIAN_BINS = (np.array([0.5, 4, 8, 12, 16, 30]) * 4).astype(np.int64)


def core_features(signal: Samples) -> Samples:
    """The values of `COLUMNS` for one epoch."""
    return np.asarray(core_table(signal[None])[0])


def core_table(signals: Samples) -> Samples:
    """A row of `core_features` for each row of samples."""
    if signals.shape[1:] != (_SAMPLES,):
        raise ValueError(f"An epoch has {_SAMPLES} samples, not the shape {signals.shape[1:]}.")
    table, padded = np.empty((len(signals), len(COLUMNS))), np.zeros(_SAMPLES + 200, np.float32)
    lanes, powers = np.empty((2, *_SHAPE), np.float32), np.empty((_LONG_FRAMES, 128), np.float32)
    _fill_table(signals, padded, lanes, powers, powers.view(np.int32), table)
    return table


@lean_kernel
def _fill_table(
    signals: Samples,
    padded: Floats,
    both: Floats,
    powers: Floats,
    bits: NDArray[np.int32],
    table: Samples,
) -> None:
    lanes, spare, scaled = both[0], both[1], padded[100:-100]
    for at in range(len(signals)):
        row, peak = table[at], _scale(signals[at], scaled)
        _wavelet_columns(scaled, peak, spare.reshape(4, spare.size // 4), row)
        _frames(padded, spare)
        transform(spare.reshape(spare.size), lanes.reshape(lanes.size))
        _share_columns(lanes, powers[0][:101], row[12:])
        _long_powers(lanes, powers)
        _sort_columns(bits)
        _median_columns(powers, row[19:])


@subkernel
def _energy_entropy(energies: Floats) -> float:
    """Shannon entropy, in nats, of energies taken as shares of their sum.

    The logarithm is spelled out, as exponent plus a series in the mantissa, because a call to
    `log` would keep the loop from using SIMD. It is good to float32's precision.
    """
    total = np.float32(_TINY)
    for i in range(energies.size):
        total += energies[i]
    one, entropy = np.float32(1), np.float32(0)
    reference = np.float32(np.log(total))
    for i in range(energies.size):
        bits = np.float32(energies[i]).view(np.int32)
        exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
        mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
        z = (mantissa - one) / (mantissa + one)
        z2 = z * z
        series = np.float32(2 / 3) + z2 * (np.float32(2 / 5) + z2 * np.float32(2 / 7))
        log = np.float32(exponent) * np.float32(np.log(2.0)) + z * (np.float32(2) + z2 * series)
        entropy += energies[i] * (reference - log)
    return float(entropy / total)


@vector_subkernel
def _scale(signal: Samples, scaled: Floats) -> float:
    """Divide by the peak, and return that."""
    peak = max(largest_size(signal, 0.0), _TINY)
    for i in range(signal.size):
        scaled[i] = signal[i] / peak
    return peak


@subkernel
def _db4_step(signal: Floats, even: Floats, odd: Floats, low: Floats, high: Floats) -> int:
    """One level of the db4 decomposition with symmetric extension. Returns its length.

    The approximation goes to `low`, which may be the signal itself, and the detail to `high`.
    """
    n = signal.size
    count = (n + 7) // 2
    inner_even, inner_odd = even[3:], odd[3:]
    for i in range(n // 2):
        inner_even[i], inner_odd[i] = signal[2 * i], signal[2 * i + 1]
    for i in range(3):
        even[i], odd[i] = signal[5 - 2 * i], signal[4 - 2 * i]
    for i in range(n // 2, count):
        inner_even[i] = signal[2 * i if 2 * i < n else 2 * n - 1 - 2 * i]
        inner_odd[i] = signal[2 * n - 2 - 2 * i]
    for i in range(count):
        a = d = np.float32(0)
        for k in range(4):
            a += _DB4_LOW[7 - 2 * k] * even[i + k] + _DB4_LOW[6 - 2 * k] * odd[i + k]
            d += _DB4_HIGH[7 - 2 * k] * even[i + k] + _DB4_HIGH[6 - 2 * k] * odd[i + k]
        low[i], high[i] = a, d
    return count


@subkernel
def _mean(values: Floats) -> np.float32:
    total = np.float32(0)
    for i in range(values.size):
        total += values[i]
    return total / np.float32(values.size)


@vector_subkernel
def _wavelet_columns(scaled: Floats, peak: float, work: Floats, row: Samples) -> None:
    """Fill each level's log variance, at the epoch's own scale, and its entropy."""
    approximation = scaled
    for column in range(5, -1, -1):
        level = approximation
        if column:
            count = _db4_step(approximation, work[0], work[1], work[2], work[3])
            approximation, level = work[2][:count], work[3][:count]
        mean, squares = _mean(level), np.float32(0)
        for i in range(level.size):
            squares += (level[i] - mean) * (level[i] - mean)
            level[i] *= level[i]
        row[column] = np.log(squares / level.size + _TINY) + 2 * np.log(peak)
        row[6 + column] = _energy_entropy(level)


@vector_subkernel
def _frames(padded: Floats, lanes: Floats) -> None:
    """The windowed frames, overlapping by half, of an epoch with a second of zeros at each end.

    Lanes 0 to 15 hold the 31 frames of 2 s, as real and as imaginary parts. Lanes 16 to 29 hold the
    14 frames of 4 s less their means, even samples as real parts and odd ones as imaginary parts.
    """
    for f in range(_LONG_FRAMES):  # in the row that is written last
        lanes[POINTS - 1, 0, 16 + f] = _mean(padded[100 + 200 * f : 500 + 200 * f])
    for n in range(POINTS):
        for f in range(_SHORT_FRAMES):
            lanes[n, f % 2, f // 2] = padded[100 * f + n] * _HANN[n]
        for f in range(_LONG_FRAMES):
            at, mean = 100 + 200 * f + 2 * n, lanes[POINTS - 1, 0, 16 + f]
            lanes[n, 0, 16 + f] = (padded[at] - mean) * _HAMMING[2 * n]
            lanes[n, 1, 16 + f] = (padded[at + 1] - mean) * _HAMMING[2 * n + 1]
        lanes[n, 1, 15] = lanes[n, 0, 30] = lanes[n, 1, 30] = lanes[n, 0, 31] = lanes[n, 1, 31] = 0


@vector_subkernel
def _share_columns(lanes: Floats, power: Floats, columns: Samples) -> None:
    """Fill the band shares, and the spectral entropy and edge, from the 2 s frames.

    `power` gets their sum at 0 to 50 Hz. A lane's two frames share bins k and 200 - k.
    """
    total = _TINY
    for k in range(power.size):
        up, down, energy = lanes[ROW_OF_BIN[k]], lanes[ROW_OF_BIN[200 - k]], np.float32(0)
        for lane in range(lanes.shape[2]):  # a loop of sixteen would not use SIMD
            a, b, c, d = up[0, lane], up[1, lane], down[0, lane], down[1, lane]
            energy += _IS_SHORT[lane] * (a * a + b * b + c * c + d * d)
        power[k] = energy
        total += np.float64(energy)
    for band in range(len(_SHARE_BINS)):
        columns[band] = 0
        for k in range(_SHARE_BINS[band, 0], _SHARE_BINS[band, 1] + 1):
            columns[band] += power[k] / total
    columns[5] = _energy_entropy(power)
    edge, running = 0, np.float64(power[0])
    while edge < 100 and running < 0.95 * total:
        edge += 1
        running += power[edge]
    columns[6] = edge / 2


@vector_subkernel
def _long_powers(lanes: Floats, powers: Floats) -> None:
    """Power at 0 to 32 Hz of each 4 s frame, from the transforms of its even and odd samples."""
    for k in range(128):
        up, down, cos, sin = ROW_OF_BIN[k], ROW_OF_BIN[200 - k], _COS_400[k], _SIN_400[k]
        for f in range(_LONG_FRAMES):
            ar, ai = lanes[up, 0, 16 + f], lanes[up, 1, 16 + f]
            br, bi = lanes[down, 0, 16 + f], lanes[down, 1, 16 + f]
            real = ar + br + cos * (ai + bi) - sin * (ar - br)
            imaginary = ai - bi - cos * (ar - br) - sin * (ai + bi)
            powers[f, k] = real * real + imaginary * imaginary


@vector_subkernel
def _sort_columns(bits: NDArray[np.int32]) -> None:
    """Odd-even transposition sort, which has no branch and so sorts all columns at once.

    The bits of floats that are not negative order as the floats do.
    """
    for sweep in range(len(bits)):
        for f in range(sweep % 2, len(bits) - 1, 2):
            lower, upper = bits[f], bits[f + 1]
            for k in range(lower.size):
                lower[k], upper[k] = min(lower[k], upper[k]), max(lower[k], upper[k])


@vector_subkernel
def _median_columns(ordered: Floats, columns: Samples) -> None:
    """Fill the median shares, from the 4 s frames' powers in order."""
    total = _TINY
    for band in range(5):
        area = 0.0
        for k in range(_MEDIAN_BINS[band], _MEDIAN_BINS[band + 1]):
            area += ordered[6, k] + ordered[7, k] + ordered[6, k + 1] + ordered[7, k + 1]
        columns[band] = area
        total += area
    for band in range(5):
        columns[band] /= total
