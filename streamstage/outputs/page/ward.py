"""Every bed at a glance, at a cost that grows neither with the night nor with the viewers."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from streamstage.outputs.view import BedState, BedView

RECENT_EPOCHS = 240
SHARED_SECONDS = 0.25


@dataclass
class _Course:
    """What a bed's card shows of its night, kept up epoch by epoch."""

    night: str | None = None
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

    def __init__(self, beds: Mapping[str, BedView]) -> None:
        self._beds = beds
        self._courses: dict[str, _Course] = {}
        self._answer = b""
        self._expires = 0.0

    def to_json(self) -> bytes:
        """Each bed's state and the last two hours of its stages."""
        if time.monotonic() >= self._expires:
            beds = [self._summary(name, bed) for name, bed in self._beds.items()]
            self._answer = msgspec.json.encode({"beds": beds})
            self._expires = time.monotonic() + SHARED_SECONDS
        return self._answer

    def forget(self) -> None:
        """Make the next answer a fresh one."""
        self._expires = 0.0

    def _summary(self, name: str, bed: BedView) -> dict[str, Any]:
        state = bed.state()
        course = self._follow(name, bed, state)
        extras = {"name": name, "held": course.held, "recent": course.recent}
        return msgspec.structs.asdict(state) | extras

    def _follow(self, name: str, bed: BedView, state: BedState) -> _Course:
        """Catch up to the stage in `state`, and no further: the bed goes on meanwhile."""
        course = self._courses.get(name)
        if course is None or course.night != state.status.night:
            course = self._courses[name] = _Course(state.status.night)
        behind = state.stage.epoch + 1 - course.epochs if state.stage else 0
        record = bed.record(course.epochs) if behind > 0 else None
        if record and record.info.id == course.night:
            for message in record.stages[:behind]:
                course.add(message.stage)
        return course
