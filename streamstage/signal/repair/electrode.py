"""One electrode's samples, judged and repaired before any difference is taken."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.channels import Channel
from streamstage.base.jit import lean_kernel
from streamstage.base.stages import Fault, Quality, united, worst
from streamstage.signal.quality import (
    DAMAGED_SHARE,
    LARGEST,
    NO_CONTACT,
    NOISY,
    QUALITIES,
    assess,
    is_counter,
    span_of,
)
from streamstage.signal.repair.glitches import LONGEST_FILL, blank_glitches
from streamstage.signal.repair.wild import SAMPLED, blank_wild

_COUNTED = 2.0  # seconds; for less, a slow wave too can only rise
_FAULTS: tuple[Fault, ...] = (
    *("packet_loss", "not_eeg", "wild_samples", "spikes"),
    *("filled_packets", "clipping", "poor_contact"),
)
# A kernel gives a quality in the lowest three bits, and then a bit for each of those faults.
_LOSS, _COUNTER, _WILD, _SPIKES, _FILLED, _CLIPPING, _DETACHED = (8 << at for at in range(7))

Finding = tuple[Quality, tuple[Fault, ...]]


class Mended(NamedTuple):
    """What the raw samples of some windows say, before hum, noise and the guard count."""

    findings: list[Finding]
    samples: Samples
    """A copy, in µV where the unit is known, with NaN for what is missing, garbage or a glitch."""


def mend(raw: Samples, channel: Channel, detached: NDArray[np.int64] | None = None) -> Mended:
    """Take windows by samples of a channel, in each of which `detached` samples had no contact."""
    samples = np.array(raw, np.float64, order="C")
    found = np.zeros(len(raw), np.int64) if detached is None else detached.astype(np.int64)
    low, high = span_of(channel.limits)
    _mend(samples, float(channel.rate), low, high, np.empty(SAMPLED), found)
    if (scale := channel.scale) != 1:
        samples *= scale
    return Mended(list(map(_finding, found.tolist())), samples)


def difference(one: Mended, other: Mended) -> Mended:
    """Of two electrodes. It is no better than the worse of them."""
    return Mended(list(map(_joined, one.findings, other.findings)), one.samples - other.samples)


@functools.cache
def _finding(code: int) -> Finding:
    return QUALITIES[code % 8], tuple(x for at, x in enumerate(_FAULTS) if code & 8 << at)


@functools.lru_cache(maxsize=64)
def _joined(one: Finding, other: Finding) -> Finding:
    return worst((one[0], other[0])), united(one[1], other[1])


@lean_kernel
def _mend(
    windows: Samples, rate: float, low: float, high: float, room: Samples, found: NDArray[np.int64]
) -> None:
    """`found` brings each window's count of detached samples, and takes its code."""
    for row in range(len(windows)):
        samples, detached = windows[row], found[row]
        quality, missing = assess(samples, rate, low, high, detached)
        faults = _LOSS * (missing > 0) + _DETACHED * (detached > 0)
        for i in range(samples.size if missing else 0):
            samples[i] = samples[i] if abs(samples[i]) < LARGEST else np.nan
        if quality <= NOISY and samples.size >= _COUNTED * rate and is_counter(samples):
            quality, faults = NO_CONTACT, faults + _COUNTER
        if quality <= NOISY:
            spiked, filled = blank_glitches(samples, round(LONGEST_FILL * rate))
            wild = blank_wild(samples, room)
            faults += _WILD * (wild > 0) + _SPIKES * (spiked > 0) + _FILLED * (filled > 0)
            if wild + spiked + filled:
                quality, missing = assess(samples, rate, low, high, detached)
            if quality == NOISY and missing + detached <= DAMAGED_SHARE * samples.size:
                faults += _CLIPPING
        found[row] = quality + faults
