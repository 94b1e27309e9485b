"""A night without its raw samples: what the page, the report and the export show."""

import bisect
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.messages import (
    CueMessage,
    GateMessage,
    OutcomeMessage,
    StageMessage,
    masked,
    parse_time,
)
from streamstage.store.protocol import Protocol

_Blindable = TypeVar("_Blindable", GateMessage, CueMessage, OutcomeMessage)


class NightInfo(msgspec.Struct, frozen=True, kw_only=True):
    """What is fixed when a night begins."""

    id: str
    bed: str
    started: float
    """Unix time of the first sample."""
    utc_offset: float
    """Seconds by which local time was ahead of UTC at the start."""
    source: str
    channel: str
    rate: float
    """That the source proved to have."""
    unit: str
    """`uV`, or empty where it is unknown."""
    limits: tuple[float, float] | None
    classes: tuple[str, ...]
    model: str
    simulated: bool = False
    declared_rate: float | None = None
    """What the source declared, where that is not `rate`."""
    imported: str | None = None
    """A digest of the recording that `import` made it from."""

    @property
    def local_start(self) -> datetime:
        """What the clock beside the bed showed at the first sample."""
        return datetime.fromtimestamp(self.started + self.utc_offset, UTC).replace(tzinfo=None)


class Note(msgspec.Struct, frozen=True, kw_only=True):
    """Something a person wrote down, such as `Lights off`."""

    time: str
    onset: float
    """Signal time, in seconds."""
    text: str
    id: int = 0
    """Counts from 1 in each night. 0 in a note that is not stored yet."""

    @property
    def second(self) -> float:
        """Unix time to the nearest second, or a note of 08:54:00 could be shown as 08:53."""
        return float(round(parse_time(self.time)))


class ChangeNote(msgspec.Struct, frozen=True, kw_only=True, tag="change_note"):
    """Give a note another text, another signal time, or both."""

    id: int
    text: str | None = None
    onset: float | None = None
    time: str | None = None
    """The same moment by the night's clock, which drifts against signal time. Either will do."""


class RemoveNote(msgspec.Struct, frozen=True, kw_only=True, tag="remove_note"):
    id: int


class Correct(msgspec.Struct, frozen=True, kw_only=True, tag="correct"):
    """A person confirms or changes an epoch's stage. None takes that back."""

    epoch: int
    stage: str | None


class SetSleeper(msgspec.Struct, frozen=True, kw_only=True, tag="set_sleeper"):
    sleeper: str | None


class Unblind(msgspec.Struct, frozen=True, kw_only=True, tag="unblind"):
    """Somebody asks to see which cues were real."""

    time: str
    by: str
    """Who asked, and where: such as `ada, with report --unblind`."""


Edit = ChangeNote | RemoveNote | Correct | SetSleeper | Unblind
"""What a person may do to a night, running or stored, besides adding a `Note`."""


@dataclass(frozen=True)
class NightRecord:
    """A night from some epoch on, with all of its notes, gate changes, cues and edits."""

    info: NightInfo
    stages: list[StageMessage]
    spectra: NDArray[np.float16]
    """A row of `features.spectrum.display_spectrum` per stage message; NaN without a stage."""
    notes: list[Note]
    gates: list[GateMessage]
    """Changes only, without the renewals of leases."""
    cues: list[CueMessage] = field(default_factory=list)
    corrections: dict[int, str] = field(default_factory=dict)
    """The stage that a person confirmed or chose, by epoch."""
    sleeper: str | None = None
    unblindings: list[Unblind] = field(default_factory=list)
    skipped: int = 0
    """The number of epochs before those in `stages`."""
    outcomes: dict[int, OutcomeMessage] = field(default_factory=dict)
    """By the cue's `seq`. A cue has none if an older streamstage gave it, or a crash followed."""
    protocols: list[Protocol] = field(default_factory=list)
    undelivered: list[CueMessage] = field(default_factory=list)
    """The cues that `shown` has taken out of `cues`."""

    @property
    def epochs(self) -> int:
        """Of the whole night."""
        return self.skipped + len(self.stages)

    @property
    def blind(self) -> bool:
        """Whether real and sham must be hidden from people."""
        marked = any(gate.blind for gate in self.gates)
        marked |= any(cue.blind for cue in self.cues + self.undelivered)
        marked |= any(protocol.blind and protocol.gates for protocol in self.protocols)
        return marked and not self.unblindings

    def shown(self) -> "NightRecord":
        """As a person may see it: masked while it is blind, and with undelivered cues apart."""
        # All are masked or none, since a cue would give its gate away, and a gate its cues.
        blind = self.blind
        gates = [_seen(gate, blind) for gate in self.gates]
        cues = [_seen(cue, blind) for cue in (*self.cues, *self.undelivered)]
        outcomes = {seq: _seen(outcome, blind) for seq, outcome in self.outcomes.items()}
        missed = {seq for seq, outcome in outcomes.items() if outcome.outcome != "delivered"}
        return replace(
            self,
            gates=_without_repeats(gates) if blind else gates,
            cues=[cue for cue in cues if cue.seq not in missed],
            undelivered=[cue for cue in cues if cue.seq in missed],
            outcomes=outcomes,
            protocols=[one.masked() if blind else one for one in self.protocols],
        )

    def true_onset(self, cue: CueMessage) -> float:
        """The signal time at which a cue began, or was meant to where that is not known."""
        outcome = self.outcomes.get(cue.seq)
        return round(cue.onset + outcome.delay, 6) if outcome and outcome.delay else cue.onset

    def hypnogram(self, *, corrected: bool = True) -> list[str | None]:
        """The stage of each of `stages`: a person's where there is one, unless told otherwise."""
        corrections = self.corrections if corrected else {}
        return [corrections.get(message.epoch, message.stage) for message in self.stages]

    def time_at(self, onset: float) -> float:
        """The Unix time of a signal time, by the nearest epoch, since a device's clock drifts."""
        if not self.stages:
            return self.info.started + onset
        index = int(onset // EPOCH_SECONDS) - self.skipped
        near = self.stages[max(0, min(index, len(self.stages) - 1))]
        return parse_time(near.time) + onset - near.onset

    def onset_at(self, unix: float) -> float:
        """The inverse of `time_at`."""
        if not self.stages:
            return unix - self.info.started
        later = bisect.bisect(self.stages, unix, key=lambda stage: parse_time(stage.time))
        near = self.stages[max(0, later - 1)]
        return near.onset + unix - parse_time(near.time)


def _seen(message: _Blindable, blind: bool) -> _Blindable:
    return masked(msgspec.structs.replace(message, blind=blind))


def _without_repeats(gates: list[GateMessage]) -> list[GateMessage]:
    """A masked gate that opens while it is open would show where real and sham changed places."""
    kept, is_open = [], dict[str, bool]()
    for gate in gates:
        if not (gate.open and is_open.get(gate.name)):
            kept.append(gate)
        is_open[gate.name] = gate.open
    return kept
