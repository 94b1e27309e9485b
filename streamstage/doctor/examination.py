"""What a stretch of signal says about the night to come.

Hum, noise and clipping are judged by the measurements and limits that give an epoch its quality.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples, Signal
from streamstage.base.channels import Channel, Lead
from streamstage.base.front_end import FrontEnd
from streamstage.doctor.delivery import SHORTEST_SECONDS, delivery_findings
from streamstage.doctor.electrodes import best_lead, electrode_findings, judge_all
from streamstage.doctor.finding import Finding, grade
from streamstage.doctor.front_end import (
    fast_wave_finding,
    noise_finding,
    resolution_findings,
    slow_wave_finding,
)
from streamstage.doctor.listening import Heard
from streamstage.doctor.polarity import polarity_findings
from streamstage.signal import quality
from streamstage.signal.conditioning import NATIVE_RATE
from streamstage.signal.epochs import EpochCutter
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.repair.electrode import mend
from streamstage.signal.repair.interference import Interference

_USUAL_MICROVOLTS = (3.0, 200.0)
_LOW_BATTERY = 0.5


class _Levels(NamedTuple):
    rms: float
    hum_50: float
    """Like `hum_60` and `noise`, as a multiple of `rms`."""
    hum_60: float
    noise: float
    slow_waves: float


def examine(heard: Heard) -> Iterator[Finding]:
    """Delivery, electrodes, contact, clipping, levels, the front end and the battery."""
    yield from (delivery := list(delivery_findings(heard)))
    if delivery[-1].subject == "Signal":
        return
    rate = heard.montage.rate
    present = (np.abs(heard.samples) < quality.LARGEST).any(axis=1)
    judged = judge_all(heard)
    yield from electrode_findings(heard, judged)
    lead = heard.montage.leads[best_lead(heard, judged)]
    samples, cutter = lead.extract(heard.samples), EpochCutter(rate)
    pieces = np.array_split(samples, -(-len(samples) // cutter.boundary(1)))
    qualities = [quality.judge(piece, rate, lead.signal.limits)[0] for piece in pieces]
    yield _contact(
        float(np.mean(heard.detached & lead.bits > 0)), qualities.count("flat") / len(pieces)
    )
    yield _clipping(samples, lead.signal, present.sum(), qualities.count("railed") / len(pieces))
    usable = [one for one, kind in zip(pieces, qualities, strict=True) if kind in ("good", "noisy")]
    yield from _level_findings(heard, lead, usable)
    yield from polarity_findings(heard)
    if heard.battery is not None:
        low = heard.battery < _LOW_BATTERY
        text = f"{heard.battery:.0%}." + (" Charge it before the night." if low else "")
        yield Finding("warning" if low else "ok", "Battery", text)


def _level_findings(heard: Heard, lead: Lead, usable: list[Samples]) -> Iterator[Finding]:
    rate, unit = heard.montage.rate, lead.signal.unit
    undone = heard.montage.front_end(lead.indices).only("declared", "stated")
    if not usable:
        yield from filter(None, [slow_wave_finding(heard, undone, None)])
        yield from resolution_findings(heard, lead, None)
        return
    mended = [_mended(piece, rate) for piece in usable]
    levels = _Levels(*np.median([_measure(piece, rate, undone) for piece in mended], axis=0))
    samples = np.concatenate(mended)
    yield _amplitude(levels.rms, unit)
    yield _hum(levels, rate)
    yield noise_finding(samples, rate, unit, levels.noise, levels.rms)
    yield from resolution_findings(heard, lead, levels.rms)
    yield from filter(None, [slow_wave_finding(heard, undone, samples, levels.slow_waves)])
    yield fast_wave_finding(samples, rate, undone)


def _contact(detached: float, flat: float) -> Finding:
    if detached:
        text = (
            f"The device reported no contact for {detached:.0%} of the time. "
            "Clean the skin, and seat the electrodes and the reference again."
        )
        return Finding(grade(detached, 0, 0.5), "Contact", text)
    if flat:
        text = (
            f"The signal is flat for {flat:.0%} of the time, and gets no stage there. Check the "
            "electrodes and their wires, or choose the channel that they are on with --channel."
        )
        return Finding(grade(flat, 0, 0.5), "Contact", text)
    return Finding(
        "ok", "Contact", "The device reported no loose electrode, and the signal is not flat."
    )


def _clipping(samples: Samples, signal: Signal, present: int, railed: float) -> Finding:
    low, high = signal.limits or (-np.inf, np.inf)
    share = np.count_nonzero((samples <= low) | (samples >= high)) / present
    remedy = "An electrode is loose, the gain is too high, or this channel is not wired."
    if railed:
        text = (
            f"The signal is railed (stuck at the amplifier's limit) for {railed:.0%} of the time, "
            "and gets no stage there."
        )
        return Finding(grade(railed, 0, 0.5), "Clipping", f"{text} {remedy}")
    if not share:
        return Finding("ok", "Clipping", "None.")
    text = f"{share:.2%} of the samples are at the limits of the converter."
    if share <= 0.01:
        return Finding("ok", "Clipping", text)
    return Finding("warning", "Clipping", f"{text} {remedy}")


def _mended(raw: Samples, rate: float) -> Samples:
    raw = Interference(rate).remove(mend(raw[None], Channel("", rate)).samples).samples[0]
    quality.bridge(raw, np.nan)
    return raw


def _measure(raw: Samples, rate: float, undone: FrontEnd) -> _Levels:
    """The levels of at most one epoch, mirrored to a whole one for the pipeline's filters."""
    whole = np.pad(raw, (0, EpochCutter(rate).boundary(1) - len(raw)), "symmetric")
    track = LeadSignal(rate, front_end=undone)
    signal = track.condition(whole[None])[0][0, : round(len(raw) / rate * NATIVE_RATE)]
    rms = float(signal.std())
    at_50, at_60 = quality.hum_rms(raw, rate)
    return _Levels(rms, at_50 / rms, at_60 / rms, quality.noise_ratio(signal), slow_waves(signal))


