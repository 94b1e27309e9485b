"""A night as the report and the page show it, whether it was stored or staged from a file."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamstage.base.front_end import FrontEnd
from streamstage.base.stages import EPOCH_SECONDS, Quality
from streamstage.features.spectrum import FREQUENCIES
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage, parse_time
from streamstage.report.cues import ReportedCue, reported_cues
from streamstage.report.responses import SECONDS, Responses, measure_responses
from streamstage.report.scalp import StagedLeads
from streamstage.report.spindles import spindle_phase, stored_couplings
from streamstage.report.statistics import (
    EPOCH_MINUTES,
    SleepStatistics,
    probability_table,
    sleep_statistics,
)
from streamstage.store.protocol import Protocol as NightProtocol
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord, Note, Unblind

FORMAT = 1


class Decision(Protocol):
    """What a stage message and a `Stager`'s epoch have in common."""

    @property
    def stage(self) -> str | None: ...
    @property
    def probabilities(self) -> dict[str, float] | None: ...
    @property
    def quality(self) -> str: ...
    @property
    def lead(self) -> str | None: ...
    @property
    def faults(self) -> tuple[str, ...]: ...


class Opening(msgspec.Struct, kw_only=True):
    """The signal time, in seconds, during which a gate was open or would have been."""

    start: float
    end: float | None
    """None where the night holds no closing."""
    sham: bool | None
    """None while the night is blind."""


@dataclass(frozen=True, kw_only=True)
class ReportedNight:
    """Consecutive epochs from signal time 0, and what is known about them."""

    name: str
    bed: str | None = None
    sleeper: str | None = None
    source: str
    channel: str
    rate: float
    unit: str
    model: str
    classes: tuple[str, ...]
    simulated: bool = False
    started: datetime | None
    """By the clock on the wall. A recording's has no time zone, and may be unknown."""
    pace: float = 1.0
    """Seconds on the clock per second of signal, which differs from 1 as a device drifts."""
    epochs: Sequence[Decision]
    spectra: NDArray[np.float16]
    notes: Sequence[Note] = ()
    gate_changes: Sequence[GateMessage] = ()
    cue_messages: Sequence[CueMessage] = ()
    undelivered_messages: Sequence[CueMessage] = ()
    outcomes: Mapping[int, OutcomeMessage] = field(default_factory=dict)
    protocols: Sequence[NightProtocol] = ()
    responses: Responses = field(default_factory=Responses)
    front_ends: Mapping[str, FrontEnd] = field(default_factory=dict)
    """By staged lead, where the night's samples were read."""
    spindle_phase: float | None = None
    """Degrees after the positive peak on the scalp, where the night shows it clearly."""
    corrections: Mapping[int, str] = field(default_factory=dict)
    corrected: bool = False
    """Whether `stages`, and all that follows from them, take the corrections in."""
    blind: bool = False
    unblindings: Sequence[Unblind] = ()

    @property
    def seconds(self) -> float:
        """The signal time at which the last epoch ends."""
        return float(len(self.epochs) * EPOCH_SECONDS)

    def clock(self, onset: float) -> datetime | None:
        """When a signal time was, if the start is known."""
        return self.started and self.started + timedelta(seconds=onset * self.pace)

    @cached_property
    def stages(self) -> list[str | None]:
        """The hypnogram that is reported."""
        used = self.corrections if self.corrected else {}
        return [used.get(index, epoch.stage) for index, epoch in enumerate(self.epochs)]

    @cached_property
    def cues(self) -> list[ReportedCue]:
        """All but `undelivered_cues`, with the phases that they hit where samples were read."""
        cues = reported_cues(self.cue_messages, self.gate_changes, self.stages, self.outcomes)
        phases = self.responses.phases
        return [msgspec.structs.replace(c, phase_hit=phases.get(at)) for at, c in enumerate(cues)]

    @cached_property
    def undelivered_cues(self) -> list[ReportedCue]:
        """No arousal is put down to them."""
        cues = reported_cues(self.undelivered_messages, (), self.stages, self.outcomes)
        return [msgspec.structs.replace(cue, burst=None, lighter=None) for cue in cues]

    @cached_property
    def statistics(self) -> SleepStatistics:
        """Of the time in bed."""
        return sleep_statistics(
            self.stages,
            self.classes,
            notes=self.notes,
            probabilities=probability_table([e.probabilities for e in self.epochs], self.classes),
            reviewed=self.corrections if self.corrected else (),
        )

    @cached_property
    def quality_minutes(self) -> dict[str, float]:
        """Of the whole night, in bed or not."""
        counts = Counter(epoch.quality for epoch in self.epochs)
        return {name: counts[name] * EPOCH_MINUTES for name in get_args(Quality)}

    @cached_property
    def lead_minutes(self) -> dict[str, float]:
        """For how long each lead was staged, the longest first."""
        counts = Counter(epoch.lead or self.channel for epoch in self.epochs if epoch.stage)
        return {lead: count * EPOCH_MINUTES for lead, count in counts.most_common()}

    @cached_property
    def fault_minutes(self) -> dict[str, float]:
        """The length of the epochs that have each fault, the longest first."""
        counts = Counter(fault for epoch in self.epochs for fault in epoch.faults)
        return {fault: count * EPOCH_MINUTES for fault, count in counts.most_common()}

    @cached_property
    def gates(self) -> dict[str, list[Opening]]:
        """Each gate's openings."""
        return _openings(self.gate_changes)


