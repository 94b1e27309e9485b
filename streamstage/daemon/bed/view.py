"""A bed as every other thread has it: orders with a time limit, and snapshots."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.worker import Result
from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.saved_state import SavedState
from streamstage.daemon.bed.sleep import BedEvents, Sleep
from streamstage.daemon.bed.staging import Staging
from streamstage.daemon.bed.status import Snapshot, Status, WardStatus
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.bed.thread import BedThread
from streamstage.daemon.bed.writer import PATIENCE, Writer
from streamstage.daemon.config import Config
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.messages import EventMessage, Message, StageMessage, StatusMessage
from streamstage.outputs.view import AlarmWish, BedState
from streamstage.store.beliefs import NO_BELIEF, Belief
from streamstage.store.journal import Standing
from streamstage.store.record import Edit, NightRecord, Note

ORDER_SECONDS = 5.0
"""For which an order waits for the bed. A try to connect takes less."""

_MOST_ORDERS = 64
_ALARM_WISHES: dict[AlarmWish, Callable[[SmartAlarm, float], None]] = {
    "dismiss": SmartAlarm.dismiss,
    "snooze": SmartAlarm.snooze,
    "skip": SmartAlarm.skip,
    "rearm": SmartAlarm.rearm,
    "off": SmartAlarm.turn_off,
}


class Shared(NamedTuple):
    """What all beds have from their ward."""

    folder: Path
    sham_nights: ShamNights
    publish: Callable[[Message], None]
    status: Callable[[], WardStatus]
    prepare_alarm: Callable[[str], None]
    """Opens the sound device for this bed's alarm, which may take seconds."""