def slow_waves(conditioned: Samples) -> float:
    """Power density at 0.5 to 0.75 Hz over that at 2 to 4 Hz, in dB, from 4 s frames at 100 Hz."""
    size = min(SHORTEST_SECONDS * NATIVE_RATE, len(conditioned))
    frames = np.lib.stride_tricks.sliding_window_view(conditioned, size)[:: size // 2]
    frames = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(size)
    power = np.median(np.abs(np.fft.rfft(frames)) ** 2, axis=0) + np.finfo(float).tiny
    return float(10 * np.log10(power[2:4].mean() / power[8:17].mean()))


def _amplitude(rms: float, unit: str) -> Finding:
    if not unit:
        text = (
            f"{rms:.3g} RMS, in a unit that is not known. The default model does not need the unit."
        )
        return Finding("ok", "Amplitude", text)
    low, high = _USUAL_MICROVOLTS
    text = f"{rms:.0f} µV RMS" if rms >= 10 else f"{rms:.2g} µV RMS"
    if low <= rms <= high:
        return Finding("ok", "Amplitude", f"{text}, as EEG has.")
    cause = "too small for EEG: the electrodes may touch each other"
    if rms > high:
        cause = "too large for EEG: an electrode may be loose or moving"
    return Finding("warning", "Amplitude", f"{text} is {cause}, or the unit is wrong (--unit).")


def _hum(levels: _Levels, rate: float) -> Finding:
    share, mains = max(zip((levels.hum_50, levels.hum_60), quality.MAINS, strict=True))
    if share < 0.25:
        return Finding("ok", "Mains hum", "Little or none.")
    text = f"At {mains} Hz, {share:.1f} times the size of the EEG"
    remedy = "Check the reference electrode, and move away from chargers and mains cables."
    if share > quality.hum_limit(rate, mains):
        return Finding("warning", "Mains hum", f"{text}: epochs will be marked noisy. {remedy}")
    if share > 1:
        text += ". It is filtered out, but is a sign of poor contact."
        return Finding("warning", "Mains hum", f"{text} {remedy}")
    return Finding("ok", "Mains hum", f"{text}, which does no harm.")
