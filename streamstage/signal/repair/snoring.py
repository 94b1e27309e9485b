"""Snoring: bursts of fast activity that keep the rhythm of breathing, with calm between them.

In those bursts, each frequency that they raise is brought down to its level between them. Waking
muscle keeps no such rhythm, and a burst that outlasts a breath is left as it is.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel, vector_subkernel
from streamstage.base.ranking import ranked

_FRAME = 0.25  # seconds; frames overlap by half
_PROBED = (24, 28, 32, 36, 40, 44)  # Hz
_LOWEST = 10.0  # Hz
_LOUD, _FAINT = 2.5, 1.7  # a burst's power over the calm's: to be found, and to go on
_BURST = (0.3, 3.0)  # seconds
_BREATH = (1.9, 7.5)
_ON_TIME = 0.25  # of a breath
_FAIR, _LOOSE = 0.55, 0.2
_RAISED, _JOLTING = 1.6, 10.0  # power over the calm's: at a frequency, and at 4 Hz
_SMALLEST = 0.15  # of the median burst's energy


class Snoring(NamedTuple):
    """Of one window."""

    rhythm: float
    """1 if its bursts kept time, less if they only came a breath apart, and 0 without any."""
    depth: float
    """Their power over the calm's, from 24 to 44 Hz. 0 unless they were taken out."""


NO_SNORING = Snoring(0.0, 0.0)


class Bursts(NamedTuple):
    """Of fast activity in one window."""

    powers: Samples
    """Of each frame."""
    calm: float
    spans: Samples
    """A row for each burst: its first frame, end, middle and energy."""