class Bed:
    """The `BedView` of queries and page. Making it refuses a bed that another daemon records.

    The ward then calls `equip`, `begin` and `stop`.
    """

    resources: Resources

    def __init__(
        self, name: str, connection: Connection, config: Config, shared: Shared, *, same_night: bool
    ) -> None:
        self.name, self.source_claim, self.usable = name, connection.claim, connection.usable
        self._shared, self._live = shared, connection.source.live
        self._saved = SavedState(shared.folder, name)
        storage = Storage(shared.folder, name, beds=len(config.beds))
        self._writer = Writer(storage, self._publish_stage, self._do_chores)
        self._events = BedEvents(name, self._writer)
        self.alarm = SmartAlarm(self._saved, self._note, self._events.announce)
        self.status = Status(self._writer, config.alert, shared.status)
        self._thread = BedThread(name, connection, self._saved, self._writer)
        try:
            self.claim(live=self._live).result()
        except InputError:
            self._writer.close()
            raise
        connection.keep_to(self._saved.device.fact, same_night=same_night)
        self._thread.start()

    @property
    def snapshot(self) -> Snapshot:
        """The latest, which is a few seconds old at most unless the bed hangs."""
        return self._thread.snapshot

    @property
    def alarm_was_set(self) -> bool:
        """Whether a person has set one, under this daemon or an earlier one."""
        return self._saved.alarm_was_set

    def claim(self, *, live: bool) -> Future[None]:
        """Take the bed in the data folder. The future refuses one that another daemon has."""
        return self._writer.ask(lambda: self._writer.storage.claim(live=live))

    def equip(self, resources: Resources, recent: list[Path]) -> None:
        """Take up its night, if one of the `recent` goes on."""
        shared, given = self._shared, (resources, self._writer, self._saved)
        staging = Staging(Nights(*given, shared.sham_nights, shared.publish, live=self._live))
        try:
            staging.resume(recent)
        finally:
            self._thread.equip(staging)
        self._set_alarm(resources)

    def begin(self) -> None:
        """Let it stage."""
        self._thread.begin()

    def change(self, resources: Resources, connection: Connection | None) -> Future[None]:
        """Go on with other settings, and perhaps another source, as soon as the bed can."""
        if connection:
            self.source_claim, self.usable = connection.claim, connection.usable
        self.status.alert = resources.config.alert
        self._set_alarm(resources)
        return self._post(lambda: self._thread.change(resources, connection))

    def stop(self, ending: str | None = None) -> None:
        """Ask it to write what it has and end. With `ending` its night ends, for that reason."""
        self._thread.stop(ending)
        self.alarm.silence(time.time())

    def has_stopped(self, deadline: float) -> bool:
        """Wait for that until a time on the monotonic clock."""
        self._thread.join(max(0.0, deadline - time.monotonic()))
        return not self._thread.is_alive()

    def next_events(self) -> list[EventMessage]:
        """Once a second, from a thread that neither source nor disk can hold up, like the next."""
        snapshot = self.snapshot
        events = list(self._events.take(snapshot.state.status))
        self.alarm.tick(time.time(), self._sleep(snapshot), paused=snapshot.state.status.paused)
        return events

    def next_status(self, *, stopped: bool = False) -> StatusMessage:
        """Under a new number."""
        self.status.count(snapshot := self.snapshot)
        return self.status.state(
            snapshot, self.alarm, self._sleep(snapshot), stopped=stopped
        ).status

    def state(self) -> BedState:
        snapshot = self.snapshot
        return self.status.state(snapshot, self.alarm, self._sleep(snapshot))

    def record(self, since: int = 0) -> NightRecord | None:
        night = self.snapshot.night
        return self._writer.written.so_far(night).record(since) if night else None

    def standing(self, night: str) -> Standing | None:
        info = self.snapshot.night
        shown = info if info and info.id == night else None
        return self._writer.written.so_far(shown).journal.standing if shown else None

    def trace(self, seconds: float) -> Samples:
        with contextlib.suppress(InputError):
            return self._order(lambda: self._thread.staging.trace(seconds), 1.0)
        return np.empty(0)

    def add_note(self, text: str, at: float | None = None, belief: Belief = NO_BELIEF) -> Note:
        when = time.time() if at is None else at
        return _stored(self._order_if(belief, lambda nights: nights.add_note(text, when)))

    def edit(self, edit: Edit, belief: Belief = NO_BELIEF) -> None:
        _stored(self._order_if(belief, lambda nights: nights.edit(edit, belief)))

    def set_sleeper(self, sleeper: str | None, belief: Belief = NO_BELIEF) -> None:
        _stored(self._order_if(belief, lambda nights: nights.set_sleeper(sleeper, belief)))

    def end_night(self, belief: Belief = NO_BELIEF) -> None:
        self._order_if(belief, lambda _: self._thread.end_night())
        self._writer.wait(self._writer.settle(), None)

    def set_paused(self, paused: bool, belief: Belief = NO_BELIEF) -> None:
        self._order_if(belief, lambda _: self._thread.set_paused(paused))
        self._writer.wait(self._writer.settle(), None)

    def set_alarm(self, window: str, zone: str | None = None) -> None:
        self.alarm.set(window, zone, time.time())
        self._prepare_alarm()

    def tell_alarm(self, wish: AlarmWish) -> None:
        _ALARM_WISHES[wish](self.alarm, time.time())
        if wish == "rearm":
            self._prepare_alarm()
        else:
            self._writer.settle()

    def _prepare_alarm(self) -> None:
        saved = self._writer.settle()
        self._post(self._thread.keep_trying)
        opening = functools.partial(self._shared.prepare_alarm, self.name)
        (thread := threading.Thread(target=opening, name="alarm's sound", daemon=True)).start()
        thread.join(ORDER_SECONDS)  # for the reply to say whether there is a device
        self._writer.wait(saved, None)

    def _set_alarm(self, resources: Resources) -> None:
        self.resources = resources
        self.alarm.configure(resources.bed, resources.bell, time.time())

    def _sleep(self, snapshot: Snapshot) -> Sleep:
        return self._events.sleep(snapshot.state.status.night if snapshot.running else None)

    def _publish_stage(self, stage: StageMessage) -> None:
        self._shared.publish(stage)
        self._events.hear(stage)

    def _note(self, text: str, at: float) -> None:
        self._post(functools.partial(self._thread.note, text, at))

    def _do_chores(self) -> None:
        """On the writer's thread."""
        self._saved.save()
        self._shared.sham_nights.save()
        if self._writer.storage.end_requested():
            self._post(self._thread.end_night)

    def _post(self, job: Callable[[], Result]) -> Future[Result]:
        def order() -> Result:
            try:
                return job()
            finally:
                self._thread.show()  # so that the reply can say how the bed now stands

        return self._thread.inbox.post(order)

    def _order_if(self, belief: Belief, job: Callable[[Nights], Result]) -> Result:
        """The bed's own thread checks the night, so that none can end between check and job."""

        def checked() -> Result:
            nights = self._thread.staging.nights
            belief.check_night(nights.current.info.id if nights.current else None)
            return job(nights)

        return self._order(checked)

    def _order(self, job: Callable[[], Result], seconds: float = ORDER_SECONDS) -> Result:
        """One that the bed has not begun in time is withdrawn."""
        if len(self._thread.inbox) < _MOST_ORDERS:
            future = self._post(job)
            if wait([future], seconds).done:
                return future.result()
            if not future.cancel():
                raise InputError(
                    f"The bed {self.name} is slow. It has begun what you asked, and will finish."
                )
        raise InputError(f"The bed {self.name} is held up, so nothing was changed. Try again.")


def _stored(written: Future[Result]) -> Result:
    """The bed goes on while the caller waits for the disk."""
    if not wait([written], PATIENCE).done:
        raise InputError("The disk is slow. That will be stored once it answers.")
    return written.result()
