"""Each electrode and lead of a stretch of signal, judged as they would be in the night."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstage.base import labels
from streamstage.base.stages import STAGEABLE, Fault, Quality
from streamstage.doctor.finding import Finding, Verdict
from streamstage.doctor.listening import Heard
from streamstage.model.guard import load_guard
from streamstage.pipeline.lead_quality import LeadQuality, Reading, Wiring
from streamstage.signal.epochs import EpochCutter

_MUCH = 0.2
_CAUSES: dict[str, str] = {
    "not_eeg": "gives no EEG, only what an open input gives",
    "no_contact": "has no contact, as the device says",
    "railed": "is at the limit of its amplifier",
    "flat": "is flat",
    "gap": "sends no samples",
}
_REPAIRS: dict[Fault, str] = {
    "spikes": (
        "Single samples jump far from their neighbours. They are repaired; check the cable and the "
        "power."
    ),
    "filled_packets": "The source fills lost packets with a constant value. Those stretches are "
    "bridged.",
    "heartbeat": "Heartbeats show in the signal. They are subtracted; another reference may "
    "avoid them.",
    "wild_samples": "Some samples are far beyond any signal. They are bridged; check the sender.",
    "impedance_tone": "A Cyton's impedance test is still on: its current shows as a tone at "
    "31.25 Hz. It is subtracted; switch the test off, or switch the board off and on.",
    "line": "A steady tone shows, from a device nearby or from mains hum that a low rate folds in. "
    "It is subtracted; move chargers, pumps and their cables away, or raise the rate.",
    "pops": "An electrode pops: the signal jumps and drifts back. The pops are subtracted; "
    "moisten or replace the electrode, and fix its cable.",
    "snoring": "Fast activity comes with each breath, as in snoring. It is damped; a reference "
    "farther from the jaw may avoid it.",
    "pulse": "A wave comes with each heartbeat, since an electrode lies over an artery. It is "
    "subtracted; move the electrode by a finger's width.",
    "unrepaired": "The interference is too large or changes too fast to be taken out with "
    "certainty, so epochs will be marked noisy. Remove its cause.",
}
_UNFAMILIAR = (
    "It is unlike the EEG that the model learned from, so epochs will be marked noisy. Look at "
    "the trace for sweat, movement or a device nearby, and declare the amplifier's filters."
)


class Judged(NamedTuple):
    """An electrode or lead in one piece of up to 30 s."""

    quality: Quality
    faults: tuple[Fault, ...]

    @property
    def failure(self) -> str | None:
        """A key of `_CAUSES`. Before the night a doubt is enough, since it costs only a look."""
        if "not_eeg" in self.faults or "doubtful" in self.faults:
            return "not_eeg"
        return None if self.quality in STAGEABLE else self.quality


def judge_all(heard: Heard) -> dict[Wiring, list[Judged]]:
    """Every channel and every lead, piece by piece."""
    montage = heard.montage
    wirings = [*((column,) for column in range(len(montage.channels))), *montage.wiring]
    judged: dict[Wiring, list[Judged]] = {wiring: [] for wiring in wirings}
    leads = LeadQuality(montage, load_guard())
    cutter = EpochCutter(montage.rate, len(montage.channels))

    def windows() -> Iterator[Reading]:
        edges = np.flatnonzero(np.diff(heard.detached)) + 1
        for first, end in itertools.pairwise([0, *edges, len(heard.samples)]):
            for epochs in cutter.cut(heard.samples[first:end], int(heard.detached[first])):
                yield from leads.follow(epochs)
        if not cutter.index:
            yield leads.peek(cutter.latest())

    for reading in windows():
        for wiring, pieces in judged.items():
            verdict = reading.verdict(wiring)
            pieces.append(Judged(verdict.quality, verdict.faults))
    return judged


def best_lead(heard: Heard, judged: dict[Wiring, list[Judged]]) -> int:
    """The first lead that is usable, or else the first."""
    wirings = heard.montage.wiring
    return next((at for at, wiring in enumerate(wirings) if not _fails(judged[wiring])), 0)


def electrode_findings(heard: Heard, judged: dict[Wiring, list[Judged]]) -> Iterator[Finding]:
    """A line for each channel, one for the lead, and one for each kind of repair."""
    montage, chosen = heard.montage, best_lead(heard, judged)
    wiring, watched = montage.wiring[chosen], {at for one in montage.wiring for at in one}
    for column, channel in enumerate(montage.channels):
        pieces = judged[(column,)]
        # An input without a place on the head may simply not be wired.
        worn = column in wiring or (column in watched and labels.has_position(channel.label))
        if not _fails(pieces):
            yield Finding("ok", "Electrode", f"{channel.label} gives EEG.")
        elif worn and (column not in wiring or _fails(judged[wiring])):
            remedy = "Clean the skin, and put this electrode and the reference on again."
            yield Finding("problem", "Electrode", f"{channel.label} {_cause(pieces)}. {remedy}")
        else:
            yield Finding(
                "ok", "Electrode", f"{channel.label} {_cause(pieces)}. Staging does not need it."
            )
    label, pieces = montage.leads[chosen].signal.label, judged[wiring]
    if _fails(pieces):
        text = f"{label} {_cause(pieces)}, and no other lead is usable. There would be no stages."
        yield Finding("problem", "Lead", text)
    else:
        verdict: Verdict = "warning" if chosen else "ok"
        instead = f", in place of {montage.signal.label}" if chosen else ""
        yield Finding(verdict, "Lead", f"{label} would be staged{instead}.")
    for fault, text in _REPAIRS.items():
        if sum(fault in piece.faults for piece in pieces) > 2 * _MUCH * len(pieces):
            yield Finding("warning", "Repair", text)
    if sum("unfamiliar" in piece.faults for piece in pieces) > 2 * _MUCH * len(pieces):
        yield Finding("warning", "Signal", _UNFAMILIAR)


def _fails(pieces: list[Judged]) -> bool:
    """For much of the time, or at the end."""
    failed = [piece.failure is not None for piece in pieces]
    return sum(failed) > max(1, _MUCH * len(failed)) or all(failed[-3:])


def _cause(pieces: list[Judged]) -> str:
    failures = Counter(piece.failure for piece in pieces if piece.failure)
    share = failures.total() / len(pieces)
    return _CAUSES[failures.most_common(1)[0][0]] + (f", {share:.0%} of the time" * (share < 1))
