"""The EEG around a night's cues: the phase that each hit, and the mean after real and sham ones."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import msgspec
import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.signal.quality import LARGEST
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord

PHASE_BAND = (0.5, 2.0)
MEAN_BAND = (0.3, 20.0)
SECONDS = np.arange(-100, 201) / 50
"""After a cue, at which the mean EEG is given."""

_MARGIN = 20
"""Seconds on each side of an epoch, in which the filters settle."""
_LONGEST_HOLE = 0.25
"""Seconds. A cue with a longer one in its stretch is left out."""


class MeanEeg(msgspec.Struct, frozen=True, kw_only=True):
    """The staged lead at `SECONDS` around the real, or the sham, cues of one name."""

    name: str
    sham: bool
    cues: int
    mean: list[float]
    standard_error: list[float] | None
    """None for a single cue."""


@dataclass(frozen=True)
class Responses:
    """What only a night's samples can tell."""

    phases: dict[int, float] = field(default_factory=dict)
    """In degrees, by the cue's place in the night."""
    means: list[MeanEeg] = field(default_factory=list)


def measure_responses(night: StoredNight, record: NightRecord) -> Responses:
    """Of a whole record as a person may see it. A blind one gets no means."""
    phases, traces, blind = {}, defaultdict(list), record.blind
    for index, phase, trace in _around_cues(night, record):
        cue = record.cues[index]
        if cue.phase is not None:
            phases[index] = round(phase, 1)
        if not blind:
            traces[cue.name, cue.sham].append(trace)
    return Responses(phases, [_mean(*key, np.array(traces[key])) for key in sorted(traces)])


def circular_statistics(degrees: Sequence[float]) -> tuple[float, float]:
    """The mean direction and the circular standard deviation, in degrees."""
    resultant = np.exp(1j * np.radians(degrees)).mean()
    spread = np.sqrt(2 * abs(np.log(np.clip(abs(resultant), 1e-12, 1))))
    return float(np.angle(resultant, deg=True)), float(np.degrees(spread))


def _around_cues(night: StoredNight, record: NightRecord) -> Iterator[tuple[int, float, Samples]]:
    """The place, phase and trace of each cue that has signal around it."""
    if not record.cues:
        return
    from scipy.signal import hilbert, sosfiltfilt

    rate = record.info.rate
    by_epoch = groupby(enumerate(record.cues), lambda pair: int(pair[1].onset // EPOCH_SECONDS))
    for epoch, cues in by_epoch:
        times, lead = _lead_around(night, record, epoch)
        present = np.abs(lead) < LARGEST
        there = times[present]
        onsets = [(index, record.true_onset(cue)) for index, cue in cues]
        whole = [(index, onset) for index, onset in onsets if _covers(there, onset)]
        if not whole:
            continue
        times = times[(times >= there[0]) & (times <= there[-1])]
        lead = np.interp(times, there, lead[present])
        analytic = hilbert(sosfiltfilt(_band_pass(PHASE_BAND, rate), lead))
        wide = sosfiltfilt(_band_pass(MEAN_BAND, rate), lead)
        for index, onset in whole:
            phase = float(np.angle(np.interp(onset, times, analytic), deg=True))
            yield index, phase, np.interp(onset + SECONDS, times, wide)


def _lead_around(night: StoredNight, record: NightRecord, epoch: int) -> tuple[Samples, Samples]:
    """The signal times and samples, a margin wider than an epoch, of the lead staged in it."""
    start = epoch * EPOCH_SECONDS - _MARGIN
    samples, montage = night.samples(start, start + EPOCH_SECONDS + 2 * _MARGIN)
    label = record.stages[min(epoch, len(record.stages) - 1)].lead if record.stages else None
    lead = next((one for one in montage.leads if one.signal.label == label), montage.leads[0])
    positions = night.position(start) + np.arange(len(samples))
    return positions / float(exact_rate(record.info.rate)), lead.extract(samples)


def _covers(times: Samples, onset: float) -> bool:
    first, last = np.searchsorted(times, onset + SECONDS[[0, -1]])
    if first == 0 or last == len(times):
        return False
    return bool(np.diff(times[first - 1 : last + 1]).max() <= _LONGEST_HOLE)


@functools.lru_cache(maxsize=8)
def _band_pass(band: tuple[float, float], rate: float) -> Samples:
    from scipy.signal import butter

    return butter(2, band, "bandpass", fs=rate, output="sos")


def _mean(name: str, sham: bool, traces: Samples) -> MeanEeg:
    count = len(traces)
    error = _rounded(traces.std(axis=0, ddof=1) / np.sqrt(count)) if count > 1 else None
    mean = _rounded(traces.mean(axis=0))
    return MeanEeg(name=name, sham=sham, cues=count, mean=mean, standard_error=error)


def _rounded(values: Samples) -> list[float]:
    """To digits, not decimals, since the unit may be anything."""
    return [float(f"{value:.4g}") for value in values]
