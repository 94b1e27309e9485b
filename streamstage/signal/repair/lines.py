"""Steady lines and tones: found as narrow peaks of a window's spectrum, and subtracted.

A rhythm of the brain waxes and wanes, and wanders in frequency. So among those rhythms a peak
counts only if it keeps its size, and then only what is steady in it is taken out.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.order import median
from streamstage.signal.conditioning import NATIVE_RATE
from streamstage.signal.quality import MAINS, bridge, hum_rms
from streamstage.signal.repair.envelope import Envelope, Mask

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


class Peak(NamedTuple):
    """Of a spectrum."""

    height: float
    """Over the background."""
    hertz: float
    noise: float
    """What the background adds to the squared size of each of an envelope's terms."""
    block: float
    """The power of its half hertz, in bins of background."""
    rest: float
    """The background's power between 4 and 45 Hz."""


def remove_lines(
    signal: Samples, present: Mask, rate: float, known: tuple[Line, ...], peaks: list[Peak]
) -> tuple[Line, ...]:
    """Subtract them in place. Returns what to know in the next window; `missed` is 0 for these.

    `signal` has no trend, is bridged where it is not `present`, and has these `peaks`.
    """
    found: list[Line] = []
    least = _KNOWN if known else _NEW
    for turn in range(_ROUNDS):
        peaks = find_peaks(signal[None], rate)[0] if turn else peaks
        hiding = False
        for peak in [x for x in peaks if x.height >= least and x.block >= least][:_MOST_LINES]:
            if hiding and peak.height < _HIDING:
                break
            if line := _take(signal, present, rate, peak, (*found, *known)):
                found.append(line)
                hiding = hiding or (line.power > 0 and peak.height >= _HIDING)
        if not hiding:
            break
        _bridge_again(signal, present)
    kept = [
        line._replace(missed=line.missed + 1)
        for line in known
        if line.power and line.missed < _PATIENCE and not _near(line.hertz, found, 0.3)
    ]
    return (*found, *kept)


def lift_hum(signal: Samples, present: Mask, rate: float) -> Samples | None:
    """Subtract and return large hum that the resampler will remove, since it hides other faults."""
    if rate <= NATIVE_RATE:
        return None
    size, mains = max(zip(hum_rms(signal, rate), MAINS, strict=True))
    if rate - mains <= HIGHEST or not size * size * signal.size > _HIDING_HUM * (signal @ signal):
        return None
    hum = signal.copy()
    envelope = Envelope(signal, present, mains / rate, round(signal.size / rate))
    envelope.subtract(signal, envelope.energies.size)
    hum -= signal
    _bridge_again(signal, present)
    return hum


def _bridge_again(signal: Samples, present: Mask) -> None:
    if not present.all():
        signal[~present] = np.nan
        bridge(signal, np.nan)


def _near(hertz: float, lines: Sequence[Line], reach: float) -> list[Line]:
    return [line for line in lines if abs(line.hertz - hertz) < reach]


