"""The EEG around a night's cues: the phase that each hit, and the mean after real and sham ones."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.report.scalp import StagedLeads, on_scalp
from streamstage.signal.quality import LARGEST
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
    """The scalp's EEG at `SECONDS` around the real, or the sham, cues of one name."""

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


class Response(NamedTuple):
    """On the scalp, around one cue."""

    phase: float | None
    """In degrees. None in an epoch with a pulse wave."""
    trace: Samples
    """At `SECONDS`."""


def measure_responses(leads: StagedLeads, record: NightRecord) -> Responses:
    """Of a whole record as a person may see it. A blind one gets no means."""
    phases, traces, blind = {}, defaultdict(list), record.blind
    for index, (phase, trace) in responses_at(leads, list(map(record.true_onset, record.cues))):
        cue = record.cues[index]
        if cue.phase is not None and phase is not None:
            phases[index] = phase
        if not blind:
            traces[cue.name, cue.sham].append(trace)
    return Responses(phases, [_mean(*key, np.array(traces[key])) for key in sorted(traces)])


def circular_statistics(degrees: Sequence[float]) -> tuple[float, float]:
    """The mean direction and the circular standard deviation, in degrees."""
    resultant = np.exp(1j * np.radians(degrees)).mean()
    spread = np.sqrt(2 * abs(np.log(np.clip(abs(resultant), 1e-12, 1))))
    return float(np.angle(resultant, deg=True)), float(np.degrees(spread))


def responses_at(leads: StagedLeads, onsets: Sequence[float]) -> Iterator[tuple[int, Response]]:
    """Each with the place of its onset. An onset beside a hole or an end is left out."""
    for epoch, pairs in groupby(enumerate(onsets), lambda pair: int(pair[1] // EPOCH_SECONDS)):
        times, lead, rate, front_end = leads.around(epoch, _MARGIN)
        present = np.abs(lead) < LARGEST
        there = times[present]
        if not (whole := [(index, onset) for index, onset in pairs if _covers(there, onset)]):
            continue
        times = times[(times >= there[0]) & (times <= there[-1])]
        analytic, wide = _filtered(np.interp(times, there, lead[present]), rate, front_end)
        for index, onset in whole:
            phase = round(float(np.angle(np.interp(onset, times, analytic), deg=True)), 1)
            trace = np.interp(onset + SECONDS, times, wide)
            yield index, Response(None if leads.has_pulse(epoch) else phase, trace)


def _filtered(lead: Samples, rate: float, front_end: FrontEnd) -> tuple[np.ndarray, Samples]:
    """The slow wave's analytic signal, and the EEG in `MEAN_BAND`."""
    from scipy.signal import hilbert, sosfiltfilt

    lead = on_scalp(lead, rate, front_end)
    slow, wide = (sosfiltfilt(_band_pass(band, rate), lead) for band in (PHASE_BAND, MEAN_BAND))
    return hilbert(slow), wide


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
