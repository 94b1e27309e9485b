"""Whether a stretch of signal can be staged, and how far to trust it.

No rule depends on gain, offset or polarity. docs/signal.md has the measurements behind the
thresholds for hum and noise.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import size_bits
from streamstage.base.stages import Fault, Quality
from streamstage.signal.conditioning import NATIVE_RATE

MAINS = (50, 60)
LARGEST = 1e30
"""A sample beyond this is garbage, and counts as missing like NaN."""

RAILED_SHARE = 0.25
"""Of samples at the stretch's own extremes, or at the source's limits."""
DAMAGED_SHARE = 0.1
"""Of samples missing, stuck, clipped or without contact, from which an epoch is `noisy`."""
STUCK_SECONDS = 0.25
"""Equal samples for this long are no EEG."""
HUM_LIMIT = 8.0
"""Mains RMS over EEG RMS, where the resampler removes the hum."""
FOLDED_HUM_LIMIT = 0.4
"""The same where it cannot, because the source's rate is too low."""
NOISE_LIMIT = 0.6
"""See `noise_ratio`."""

QUALITIES: tuple[Quality, ...] = ("good", "noisy", "flat", "railed", "no_contact", "gap")
_GOOD, NOISY, _FLAT, _RAILED, NO_CONTACT, _GAP = range(len(QUALITIES))

_DISTURBED: tuple[tuple[Fault, ...], ...] = ((), ("hum",), ("noise",), ("hum", "noise"))
_FEWEST_COUNTS = 24
_ALL = (-LARGEST, LARGEST)
_LARGEST_BITS = int(np.float64(LARGEST).view(np.int64))


def judge(
    raw: Samples, rate: float, limits: tuple[float, float] | None = None, detached: int = 0
) -> tuple[Quality, int]:
    """The quality that raw samples have before hum and noise count, and how many are missing.

    `detached` is the number of them for which the device reported no contact.
    """
    found, missing = assess(raw, float(rate), *span_of(limits), detached)
    return QUALITIES[found], missing


def span_of(limits: tuple[float, float] | None) -> tuple[float, float]:
    """A source's limits, as `assess` takes them."""
    return (max(float(limits[0]), -LARGEST), min(float(limits[1]), LARGEST)) if limits else _ALL


@lean_kernel
def assess(raw: Samples, rate: float, low: float, high: float, detached: int) -> tuple[int, int]:
    """`judge` for kernels. The quality is a place in `QUALITIES`."""
    missing, stuck, beyond, extreme = _survey(raw, round(STUCK_SECONDS * rate), low, high)
    half, present = raw.size / 2, raw.size - missing
    if detached > half:
        return NO_CONTACT, missing
    # The tie goes to the epoch in which a hole begins, so a hole of n epochs always costs n.
    if missing > half or (missing == half and not abs(raw[-1]) < LARGEST):
        return _GAP, missing
    if beyond > RAILED_SHARE * present:
        return _RAILED, missing
    if extreme > RAILED_SHARE * present:
        return (_FLAT if _only_last_bit_moves(raw) else _RAILED), missing
    if stuck + missing > half:
        return _FLAT, missing
    damaged = missing + detached + max(stuck, beyond, extreme)
    return (NOISY if damaged > DAMAGED_SHARE * raw.size else _GOOD), missing


def disturbances(
    raw: Samples, signals: Samples, rate: float
) -> list[tuple[float, tuple[Fault, ...]]]:
    """For each window its power, and which of hum and broadband noise are past their limits.

    `raw` has no holes, and `signals` are the same windows once they are conditioned.
    """
    powers, found = np.empty(len(raw)), np.empty(len(raw), np.int64)
    _disturbances(raw, signals, _probes(rate), *_hum_limits(rate), powers, found)
    return [(x, _DISTURBED[at]) for x, at in zip(powers.tolist(), found.tolist(), strict=True)]


@lean_kernel
def _disturbances(
    raw: Samples,
    signals: Samples,
    probes: Samples,
    limit_50: float,
    limit_60: float,
    powers: Samples,
    found: NDArray[np.int64],
) -> None:
    for row in range(len(raw)):
        at_50, at_60 = _hum(raw[row], probes)
        powers[row], spread, noise = levels(signals[row])
        hum = at_50 > limit_50 * spread or at_60 > limit_60 * spread
        found[row] = hum + 2 * (noise > NOISE_LIMIT * spread)


@functools.lru_cache(maxsize=8)
def _hum_limits(rate: float) -> tuple[float, float]:
    return hum_limit(rate, MAINS[0]), hum_limit(rate, MAINS[1])


@subkernel
def is_counter(raw: Samples) -> bool:
    """Whether the samples only rise or only fall, but for wrapping round."""
    rises = falls = 0
    later = raw[1:]
    for i in range(later.size):
        rises += later[i] > raw[i]
        falls += later[i] < raw[i]
    return max(rises, falls) >= _FEWEST_COUNTS and 12 * min(rises, falls) < max(rises, falls)


def hum_limit(rate: float, mains: float) -> float:
    """How much hum, over the EEG's RMS, is tolerated from a source at this rate."""
    return HUM_LIMIT if rate != NATIVE_RATE and rate - mains >= 50 else FOLDED_HUM_LIMIT