def _take(
    signal: Samples, present: Mask, rate: float, peak: Peak, known: tuple[Line, ...]
) -> Line | None:
    """Subtract the peak if it is a line."""
    height, hertz, noise, _, rest = peak
    seconds, rhythm = signal.size / rate, hertz < RHYTHMS_END
    near = _near(hertz, known, 0.3)
    same = _near(hertz, near, 1.2 / seconds) if rhythm and near else near
    confirmed = bool(same) and any(line.power for line in same)
    if height < (_KNOWN if confirmed else _NEW):
        return None
    if hertz > HIGHEST and height * noise < _FOLDED * rest:
        return None
    pieces = max(4, round(seconds / max(_PIECE, 2.5 / hertz)))
    envelope = Envelope(signal, present, hertz / rate, pieces)
    energies = envelope.energies
    if _POWER * height * noise < _STILL_GROSS * rest:  # a pop or a movement fills every term
        noise = max(noise, median(energies[pieces // 2 :]))
    elif not rhythm and _finest(energies) > max(_LEFT * rest, pieces * noise):  # it sweeps
        envelope = Envelope(signal, present, hertz / rate, pieces := 3 * pieces)
        energies = envelope.energies
    if rhythm:
        sizes = envelope.sizes(len(energies))
        # EEG moves size and phase alike, so the size tells how much of the wandering is EEG.
        noise = min(max(noise, 2 * float(sizes.var()) / len(energies)), _TALLEST_RHYTHM * noise)
    count = _worthwhile(energies, _WORTH * noise)
    if rhythm and sizes.std() > _STEADY * sizes.mean():
        slow = envelope.sizes(max(count, round(seconds / 2)))
        steady = slow.std() < _FAIRLY_STEADY * slow.mean()
        if confirmed:
            count = count if steady else 3
        elif not steady:
            return None
        elif not (same or any(line.power for line in near)):
            return Line(hertz, 0.0, gross=False)
    envelope.subtract(signal, count)
    power = sum(energies[:count].tolist()) / 2
    gross = power > (_STILL_GROSS if any(line.gross for line in near) else _GROSS) * rest
    left = gross and _finest(energies) > max(_LEFT * rest, pieces * noise)
    if power > _SWITCHED * rest:  # one that is switched on or off hides its rest in the background
        sizes = envelope.sizes(len(energies))
        left |= bool(sizes.min() < 0.1 * sizes.max())
    return Line(hertz, power, gross, left)


def _finest(energies: Samples) -> float:
    """The power in the last quarter of the terms, which is about as much as they all miss."""
    return float(sum(energies[-(energies.size // 4) :].tolist())) / 2


@lean_kernel
def _worthwhile(energies: Samples, cost: float) -> int:
    """The number of first terms, three at least, that gains most if each term has this cost."""
    count, gain, most = 3, 0.0, 0.0
    for term in range(3, energies.size):
        gain += energies[term] - cost
        if gain > most:
            count, most = term + 1, gain
    return count


def find_peaks(signals: Samples, rate: float) -> list[list[Peak]]:
    """Of each window's spectrum, the highest first. Trifling ones are left out."""
    size = signals.shape[1]
    window, points = _window(size)
    spectra, step = np.fft.rfft(signals * window, points), rate / points
    top = rate / 2 if rate <= NATIVE_RATE else HIGHEST
    block = max(3, round(0.5 / step))
    blocks = math.ceil((top + 4) / step / block)
    table = np.empty((len(signals) * blocks, 1 + len(Peak._fields)))
    room = np.empty((blocks, block)), np.empty((2, blocks))
    count = _peaks(spectra, step, top, size / points, *room, table)
    peaks: list[list[Peak]] = [[] for _ in range(len(signals))]
    for entry in sorted(table[:count].tolist(), reverse=True):
        peaks[int(entry[0])].append(Peak._make(entry[1:]))
    return peaks


@functools.lru_cache(maxsize=8)
def _window(size: int) -> tuple[Samples, int]:
    """Hann's, scaled so that a bin's power is an envelope's, and a length that is fast."""
    window = np.hanning(size + 1)[:-1]
    lengths = (2**a * 3**b * 5**c for a in range(3, 21) for b in range(3) for c in range(5))
    return window * 2 / math.sqrt(size * (window @ window)), min(n for n in lengths if n >= size)


@lean_kernel
def _peaks(
    spectra: NDArray[np.complex128],
    step: float,
    top: float,
    filled: float,
    powers: Samples,
    blocks: Samples,
    table: Samples,
) -> int:
    """Fill in a row for each peak: its window, and then a `Peak`. Returns their number."""
    count, block, flat = 0, powers.shape[1], powers.reshape(powers.size)
    means, floors, first, last = blocks[0], blocks[1], int(LOWEST / step), round(top / step)
    for row in range(len(spectra)):
        _block_powers(spectra[row], powers, means)
        rest = 0.0
        for b in range(len(means)):
            floors[b], lower = _background(means, b)
            if round(4 / step / block) <= b < round(45 / step / block):
                # A line between two blocks would count as background.
                rest += min(floors[b], 4 * lower) * block * filled / 2
        for b in range(len(means)):
            if means[b] * block < _KNOWN * floors[b]:
                continue
            at, most = b * block, flat[b * block]
            for k in range(b * block, (b + 1) * block):
                at, most = (k, flat[k]) if flat[k] > most else (at, most)
            if not first <= at <= last:
                continue
            height = (flat[at - 1] + most + flat[at + 1]) / (3 * floors[b])
            for k in range(max(at - block, 0), at + block if height >= _KNOWN else 0):
                height *= flat[k] <= most
            if height >= _KNOWN and (height > _TALL or height * floors[b] > _TRIFLING * rest):
                below, peak, above = np.sqrt(flat[at - 1]), np.sqrt(most), np.sqrt(flat[at + 1])
                entry, off = table[count], 2 * (above - below) / (below + 2 * peak + above)
                entry[0], entry[1], entry[2], entry[3] = row, height, (at + off) * step, floors[b]
                entry[4], entry[5] = means[b] * block / floors[b], rest
                count += 1
    return count


@vector_subkernel
def _block_powers(spectrum: NDArray[np.complex128], powers: Samples, means: Samples) -> None:
    """Fill in each bin's power and each block's mean. Past the last bin, they are mirrored."""
    flat, last = powers.reshape(powers.size), spectrum.size - 1
    for k in range(min(flat.size, spectrum.size)):
        flat[k] = spectrum[k].real * spectrum[k].real + spectrum[k].imag * spectrum[k].imag
    for k in range(spectrum.size, flat.size):
        flat[k] = flat[2 * last - k]
    for b in range(len(powers)):
        total = 0.0
        for i in range(powers.shape[1]):
            total += powers[b, i]
        means[b] = total / powers.shape[1]


@subkernel
def _background(means: Samples, b: int) -> tuple[float, float]:
    """The mean and the lower of two medians: of three blocks on each side, so not of a line."""
    floor, lower = 0.0, 1e300
    for side in (-1, 1):
        p = means[min(max(b + 2 * side, 1), len(means) - 1)]
        q = means[min(max(b + 3 * side, 1), len(means) - 1)]
        r = means[min(max(b + 4 * side, 1), len(means) - 1)]
        middle = max(min(p, q), min(max(p, q), r))
        floor, lower = floor + middle / 2, min(lower, middle)
    return floor, lower
