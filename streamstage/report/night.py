"""A night as the report and the page show it, whether it was stored or staged from a file."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamstage.base.front_end import FrontEnd
from streamstage.base.stages import EPOCH_SECONDS, Quality
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage, parse_time
from streamstage.pipeline.events import Epoch
from streamstage.report.cues import ReportedCue, reported_cues
from streamstage.report.lead_changes import LeadChange, OfLead, lead_changes
from streamstage.report.responses import Responses, measure_responses
from streamstage.report.scalp import StagedLeads
from streamstage.report.spindles import spindle_phase, stored_couplings
from streamstage.report.statistics import (
    EPOCH_MINUTES,
    SleepStatistics,
    probability_table,
    sleep_statistics,
)
from streamstage.report.trust import FigureError, figure_errors
from streamstage.store.protocol import Protocol as NightProtocol
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord, Note, Unblind

if TYPE_CHECKING:
    from streamstage.report.trend import NightSleep


class Decision(OfLead, Protocol):
    """What a stage message and a `Stager`'s epoch have in common."""

    @property
    def stage(self) -> str | None: ...
    @property
    def probabilities(self) -> dict[str, float] | None: ...
    @property
    def quality(self) -> str: ...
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
    scoring: str | None = None
    """The name of a file whose stages, `scored`, are reported in place of the model's."""
    scored: Sequence[str | None] = ()
    blind: bool = False
    unblindings: Sequence[Unblind] = ()
    whole: "NightSleep | None" = None
    """The trend's line that it is, or is a part of."""
    earlier: "Sequence[NightSleep]" = ()
    """The same sleeper's last nights before it."""

    @property
    def has_signal(self) -> bool:
        """A scoring that is reported alone has none, nor a channel or a model."""
        return self.rate > 0

    @property
    def stages_used(self) -> str:
        """Whose they are."""
        return "scored" if self.scoring else "corrected" if self.corrected else "model"

    @property
    def errors(self) -> dict[str, FigureError]:
        """Of its figures against a scorer's, as far as they have been measured for such stages."""
        return {} if self.scoring or self.simulated else figure_errors(self.model)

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
        if self.scoring:
            return list(self.scored)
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
        if self.scoring:
            return sleep_statistics(self.stages, self.classes, notes=self.notes)
        return sleep_statistics(
            self.stages,
            self.classes,
            notes=self.notes,
            probabilities=probability_table([e.probabilities for e in self.epochs], self.classes),
            reviewed=self.corrections if self.corrected else (),
        )

    @cached_property
    def quality_minutes(self) -> dict[str, float]:
        """Of the whole night, in bed or not. From the signal's end to Lights on is a gap."""
        counts = Counter(epoch.quality for epoch in self.epochs)
        minutes = {name: counts[name] * EPOCH_MINUTES for name in get_args(Quality)}
        return minutes | {"gap": minutes["gap"] + self.statistics.unrecorded_minutes}

    @property
    def minutes(self) -> float:
        """The sum of `quality_minutes`."""
        return sum(self.quality_minutes.values())

    def until_lights_on(self) -> "ReportedNight":
        """With epochs without a signal for the time in bed that was not recorded."""
        more = round(self.statistics.unrecorded_minutes / EPOCH_MINUTES)
        return replace(
            self,
            epochs=[*self.epochs, *without_signal(len(self.epochs), more)],
            spectra=np.pad(self.spectra, ((0, more), (0, 0)), constant_values=np.nan),
            scored=[*self.scored, *[None] * more],
        )

    @cached_property
    def lead_changes(self) -> list[LeadChange]:
        """In order."""
        return lead_changes(self.epochs, self.channel)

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


def without_signal(first: int, count: int) -> list[Epoch]:
    """Consecutive epochs that nothing recorded."""
    numbers = range(first, first + count)
    return [Epoch(at, float(at * EPOCH_SECONDS), None, None, "gap") for at in numbers]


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
