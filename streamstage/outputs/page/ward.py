"""Every bed at a glance, at a cost that grows neither with the night nor with the viewers."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from streamstage.messages import GateMessage, masked
from streamstage.outputs.view import BedState, BedView

RECENT_EPOCHS = 240
SHARED_SECONDS = 0.25


@dataclass
class _Course:
    """What a bed's card shows of its night, kept up epoch by epoch."""

    bed: BedView
    night: str | None
    epochs: int = 0
    held: int = 0
    """Epochs for which the latest stage has lasted."""
    recent: list[str | None] = field(default_factory=list)

    def add(self, stage: str | None) -> None:
        self.held = self.held + 1 if self.recent[-1:] == [stage] else 1
        self.epochs += 1
        self.recent.append(stage)
        del self.recent[:-RECENT_EPOCHS]


class Ward:
    """Summarises the beds. Viewers who ask within a quarter of a second share one answer."""

    def __init__(self, beds: Mapping[str, BedView] | None, *, has_token: bool = False) -> None:
        self.beds = {} if beds is None else beds
        self._about = {"stored_only": beds is None, "has_token": has_token}
        self._courses: dict[str, _Course] = {}
        self._answer = b""
        self._expires = 0.0

    def to_json(self) -> bytes:
        """Each bed's state and the last two hours of its stages."""
        if time.monotonic() >= self._expires:
            beds = dict(self.beds.items())
            summaries = [self._summary(name, bed) for name, bed in beds.items()]
            self._courses = {name: self._courses[name] for name in beds}
            self._answer = msgspec.json.encode({"beds": summaries} | self._about)
            self._expires = time.monotonic() + SHARED_SECONDS
        return self._answer

    def forget(self) -> None:
        """Make the next answer a fresh one."""
        self._expires = 0.0

    def bed_with(self, night: str) -> BedView | None:
        """The bed whose current night this is."""
        return next((bed for bed in self.beds.values() if bed.state().status.night == night), None)

    def _summary(self, name: str, bed: BedView) -> dict[str, Any]:
        state = bed.state()
        course = self._follow(name, bed, state)
        standing = bed.standing(state.status.night) if state.status.night else None
        if not (standing and standing.unblindings):
            gates = [_masked_gate(gate) for gate in state.gates]
            state = replace(state, gates=gates, cue=state.cue and masked(state.cue))
        # The status names the next sleeper once a night is over, but the page still shows it.
        sleeper = standing.sleeper if standing else state.status.sleeper
        shown = {"name": name, "sleeper": sleeper, "held": course.held, "recent": course.recent}
        return asdict(state) | shown

    def _follow(self, name: str, bed: BedView, state: BedState) -> _Course:
        """Catch up to the stage in `state`, and no further: the bed goes on meanwhile."""
        course = self._courses.get(name)
        if course is None or course.bed is not bed or course.night != state.status.night:
            course = self._courses[name] = _Course(bed, state.status.night)
        behind = state.stage.epoch + 1 - course.epochs if state.stage else 0
        record = bed.record(course.epochs) if behind > 0 else None
        if record and record.info.id == course.night:
            for message in record.stages[:behind]:
                course.add(message.stage)
        return course


def _masked_gate(gate: GateMessage) -> GateMessage:
    """Only a real opening has a lease, so the number and times of its renewals would tell."""
    if not gate.blind:
        return gate
    shown = masked(gate)
    return replace(shown, seq=0, time="", onset=0.0, reason="held" if shown.open else shown.reason)
