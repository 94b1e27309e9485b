"""What a stretch of signal says about the night to come.

Hum, noise and clipping are judged by the measurements and limits that give an epoch its quality.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples, Signal
from streamstage.base.front_end import FrontEnd
from streamstage.doctor.electrodes import electrode_findings, judge_all, soundest_lead
from streamstage.doctor.finding import Finding, Verdict
from streamstage.doctor.listening import Heard
from streamstage.doctor.polarity import front_end_findings
from streamstage.signal import quality
from streamstage.signal.conditioning import NATIVE_RATE
from streamstage.signal.epochs import EpochCutter
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.repair.glitches import LONGEST_FILL, blank_glitches
from streamstage.signal.repair.interference import Interference
from streamstage.signal.repair.wild import blank_wild

SHORTEST_SECONDS = 4
_USUAL_MICROVOLTS = (3.0, 200.0)
_HIGHEST_HARMLESS_CORNER = 0.5
_FEWEST_SLOW_WAVES = -2.0  # dB; docs/devices.md has the measurements
_LOW_BATTERY = 0.5


class _Levels(NamedTuple):
    rms: float
    hum_50: float
    """Like `hum_60` and `noise`, as a multiple of `rms`."""
    hum_60: float
    noise: float
    slow_waves: float


def examine(heard: Heard) -> Iterator[Finding]:
    """Rate, loss, electrodes, contact, clipping, amplitude, hum, noise, slow waves and battery."""
    if heard.interruption:
        yield Finding("problem", "Connection", f"The source stopped: {heard.interruption}.")
    rate = heard.montage.rate
    present = (np.abs(heard.samples) < quality.LARGEST).any(axis=1)
    if (seconds := present.sum() / rate) < SHORTEST_SECONDS:
        text = f"Only {seconds:.1f} s of samples came, which is too little to judge."
        yield Finding("problem", "Signal", text)
        return
    yield _rate(heard)
    yield _loss(1 - present.mean(), heard.bad_packets)
    judged = judge_all(heard)
    yield from electrode_findings(heard, judged)
    lead = heard.montage.leads[soundest_lead(heard, judged)]
    undone = heard.montage.front_end(lead.indices).only("declared", "stated")
    high_pass = heard.high_pass if undone.high_pass_basis == "unknown" else None
    samples, cutter = lead.extract(heard.samples), EpochCutter(rate)
    pieces = np.array_split(samples, -(-len(samples) // cutter.boundary(1)))
    qualities = [quality.judge(piece, rate, lead.signal.limits)[0] for piece in pieces]
    yield _contact(
        float(np.mean(heard.detached & lead.bits > 0)), qualities.count("flat") / len(pieces)
    )
    yield _clipping(samples, lead.signal, present.sum(), qualities.count("railed") / len(pieces))
    usable = [one for one, kind in zip(pieces, qualities, strict=True) if kind in ("good", "noisy")]
    if measured := [_measure(piece, rate, undone) for piece in usable]:
        levels = _Levels(*np.median(measured, axis=0))
        yield _amplitude(levels.rms, lead.signal.unit)
        yield _hum(levels, rate)
        yield _noise(levels.noise)
        yield _slow_waves(levels.slow_waves, high_pass)
    elif high_pass:
        yield _slow_waves(0.0, high_pass)
    yield from front_end_findings(heard)
    if heard.battery is not None:
        low = heard.battery < _LOW_BATTERY
        text = f"{heard.battery:.0%}." + (" Charge it before the night." if low else "")
        yield Finding("warning" if low else "ok", "Battery", text)


def true_rate(arrivals: list[tuple[float, int]]) -> float | None:
    """Samples a second by this computer's clock, or None with under 3 s to go by.

    Delivery can be late but never early, so the slope is taken between the promptest arrival
    of the first third and that of the last. Bursts and an opening backlog then do no harm.
    """
    if len(arrivals) < 4 or arrivals[-1][0] - arrivals[0][0] < 3:
        return None
    times, counts = np.array(arrivals).T
    third = (times[-1] - times[0]) / 3
    early, late = times <= times[0] + third, times >= times[-1] - third
    first, last = 0, -1
    for _ in range(3):
        rate = (counts[last] - counts[first]) / (times[last] - times[first])
        delay = times - counts / rate
        first, last = (int(np.argmin(np.where(part, delay, np.inf))) for part in (early, late))
    return float((counts[last] - counts[first]) / (times[last] - times[first]))


def _rate(heard: Heard) -> Finding:
    if heard.warning:
        return Finding("warning", "Rate", heard.warning)
    nominal, true = heard.montage.signal.rate, true_rate(heard.arrivals)
    if true is None:
        return Finding("ok", "Rate", f"{nominal:g} Hz as stated; not checked against the clock.")
    text = f"{true:.1f} Hz by this computer's clock, and {nominal:g} Hz as stated."
    error = abs(true / nominal - 1)
    if error <= 0.015:
        return Finding("ok", "Rate", text)
    text += " Every rhythm will seem shifted: give the true rate with --rate, or mend the sender."
    if true > 1.5 * nominal:
        return Finding("warning", "Rate", f"{text} If this is a fast replay, all is well.")
    return Finding("warning" if error < 0.1 else "problem", "Rate", text)


def _grade(share: float, warning: float, problem: float) -> Verdict:
    return "problem" if share > problem else "warning" if share > warning else "ok"


def _loss(share: float, bad_packets: int) -> Finding:
    if not share and not bad_packets:
        return Finding("ok", "Loss", "No samples were lost.")
    verdict = _grade(share, 0.01, quality.DAMAGED_SHARE)
    text = f"{share:.2%} of the samples were lost"
    text += f"; damaged packets: {bad_packets}." if bad_packets else "."
    remedy = " Bring the receiver closer, away from Wi-Fi and USB 3 devices, or check the cable."
    return Finding(verdict, "Loss", text if verdict == "ok" else text + remedy)


def _contact(detached: float, flat: float) -> Finding:
    if detached:
        text = (
            f"The device reported no contact for {detached:.0%} of the time. "
            "Clean the skin, and seat the electrodes and the reference again."
        )
        return Finding(_grade(detached, 0, 0.5), "Contact", text)
    if flat:
        text = (
            f"The signal is flat for {flat:.0%} of the time, and gets no stage there. "
            "Check the leads, or choose the channel that they are on with --channel."
        )
        return Finding(_grade(flat, 0, 0.5), "Contact", text)
    return Finding(
        "ok", "Contact", "The device reported no loose electrode, and the signal is not flat."
    )


def _clipping(samples: Samples, signal: Signal, present: int, railed: float) -> Finding:
    low, high = signal.limits or (-np.inf, np.inf)
    share = np.count_nonzero((samples <= low) | (samples >= high)) / present
    remedy = "An electrode is loose, the gain is too high, or this channel is not wired."
    if railed:
        text = f"The signal is railed for {railed:.0%} of the time, and gets no stage there."
        return Finding(_grade(railed, 0, 0.5), "Clipping", f"{text} {remedy}")
    if not share:
        return Finding("ok", "Clipping", "None.")
    text = f"{share:.2%} of the samples are at the limits of the converter."
    if share <= 0.01:
        return Finding("ok", "Clipping", text)
    return Finding("warning", "Clipping", f"{text} {remedy}")


def _measure(raw: Samples, rate: float, undone: FrontEnd) -> _Levels:
    """The levels of at most one epoch, mirrored to a whole one for the pipeline's filters."""
    raw = raw.copy()
    blank_glitches(raw, round(LONGEST_FILL * rate))
    blank_wild(raw)
    raw = Interference(rate).remove(raw).samples
    quality.bridge(raw, np.nan)
    whole = np.pad(raw, (0, EpochCutter(rate).boundary(1) - len(raw)), "symmetric")
    track = LeadSignal(rate, front_end=undone)
    signal = track.condition(whole)[0][: round(len(raw) / rate * NATIVE_RATE)]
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
        text = f"{rms:.3g} RMS, in a unit that is not known. The default model needs none."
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


def _noise(share: float) -> Finding:
    text = f"Broadband noise is {share:.0%} of the signal"
    if share <= quality.NOISE_LIMIT:
        return Finding("ok", "Noise", f"{text}.")
    remedy = "Relax the jaw and forehead; if it stays, check the electrodes and the gain."
    return Finding("warning", "Noise", f"{text}: epochs will be marked noisy. {remedy}")


def _slow_waves(decibels: float, high_pass: float | None) -> Finding:
    harm = "the slow waves that N3 (deep sleep) needs, so expect too little N3."
    if high_pass and high_pass > _HIGHEST_HARMLESS_CORNER:
        text = f"The device's own high-pass, at about {high_pass:g} Hz, removes much of {harm}"
        return Finding("warning", "Slow waves", f"{text} --high-pass {high_pass:g} undoes it.")
    if decibels < _FEWEST_SLOW_WAVES:
        text = (
            f"There is little below 1 Hz. A high-pass in the device or its program probably "
            f"removes {harm} If it can be set, choose {_HIGHEST_HARMLESS_CORNER} Hz or less. "
            "Otherwise give its corner with --high-pass, and it is undone."
        )
        return Finding("warning", "Slow waves", text)
    return Finding("ok", "Slow waves", "They come through.")
