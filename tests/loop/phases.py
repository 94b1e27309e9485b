"""Judging cues by the phase of the slow wave at which they arrived."""

import csv
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.signal import butter, hilbert, sosfiltfilt

from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.front_end import UNKNOWN
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.loop.slow_waves import SlowWaveTracker
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Cued, Gated
from streamstage.pipeline.plan import Plan
from streamstage.sources.base import SourceOptions

PAUSE = 5.0
STRICT = GateSettings(name="deep", stages=("N3",), open_above=0.8, close_below=0.5, hold=60)
LENIENT = GateSettings(name="deep", stages=("N3",), open_above=0.5, close_below=0.2, hold=30)
"""For an excerpt, since the model is less sure of N3 without the hours before it."""


class Hits(NamedTuple):
    """Mean error and circular SD in degrees, and cues a minute."""

    mean: float
    spread: float
    per_minute: float


def reference(lead, rate):
    """The analytic signal behind a zero-phase second-order 0.5-2 Hz Butterworth filter."""
    wave = sosfiltfilt(butter(2, (0.5, 2), "band", fs=rate, output="sos"), lead - lead.mean())
    return hilbert(wave, next_fast_len(wave.size))[: wave.size]


def hits(onsets, wave, rate, gate, phase=0.0):
    """`wave` is the reference, and `gate` says of each sample whether the gate was open."""
    at = np.interp(np.asarray(onsets) * rate, np.arange(wave.size), wave)
    mean = np.mean(at / np.abs(at)) * np.exp(-1j * np.radians(phase))
    spread = np.sqrt(-2 * np.log(np.abs(mean)))
    return Hits(*np.degrees([np.angle(mean), spread]), 60 * rate * len(onsets) / gate.sum())


def aimed(lead, rate, *, latency=0.1, phase=0.0, size=4096, front_end=UNKNOWN):
    """The times at which a tracker that is always armed would have cues arrive."""
    tracker = SlowWaveTracker(rate, latency=latency, phase=phase, front_end=front_end)
    return np.array(
        [
            (start + used - 1) / rate + ahead
            for start in range(0, lead.size, size)
            for used, ahead in tracker.push(lead[start : start + size], armed=True)
        ]
    )


def allowed(onsets, rate, gate):
    """Those that the gate and the pause let through."""
    kept = [-np.inf]
    for onset in onsets[onsets * rate < gate.size]:
        if gate[int(onset * rate)] and onset - kept[-1] >= PAUSE:
            kept.append(onset)
    return kept[1:]


def montage_of(labels=("EEG",), rate=100, **options):
    return SourceOptions(**options).montage([Channel(one, rate, "uV") for one in labels], "")


def through_pipeline(
    lead, rate, settings, latencies=(0.1,), labels=("EEG",), preview=5, **front_end
):
    """The onsets of a slow-wave cue for each latency, and when their gate was open."""
    cues = [
        CueSettings(name=f"cue{n}", gate=settings.name, on="slow_wave", latency=ahead, pause=PAUSE)
        for n, ahead in enumerate(latencies)
    ]
    plan = Plan(model=load_model(), gates=[settings], cues=cues, preview=preview, bed="bed")
    pipeline = Pipeline(montage_of(labels, rate, **front_end), plan)
    onsets, gate = {ahead: [] for ahead in latencies}, np.zeros(len(lead), bool)
    for event in pipeline.push(Block(lead.reshape(len(lead), -1))) + pipeline.flush():
        if isinstance(event, Cued):
            onsets[event.cue.latency].append(event.firing.onset)
        elif isinstance(event, Gated) and event.change:
            gate[round(event.state.onset * rate) :] = event.state.open
    return onsets, gate


def scored_as(path, rate, size, stages=("N3",)):
    """For each sample of a recording, whether its scorer gave it one of the stages."""
    within = np.zeros(size, bool)
    with path.with_suffix(".hypnogram.csv").open() as file:
        for row in csv.DictReader(file):
            within[round(float(row["onset"]) * rate) :] = row["stage"] in stages
    return within
