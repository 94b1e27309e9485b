"""What a bed's published stages say of its sleeper, and the events that come of that."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.daemon.bed.writer import Writer
from streamstage.loop.sleep_periods import FORGETS_AFTER, SleepPeriods
from streamstage.messages import (
    Event,
    EventMessage,
    StageMessage,
    StatusMessage,
    format_time,
    parse_time,
)

_RECENT = 5
_OLD = (FORGETS_AFTER + 1) * EPOCH_SECONDS  # from an epoch's start
_DISK_SECONDS = 1.5
"""For which an alarm's event waits until the alarm is saved, so that a restart repeats none."""


class Sleep(NamedTuple):
    """A night as of its latest stage. Any thread may read it."""

    night: str | None = None
    recent: tuple[StageMessage, ...] = ()
    asleep: bool | None = None
    has_slept: bool = False


class BedEvents:
    """Any thread may call `hear`, `announce` and `sleep`. Only the status thread calls `take`.

    A stage is published once, so a restart finds the earlier ones stored and announces none again.
    """

    def __init__(self, bed: str, writer: Writer) -> None:
        self._writer = writer
        self._bed, self._periods, self._sleep = bed, SleepPeriods(), Sleep()
        self._stages: deque[StageMessage] = deque()
        self._of_alarm: deque[tuple[Event, float, Future[None]]] = deque()
        self._announced = False
        """Whether the last word was that the sleeper fell asleep."""
        self._counts: dict[str | None, int] = {}

    def hear(self, stage: StageMessage) -> None:
        """Take a stage that was published."""
        self._stages.append(stage)

    def announce(self, name: Event, at: float) -> None:
        """Take an event of the alarm, which happened at Unix time `at`."""
        self._of_alarm.append((name, at, self._writer.settle()))

    def sleep(self, night: str | None) -> Sleep:
        """Of the running night. Nothing is known once its stages have stopped for some minutes."""
        sleep = self._sleep
        return (
            sleep if night and sleep.night == night and not _is_old(sleep.recent[-1]) else Sleep()
        )

    def take(self, status: StatusMessage) -> Iterator[EventMessage]:
        """The events since the last call. `status` is the bed's, with its night's first `seq`."""
        for _ in range(len(self._stages)):
            stage = self._stages.popleft()
            self._follow(stage)
            # Of a backlog, only where it ends is news.
            if self._periods.in_period != self._announced and not _is_old(stage):
                self._announced = self._periods.in_period
                name: Event = "fell_asleep" if self._announced else "woke_up"
                at = parse_time(stage.time) + EPOCH_SECONDS
                onset = float(self._periods.since * EPOCH_SECONDS)
                yield self._message(name, at, stage.night, status, onset)
        while self._of_alarm:
            name, at, saved = self._of_alarm[0]
            if not saved.done() and 0 <= time.time() - at < _DISK_SECONDS:
                break
            self._of_alarm.popleft()
            yield self._message(name, at, status.night, status)

    def _follow(self, stage: StageMessage) -> None:
        recent = self._sleep.recent
        if (stage.night, stage.epoch) != (self._sleep.night, self._periods.epochs):
            stored, self._periods = self._writer.written.night, SleepPeriods()
            earlier = stored.record().stages if stored and stored.info.id == stage.night else []
            recent = tuple(earlier[: stage.epoch])
            for epoch in range(stage.epoch):
                self._periods.add(recent[epoch].probabilities if epoch < len(recent) else None)
            if stage.night != self._sleep.night:
                self._announced = self._periods.in_period
        self._periods.add(stage.probabilities)
        periods, recent = self._periods, (*recent, stage)[-_RECENT:]
        self._sleep = Sleep(stage.night, recent, periods.asleep, periods.has_slept)

    def _message(
        self,
        name: Event,
        at: float,
        night: str | None,
        status: StatusMessage,
        onset: float | None = None,
    ) -> EventMessage:
        # An earlier daemon sent fewer events in this night than statuses.
        seq = self._counts.get(night, status.seq if night == status.night else 0)
        self._counts[night] = seq + 1
        return EventMessage(
            bed=self._bed, night=night, seq=seq, time=format_time(at), name=name, onset=onset
        )


def _is_old(stage: StageMessage) -> bool:
    return time.time() - parse_time(stage.time) > _OLD