def hum_rms(raw: Samples, rate: float) -> tuple[float, float]:
    """RMS within about 1 Hz of 50 and of 60 Hz, or of where they fold to. Needs a second."""
    return _hum(raw, _probes(rate))


def noise_ratio(conditioned: Samples) -> float:
    """The RMS of white noise that would explain the fastest activity, over the signal's RMS."""
    _, spread, noise = levels(conditioned)
    return noise / spread if spread else 0.0


@lean_kernel
def bridge(raw: Samples, before: float) -> None:
    """Fill holes with straight lines, from the sample `before` (NaN if none) where one is first."""
    present = 0
    for i in range(raw.size):
        present += abs(raw[i]) < LARGEST
    if present == raw.size:
        return
    last, value = -1, before
    for i in range(raw.size):
        if abs(raw[i]) < LARGEST:
            if not abs(value) < LARGEST:
                value = raw[i]
            for j in range(last + 1, i):
                raw[j] = value + (raw[i] - value) * (j - last) / (i - last)
            last, value = i, raw[i]
    for j in range(last + 1, raw.size):
        raw[j] = value


@vector_subkernel
def _survey(raw: Samples, run: int, low: float, high: float) -> tuple[int, int, int, int]:
    """How many samples are missing, stuck, at or beyond the limits, and at their own extremes."""
    smallest, largest, present, beyond, extreme = LARGEST, -LARGEST, 0, 0, 0
    for i in range(raw.size):
        there = _is_there(raw[i])
        least, most = (raw[i], raw[i]) if there else (LARGEST, -LARGEST)
        smallest = least if least < smallest else smallest
        largest = most if most > largest else largest
        present += there
    for i in range(raw.size):
        value = raw[i] if _is_there(raw[i]) else LARGEST
        extreme += (value == smallest) | (value == largest)
    if smallest <= low or largest >= high:
        for i in range(raw.size):
            if _is_there(raw[i]):
                beyond += (raw[i] <= low) | (raw[i] >= high)
    return raw.size - present, _stuck(raw, run), beyond, extreme


@subkernel
def _is_there(value: float) -> bool:
    """By its bits, since a vector kernel may take any float for finite."""
    return size_bits(value) < _LARGEST_BITS


@subkernel
def _stuck(raw: Samples, run: int) -> int:
    """How many samples lie in runs of at least `run` equal ones."""
    stuck = end = 0
    for probe in range(0, raw.size, run):  # every such run holds one of these
        if probe >= end and _is_there(raw[probe]):
            first, end = probe, probe + 1
            while first and _is_there(raw[first - 1]) and raw[first - 1] == raw[probe]:
                first -= 1
            while end < raw.size and _is_there(raw[end]) and raw[end] == raw[probe]:
                end += 1
            stuck += (end - first) * (end - first >= run)
    return stuck


@subkernel
def _only_last_bit_moves(raw: Samples) -> bool:
    """Whether the samples are constant, or hop between four of a converter's codes at most."""
    a = b = c = d = last = np.nan
    count = hops = codes = 0
    for value in raw:
        if abs(value) < LARGEST:
            count, hops, last = count + 1, hops + (count > 0 and value != last), value
            if not ((value == a) | (value == b) | (value == c) | (value == d)):
                a, b, c, d, codes = value, a, b, c, codes + 1
    return hops == 0 or (hops > 0.1 * count and codes <= 4)


@functools.lru_cache(maxsize=8)
def _probes(rate: float) -> NDArray[np.float64]:
    """One second of cosine and sine at each mains frequency, windowed and blind to an offset."""
    time = np.arange(int(rate)) / rate
    window = np.hanning(time.size)
    waves = np.array([wave(2 * np.pi * hz * time) for hz in MAINS for wave in (np.cos, np.sin)])
    waves -= (waves @ window / window.sum())[:, None]
    return waves * window * math.sqrt(2) / window.sum()


@lean_vector_kernel
def _hum(raw: Samples, probes: Samples) -> tuple[float, float]:
    size = probes.shape[1]
    seconds = raw.size // size
    at_50 = at_60 = 0.0
    for second in range(seconds):
        part = raw[second * size :]
        a = b = c = d = 0.0
        for i in range(size):
            a += part[i] * probes[0, i]
            b += part[i] * probes[1, i]
            c += part[i] * probes[2, i]
            d += part[i] * probes[3, i]
        at_50 += a * a + b * b
        at_60 += c * c + d * d
    return math.sqrt(at_50 / seconds), math.sqrt(at_60 / seconds)


@lean_vector_kernel
def levels(x: Samples) -> tuple[float, float, float]:
    """The variance; then, without the last four samples, standard deviation and noise.

    Noise is the RMS of the fourth difference, scaled to be 1 for unit white noise.
    """
    total = squares = rough = 0.0
    count = x.size - 4
    for i in range(count):
        centred = x[i] - x[0]
        total += centred
        squares += centred * centred
        difference = x[i] - 4 * x[i + 1] + 6 * x[i + 2] - 4 * x[i + 3] + x[i + 4]
        rough += difference * difference
    spread = math.sqrt(abs(squares - total * total / count) / count)
    for i in range(count, x.size):
        total += x[i] - x[0]
        squares += (x[i] - x[0]) * (x[i] - x[0])
    return abs(squares - total * total / x.size) / x.size, spread, math.sqrt(rough / count / 70)
