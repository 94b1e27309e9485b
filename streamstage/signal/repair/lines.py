"""Steady lines and tones: found as narrow peaks of a window's spectrum, and subtracted.

A rhythm of the brain waxes and wanes, and wanders in frequency. So among those rhythms a peak
counts only if it keeps its size, and then only what is steady in it is taken out.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel
from streamstage.base.order import median
from streamstage.signal.conditioning import NATIVE_RATE
from streamstage.signal.quality import MAINS, bridge, hum_rms
from streamstage.signal.repair.envelope import Envelope

LOWEST, HIGHEST = 2.6, 49.0
"""Hz. A slower wave is left to the repair of the pulse, and a faster one to the resampler."""
RHYTHMS_END = 17.0
"""Hz, above the fastest spindles."""

_NEW, _KNOWN, _HIDING = 14.0, 5.0, 2000.0  # three bins over their background
_STEADY, _FAIRLY_STEADY = 0.19, 0.3  # an amplitude's standard deviation over its mean
_TALL = 60.0  # the same, from which a line counts however little power it has
_WORTH = 3.0  # times the noise, from which a term is kept
_TALLEST_RHYTHM = 30.0  # times the background
_HIDING_HUM = 0.1  # of the power
_POWER = 1.5  # a line's, over the mean of its three bins
_PIECE = 0.5  # seconds
_MOST_LINES, _ROUNDS = 12, 3
_PATIENCE = 6  # windows for which a line that does not show is remembered
# These are shares of the background's power between 4 and 45 Hz.
_GROSS, _STILL_GROSS, _LEFT, _SWITCHED = 0.5, 0.1, 0.05, 20.0
_TRIFLING = 0.002
_FOLDED = 1.0  # a little hum at half the rate is in the nights that models learn from


class Line(NamedTuple):
    """As it was last seen."""

    hertz: float
    power: float
    """0 for a peak that the next window has yet to confirm."""
    gross: bool
    """Whether it is large enough to ruin any model's stages."""
    left: bool = False
    """Whether it changed so fast that enough to matter is left."""
    missed: int = 0


class _Peak(NamedTuple):
    hertz: float
    height: float
    """Over the background."""
    noise: float
    """What the background adds to the squared size of each of an envelope's terms."""


def remove_lines(
    signal: Samples, present: NDArray[np.bool_], rate: float, known: tuple[Line, ...]
) -> tuple[Line, ...]:
    """Subtract them in place. Returns what to know in the next window; `missed` is 0 for these.

    `signal` has no trend, and is bridged where it is not `present`.
    """
    found: list[Line] = []
    for _ in range(_ROUNDS):
        peaks, rest = _peaks(signal, rate, _KNOWN if known else _NEW)
        peaks = [x for x in peaks if x.height > _TALL or x.height * x.noise > _TRIFLING * rest]
        hiding = False
        for peak in peaks:
            if hiding and peak.height < _HIDING:
                break
            if line := _take(signal, present, rate, peak, rest, (*found, *known)):
                found.append(line)
                hiding = hiding or (line.power > 0 and peak.height >= _HIDING)
        if not hiding:
            break
        if not present.all():
            signal[~present] = np.nan
            bridge(signal, np.nan)
    kept = [
        line._replace(missed=line.missed + 1)
        for line in known
        if line.power and line.missed < _PATIENCE and not _near(line.hertz, tuple(found), 0.3)
    ]
    return (*found, *kept)


def lift_hum(signal: Samples, present: NDArray[np.bool_], rate: float) -> Samples | None:
    """Subtract and return large hum that the resampler will remove, since it hides other faults."""
    size, mains = max(zip(hum_rms(signal, rate), MAINS, strict=True))
    if rate <= NATIVE_RATE or rate - mains <= HIGHEST:
        return None
    if not size * size * signal.size > _HIDING_HUM * (signal @ signal):
        return None
    hum = signal.copy()
    envelope = Envelope(signal, present.astype(float), mains / rate, round(signal.size / rate))
    envelope.subtract(signal, envelope.terms.size)
    hum -= signal
    if not present.all():
        signal[~present] = np.nan
        bridge(signal, np.nan)
    return hum


def _near(hertz: float, lines: tuple[Line, ...], reach: float) -> list[Line]:
    return [line for line in lines if abs(line.hertz - hertz) < reach]