def find_bursts(signals: Samples, rate: float) -> list[Bursts | None]:
    """In each window. None for one with too few to keep any time."""
    hop = round(_FRAME * rate / 2)
    frames = signals.shape[1] // hop - 1
    halves = signals[:, : (frames + 1) * hop].reshape(-1, frames + 1, hop) @ _probes(hop, rate)
    powers, spans = np.empty((len(signals), frames)), np.empty((len(signals), frames // 2, 4))
    found = np.empty((len(signals), 2))
    _bursts(halves, rate / hop, powers, spans, found)
    return [
        Bursts(powers[row], calm, spans[row, : int(count)]) if count >= 2 and calm > 0 else None
        for row, (calm, count) in enumerate(found.tolist())
    ]


def remove_snoring(signal: Samples, rate: float, found: Bursts, *, expected: bool) -> Snoring:
    """Take it out in place. If it is `expected` from the window before, less rhythm will do."""
    if len(found.spans) < 4 and not expected:
        return NO_SNORING
    hop, powers, calm, bursts = round(_FRAME * rate / 2), *found[:2], found.spans.tolist()
    rhythm = _rhythm(_gaps(bursts, hop / rate), signal.size / rate)
    if not rhythm or (rhythm < 1 and not expected):
        return Snoring(rhythm, 0.0)
    loud = np.zeros(powers.size + 3, bool)  # frames of the padded signal, which begins one earlier
    for first, end, *_ in bursts:
        loud[int(first) : int(end) + 2] = True
    quiet = ~loud
    quiet[1:-2] &= powers < _LOUD * calm
    quiet[0] = quiet[-2:] = False
    if quiet.sum() < 0.15 * quiet.size or not _quieten(signal, hop, rate, loud, quiet):
        return NO_SNORING
    return Snoring(rhythm, float(np.median(powers[loud[1:-2]]) / calm))


def _gaps(bursts: list[list[float]], frame: float) -> list[float]:
    """Seconds between the bursts that are not far smaller than most, as the EEG's own are."""
    least = _SMALLEST * sorted(energy for *_, energy in bursts)[len(bursts) // 2]
    middles = [middle * frame for *_, middle, energy in bursts if energy > least]
    return [later - earlier for earlier, later in itertools.pairwise(middles)]


def _rhythm(gaps: list[float], seconds: float) -> float:
    """How well bursts with these gaps come a breath apart, or two where one was silent."""
    breaths = sorted(gap for gap in gaps if _BREATH[0] < gap < _BREATH[1])
    if 3 * sum(gap > _BREATH[0] for gap in gaps) < 2 * len(gaps):
        return 0.0
    if len(breaths) < 3:
        return _LOOSE
    breath = breaths[(len(breaths) - 1) // 2]
    timely = [gap for gap in gaps if abs(abs(gap / breath - 1.5) - 0.5) < _ON_TIME]
    if len(timely) < 0.6 * len(gaps) or sum(timely) < seconds / 2:
        return _LOOSE
    return 1.0 if len(timely) > 0.85 * len(gaps) and len(timely) >= 4 else _FAIR


def _quieten(
    signal: Samples, hop: int, rate: float, loud: NDArray[np.bool_], quiet: NDArray[np.bool_]
) -> bool:
    """Returns False and changes nothing if slow waves rise too, as with jumps or movements."""
    padded = np.pad(signal, (hop, loud.size * hop - signal.size), "reflect").reshape(-1, hop)
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
    frames = np.hstack([padded[:-1], padded[1:]])
    frames -= frames.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(frames * window)
    powers = spectra.real**2 + spectra.imag**2
    calm, during = powers[quiet].mean(axis=0), powers[loud].mean(axis=0)
    if during[1] > _JOLTING * calm[1]:
        return False
    # Only frequencies above the last that is not raised, since a spindle may fall into a burst.
    hertz = np.arange(calm.size) * rate / (2 * hop)
    raised = (during > _RAISED * calm) & (hertz > _LOWEST)
    raised &= hertz > hertz[~raised & (hertz < 22)].max()
    excess = np.maximum(during - calm, 0) * raised
    # How loud each frame is against the mean burst, whose spectrum they are taken to share.
    weights = excess / (during * during + 1e-300)
    course = np.maximum((powers[loud] - calm) @ weights / (excess @ weights + 1e-300), 0)
    gains = np.sqrt((calm + 1e-300) / (calm + 1e-300 + course[:, None] * excess))
    frames[:] = 0
    frames[loud] = np.fft.irfft(spectra[loud] * (1 - gains), 2 * hop) * window
    signal -= (frames[1:, :hop] + frames[:-1, hop:]).ravel()[: signal.size]
    return True


@functools.lru_cache(maxsize=8)
def _probes(hop: int, rate: float) -> Samples:
    """Windowed cosines and sines, blind to an offset: their first halves, then their second."""
    window = np.hanning(2 * hop + 2)[1:-1]
    angles = 2 * math.pi * np.outer(np.arange(2 * hop) / rate, _PROBED)
    # Faster probes weigh more, as EEG falls with frequency.
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(_PROBED, 2)
    waves = (waves - window @ waves / window.sum()) * window[:, None]
    return np.hstack([waves[:hop], waves[hop:]])


@lean_kernel
def _bursts(halves: Samples, pace: float, powers: Samples, spans: Samples, found: Samples) -> None:
    """Fill in each window's powers and spans, and a row of its calm and its number of bursts."""
    shortest, longest = round(_BURST[0] * pace), round(_BURST[1] * pace)
    for row in range(len(halves)):
        _frame_powers(halves[row], powers[row])
        calm = 1.25 * ranked(powers[row], powers.shape[1] // 4)
        count = _find(powers[row], _LOUD * calm, _FAINT * calm, shortest, longest, spans[row])
        found[row, 0], found[row, 1] = calm, count


@vector_subkernel
def _frame_powers(halves: Samples, powers: Samples) -> None:
    """Fill in each frame's power, smoothed with its neighbours'."""
    count = 2 * len(_PROBED)
    for f in range(powers.size):
        total = 0.0
        for k in range(count):
            value = halves[f, k] + halves[f + 1, count + k]
            total += value * value
        powers[f] = total
    before = powers[0]
    for f in range(powers.size):
        now = powers[f]
        powers[f], before = (before + now + powers[min(f + 1, powers.size - 1)]) / 3, now


@subkernel
def _find(
    powers: Samples, loud: float, faint: float, shortest: int, longest: int, bursts: Samples
) -> int:
    """Fill in each burst's first frame, end, middle and energy, and return their number."""
    count = first = louder = 0
    energy = moment = 0.0
    for f in range(powers.size + 1):
        if f < powers.size and powers[f] > faint:
            louder += powers[f] > loud
            energy, moment = energy + powers[f], moment + f * powers[f]
            continue
        if louder > shortest and f - first <= longest:
            bursts[count, 0], bursts[count, 1] = first, f
            bursts[count, 2], bursts[count, 3] = moment / energy, energy
            count += 1
        first, louder, energy, moment = f + 1, 0, 0.0, 0.0
    return count