def night_of_record(
    record: NightRecord, *, corrected: bool = True, responses: Responses | None = None
) -> ReportedNight:
    """A stored or running night, which must have been read from its first epoch on."""
    info, record = record.info, record.shown()
    return ReportedNight(
        name=info.id,
        bed=info.bed,
        sleeper=record.sleeper,
        source=info.source,
        channel=info.channel,
        rate=info.rate,
        unit=info.unit,
        model=info.model,
        classes=info.classes,
        simulated=info.simulated,
        started=datetime.fromtimestamp(info.started, timezone(timedelta(seconds=info.utc_offset))),
        pace=_pace(record),
        epochs=record.stages,
        spectra=record.spectra,
        notes=record.notes,
        gate_changes=record.gates,
        cue_messages=record.cues,
        undelivered_messages=record.undelivered,
        outcomes=record.outcomes,
        protocols=record.protocols,
        responses=responses or Responses(),
        corrections=record.corrections,
        corrected=corrected and bool(record.corrections),
        blind=record.blind,
        unblindings=record.unblindings,
    )


def night_of_file(path: Path, *, corrected: bool = True) -> ReportedNight:
    """A stored night with all that its report can show."""
    with StoredNight(path) as stored:
        record = stored.record().shown()
        leads = StagedLeads(stored, record.stages)
        responses = measure_responses(leads, record)
        night = night_of_record(record, corrected=corrected, responses=responses)
        phase = spindle_phase(stored_couplings(leads, night.stages))
        return replace(night, front_ends=leads.front_ends(), spindle_phase=phase)


def _pace(record: NightRecord) -> float:
    if len(record.stages) < 2:
        return 1.0
    last = record.stages[-1]
    pace = (parse_time(last.time) - record.info.started) / last.onset
    return pace if 0.9 < pace < 1.1 else 1.0  # beyond that, someone has set the clock


def _openings(changes: Iterable[GateMessage]) -> dict[str, list[Opening]]:
    gates: dict[str, list[Opening]] = {}
    for change in changes:
        openings = gates.setdefault(change.name, [])
        if openings and openings[-1].end is None:
            openings[-1].end = max(change.onset, openings[-1].start)
        if change.open or change.sham:
            sham = None if change.blind else change.sham
            openings.append(Opening(start=change.onset, end=None, sham=sham))
    return gates


def to_json(night: ReportedNight, *, since: int = 0) -> bytes:
    """The report as JSON, with epochs and cues from epoch `since` on. See docs/report.md."""
    means, start = night.responses.means, since * EPOCH_SECONDS
    return msgspec.json.encode(
        {
            "format": FORMAT,
            "night": _description(night),
            "stages_used": "corrected" if night.corrected else "model",
            "statistics": night.statistics,
            "quality_minutes": night.quality_minutes,
            "lead_minutes": night.lead_minutes,
            "fault_minutes": night.fault_minutes,
            "notes": list(night.notes),
            "gates": night.gates,
            "cues": [cue for cue in night.cues if cue.onset >= start],
            "undelivered_cues": [cue for cue in night.undelivered_cues if cue.onset >= start],
            "protocols": list(night.protocols),
            "front_ends": dict(night.front_ends),
            "spindle_phase": night.spindle_phase,
            "mean_eeg": {"seconds": SECONDS.tolist(), "groups": means} if means else None,
            "blind": night.blind,
            "unblindings": [{"time": one.time, "by": one.by} for one in night.unblindings],
            "frequencies": FREQUENCIES.tolist(),
            "epochs": _epochs(night, since),
        }
    )


def _description(night: ReportedNight) -> dict[str, Any]:
    names = ("name", "bed", "source", "channel", "rate", "unit", "model", "classes", "simulated")
    times = {"started": night.started, "ended": night.clock(night.seconds)}
    return {name: getattr(night, name) for name in (*names, "sleeper")} | {
        name: time and time.isoformat(timespec="milliseconds") for name, time in times.items()
    }


def _epochs(night: ReportedNight, since: int) -> list[dict[str, Any]]:
    spectra = night.spectra[since:].astype(np.float64).round(1)
    return [
        {
            "epoch": index,
            "onset": float(index * EPOCH_SECONDS),
            "stage": epoch.stage,
            "correction": night.corrections.get(index),
            "probabilities": epoch.probabilities,
            "quality": epoch.quality,
            "lead": epoch.lead or night.channel,
            "faults": epoch.faults,
            "spectrum": spectrum.tolist() if np.isfinite(spectrum).all() else None,
        }
        for index, (epoch, spectrum) in enumerate(
            zip(night.epochs[since:], spectra, strict=True), since
        )
    ]