def _take(
    signal: Samples,
    present: NDArray[np.bool_],
    rate: float,
    peak: _Peak,
    rest: float,
    known: tuple[Line, ...],
) -> Line | None:
    """Subtract the peak if it is a line."""
    seconds, rhythm = signal.size / rate, peak.hertz < RHYTHMS_END
    near = _near(peak.hertz, known, 0.3)
    same = _near(peak.hertz, known, 1.2 / seconds) if rhythm else near
    confirmed = any(line.power for line in same)
    if peak.height < (_KNOWN if confirmed else _NEW):
        return None
    if peak.hertz > HIGHEST and peak.height * peak.noise < _FOLDED * rest:
        return None
    pieces = max(4, round(seconds / max(_PIECE, 2.5 / peak.hertz)))
    envelope = Envelope(signal, present.astype(float), peak.hertz / rate, pieces)
    energies, noise = np.abs(envelope.terms) ** 2, peak.noise
    if _POWER * peak.height * noise < _STILL_GROSS * rest:  # a pop or a movement fills every term
        noise = max(noise, median(energies[pieces // 2 :]))
    elif not rhythm and _finest(energies) > max(_LEFT * rest, pieces * noise):  # it sweeps
        envelope = Envelope(signal, present.astype(float), peak.hertz / rate, pieces := 3 * pieces)
        energies = np.abs(envelope.terms) ** 2
    if rhythm:
        sizes = np.abs(envelope.course(len(energies)))
        # EEG moves size and phase alike, so the size tells how much of the wandering is EEG.
        noise = min(max(noise, 2 * float(sizes.var()) / len(energies)), _TALLEST_RHYTHM * noise)
    count = 3 + int(np.argmax(np.cumsum(energies - _WORTH * noise)[2:]))
    if rhythm and sizes.std() > _STEADY * sizes.mean():
        slow = np.abs(envelope.course(max(count, round(seconds / 2))))
        steady = slow.std() < _FAIRLY_STEADY * slow.mean()
        if confirmed:
            count = count if steady else 3
        elif not steady:
            return None
        elif not (same or any(line.power for line in near)):
            return Line(peak.hertz, 0.0, gross=False)
    envelope.subtract(signal, count)
    power = float(energies[:count].sum()) / 2
    gross = power > (_STILL_GROSS if any(line.gross for line in near) else _GROSS) * rest
    left = gross and _finest(energies) > max(_LEFT * rest, pieces * noise)
    if power > _SWITCHED * rest:  # one that is switched on or off hides its rest in the background
        sizes = np.abs(envelope.course(len(energies)))
        left |= bool(sizes.min() < 0.1 * sizes.max())
    return Line(peak.hertz, power, gross, left)


def _finest(energies: Samples) -> float:
    """The power in the last quarter of the terms, which is about as much as they all miss."""
    return float(energies[-(energies.size // 4) :].sum()) / 2


def _peaks(signal: Samples, rate: float, least: float) -> tuple[list[_Peak], float]:
    """The highest first, and the background's power between 4 and 45 Hz."""
    window, points = _window(signal.size)
    spectrum, step = np.fft.rfft(signal * window, points), rate / points
    top = rate / 2 if rate <= NATIVE_RATE else HIGHEST
    block = max(3, round(0.5 / step))
    powers = np.empty((math.ceil((top + 4) / step / block), block))
    means, floors, rows = np.empty(len(powers)), np.empty(len(powers)), np.empty((len(powers), 3))
    _block_powers(spectrum, powers, means)
    count = _stand_out(powers, means, int(LOWEST / step), round(top / step), least, floors, rows)
    if not count:
        return [], 0.0
    rest = float(floors[round(4 / step / block) : round(45 / step / block)].sum())
    peaks = [_Peak(at * step, *more) for at, *more in rows[:count].tolist()]
    peaks.sort(key=lambda peak: -peak.height)
    return peaks[:_MOST_LINES], rest * block * signal.size / points / 2


@functools.lru_cache(maxsize=8)
def _window(size: int) -> tuple[Samples, int]:
    """Hann's, scaled so that a bin's power is an envelope's, and a length that is fast."""
    window = np.hanning(size + 1)[:-1]
    lengths = (2**a * 3**b * 5**c for a in range(3, 21) for b in range(3) for c in range(5))
    return window * 2 / math.sqrt(size * (window @ window)), min(n for n in lengths if n >= size)


@lean_vector_kernel
def _block_powers(spectrum: NDArray[np.complex128], powers: Samples, means: Samples) -> None:
    """Fill in each bin's power and each block's mean. Past the last bin, they are mirrored."""
    last = spectrum.size - 1
    for b in range(len(powers)):
        total = 0.0
        for i in range(powers.shape[1]):
            value = spectrum[np.uint64(last - abs(last - b * powers.shape[1] - i))]
            powers[b, i] = value.real * value.real + value.imag * value.imag
            total += powers[b, i]
        means[b] = total / powers.shape[1]


@lean_kernel
def _stand_out(
    powers: Samples,
    means: Samples,
    first: int,
    last: int,
    least: float,
    floors: Samples,
    rows: Samples,
) -> int:
    """Fill in each block's background, and a row of bin, height and background for each peak."""
    count, block, flat = 0, powers.shape[1], powers.reshape(powers.size)
    for b in range(len(means)):
        floor, lower = 0.0, 1e300
        for side in (-1, 1):  # the median of three blocks on each side, so not of another line
            p = means[min(max(b + 2 * side, 1), len(means) - 1)]
            q = means[min(max(b + 3 * side, 1), len(means) - 1)]
            r = means[min(max(b + 4 * side, 1), len(means) - 1)]
            middle = max(min(p, q), min(max(p, q), r))
            floor, lower = floor + middle / 2, min(lower, middle)
        floors[b] = min(floor, 4 * lower)  # a line between two blocks would count as background
        if means[b] * block < least * floor:
            continue
        at = b * block
        for k in range(b * block, (b + 1) * block):
            at = k if flat[k] > flat[at] else at
        if not first <= at <= last:
            continue
        height = (flat[at - 1] + flat[at] + flat[at + 1]) / (3 * floor)
        for k in range(max(at - block, 0), at + block):
            height *= flat[k] <= flat[at]
        if height >= least:
            below, top, above = np.sqrt(flat[at - 1]), np.sqrt(flat[at]), np.sqrt(flat[at + 1])
            rows[count, 0] = at + 2 * (above - below) / (below + 2 * top + above)
            rows[count, 1], rows[count, 2] = height, floor
            count += 1
    return count
