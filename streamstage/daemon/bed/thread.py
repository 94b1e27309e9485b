"""One bed: the thread that carries blocks from its intake to its keeper."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from streamstage.base.blocks import Block, Samples
from streamstage.base.errors import InputError
from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.baton import Baton
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.status import Status
from streamstage.daemon.berth import Berth, Occupancy
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.messages import Message
from streamstage.outputs.view import BedState
from streamstage.store.edits import checked_sleeper
from streamstage.store.record import Edit, NightRecord, Note, SetSleeper

log = logging.getLogger(__name__)

GATE_SILENCE = 1.5
"""Seconds without samples that close the gates. Some outlets push only once a second."""
REST = 0.5
"""Seconds between reads where nothing is urgent, since each waking costs more than its samples."""

_RETRY_SECONDS = 0.5
_PATIENCE = 5.0
_WATCHED_REST = 0.125  # while a page draws its signal

_BATON = Baton()

Result = TypeVar("Result")


class Bed:
    """Nothing that its source does leaves its thread. It is the `BedView` of queries and page."""

    def __init__(
        self, berth: Berth, kit: Resources, turns: ShamNights, publish: Callable[[Message], None]
    ) -> None:
        self.name, self.berth, self.intake, self.kit = kit.bed.name, berth, berth.intake, kit
        self.keeper = Nights(kit, berth.shelf, turns, publish=publish, sleeper=self._next_sleeper)
        self.health = Status(self.name, self.intake, self.keeper, kit.config.alert)
        self.health.paused = self._occupancy.paused
        self.heartbeat = time.monotonic()
        # Beds that wake together keep the processor's cache warm.
        self._ticked = self.heartbeat // 1
        self.thread = threading.Thread(target=self._run, name=f"bed {self.name}", daemon=True)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._silent, self._watched = True, -math.inf
        self._last_word: str | None = None
        self._set_alarm()

    def stop(self, ending: str | None = None) -> None:
        """Ask the thread to write what it has and end. With `ending` its night ends, for that."""
        self._last_word = ending
        self._stop.set()
        if alarm := self.health.alarm:
            alarm.silence(time.time())

    def refit(self, kit: Resources) -> None:
        """Go on with other settings. The bed's thread takes them up between two reads."""
        self.kit, self.health.alert = kit, kit.config.alert
        self._set_alarm()

    def keep_time(self) -> None:
        """Once a second, from a thread that neither source nor disk can hold up."""
        if alarm := self.health.alarm:
            self.berth.stay_for_alarm()
            night = self.keeper.running
            stage = night.recorder.last_stage() if night else None
            alarm.tick(time.time(), stage, paused=self.health.paused)

    def state(self) -> BedState:
        night = self.keeper.current
        return BedState(
            status=self.health.status(),
            classes=self.keeper.kit.model.classes,
            stage=night.recorder.last_stage() if night else None,
            preview=night.preview if night else None,
            gates=list(night.gates.values()) if night else [],
            cue=night.cue if night else None,
        )

    def record(self, since: int = 0) -> NightRecord | None:
        night = self.keeper.current
        return night.recorder.record(since) if night else None

    def trace(self, seconds: float) -> Samples:
        self._watched = time.monotonic()
        with contextlib.suppress(InputError), self._borrowed(0.1):
            return self.keeper.trace(seconds)
        return np.empty(0)

    def add_note(self, text: str, at: float | None = None) -> Note:
        at = time.time() if at is None else at
        return self._written(lambda: self.keeper.add_note(text, at))

    def edit(self, edit: Edit) -> None:
        self._written(lambda: self.keeper.edit(edit))

    def end_night(self) -> None:
        with self._borrowed(_PATIENCE):
            self.keeper.dismiss()

    def set_paused(self, paused: bool) -> None:
        with self._borrowed(_PATIENCE):
            if paused == self.health.paused:
                return
            self.berth.occupancy.fact = replace(self._occupancy, paused=paused)
            self.health.expect(paused=paused)
            if paused:
                self.keeper.fall_silent(broken=True)  # or what is held back would begin a night
                self.keeper.dismiss("its bed was paused")
        log.info("%s: %s", self.name, "paused" if paused else "expecting a sleeper")

    def set_sleeper(self, sleeper: str | None) -> None:
        if self.keeper.running:
            self.edit(SetSleeper(sleeper=sleeper))
        else:
            self.berth.occupancy.fact = replace(
                self._occupancy, next_sleeper=checked_sleeper(sleeper)
            )

    def dismiss_alarm(self) -> None:
        self._alarm().dismiss(time.time())

    def snooze_alarm(self) -> None:
        self._alarm().snooze(time.time())

    @property
    def _occupancy(self) -> Occupancy:
        return self.berth.occupancy.fact or Occupancy()

    def _next_sleeper(self, take: bool) -> str | None:
        """An id that was given at the bed is for one night, lest it stick to the next person."""
        sleeper = self._occupancy.next_sleeper
        if take and sleeper:
            self.berth.occupancy.fact = replace(self._occupancy, next_sleeper=None)
        return sleeper or self.kit.bed.sleeper

    def _alarm(self) -> SmartAlarm:
        if self.health.alarm is None:
            raise InputError(f"The bed {self.name} has no alarm. Set one with --wake 06:30-07:00.")
        return self.health.alarm

    def _set_alarm(self) -> None:
        kit, now = self.kit, time.time()
        if self.health.alarm:
            self.health.alarm.silence(now)
        self.health.alarm = (
            SmartAlarm(kit.bed, self.berth.morning, kit.bell.set, now) if kit.bell else None
        )

    def _written(self, start: Callable[[], Future[Result]]) -> Result:
        """The bed goes on while the caller waits for the disk."""
        with self._borrowed(_PATIENCE):
            written = start()
        try:
            return written.result(_PATIENCE)
        except TimeoutError:
            raise InputError("The disk is slow. That will be stored once it answers.") from None

    @contextlib.contextmanager
    def _borrowed(self, seconds: float) -> Iterator[None]:
        if not self._lock.acquire(timeout=seconds):
            raise InputError(f"The bed {self.name} is held up, perhaps by its disk. Try again.")
        try:
            yield
        finally:
            self._lock.release()

    def _run(self) -> None:
        self.berth.take_over()
        if not self.intake.source.live:
            self._stop.wait(_RETRY_SECONDS)  # a file would be half over before subscribers connect
        try:
            while not self._stop.is_set():
                try:
                    self._step()
                except Exception as error:
                    self._break_off(error)
        finally:
            with contextlib.closing(self.intake), self._lock:
                self.berth.save()
                self.keeper.close(self._last_word)

    def _step(self) -> None:
        self.heartbeat = time.monotonic()
        if self.kit is not self.keeper.kit:
            with self._lock:
                self.keeper.refit(self.kit)
        if self.kit.stimulator.cued or not self.intake.montage:
            self._tick()
        self._take_notes()
        if self.health.paused:
            if self.intake.montage:
                self.intake.close()
            self._stop.wait(_WATCHED_REST)
        elif self.intake.montage:
            self._follow()
        elif montage := self.intake.connect():
            with self._lock:
                if self.berth.attachment.has_changed():
                    self.keeper.end("another device has taken its place", level=logging.WARNING)
                self.berth.save()
                self.keeper.connected(montage, self.intake.source.simulated)
            self.intake.accept(montage)
        else:
            self._stop.wait(_RETRY_SECONDS)

    def _tick(self) -> None:
        if (overdue := time.monotonic() - self._ticked) < 1:
            return
        self._ticked += overdue // 1
        with self._lock:
            self.keeper.tick(self.berth.save)
            self.health.examine()

    def _take_notes(self) -> None:
        alarm = self.health.alarm
        rung = alarm.take_notes() if alarm else []  # without a night, they belong to none
        for text in (*self.intake.source.take_notes(), *rung) if self.keeper.running else ():
            with self._lock, contextlib.suppress(InputError):  # the night has all that it holds
                self.keeper.add_note(text)

    def _follow(self) -> None:
        """Wait for samples, and then rest between reads for as long as nothing is urgent."""
        blocks = self.intake.read()
        if self.kit.stimulator.cued:
            self._receive(blocks)
            return
        with _BATON.turn():
            rest = self._receive(blocks)
            self._tick()
        while rest > 0 and self.kit is self.keeper.kit and not self._stop.is_set():
            now = self.heartbeat = time.monotonic()
            most = _WATCHED_REST if now - self._watched < _PATIENCE else REST
            time.sleep(min(rest, most - (now - self._ticked) % most))
            with _BATON.turn():
                rest = self._receive(self.intake.read(0.0))
                self._tick()
            self._take_notes()

    def _receive(self, blocks: list[Block]) -> float:
        """Returns the seconds for which the source may now be left alone."""
        intake = self.intake
        silent = not blocks and time.monotonic() - intake.heard >= GATE_SILENCE
        with self._lock:
            if silent and not self._silent:
                self.keeper.fall_silent()
            self._silent = silent
            if not self.health.paused:
                self.keeper.receive(blocks, intake.arrival, intake.source.clock_offset)
            drained = blocks and not intake.backlog
            return self.keeper.may_rest if drained and intake.source.queues else 0.0

    def _break_off(self, error: Exception) -> None:
        with self._lock:
            try:
                self.keeper.fall_silent(broken=True)
            except Exception:
                log.exception("%s: the last samples could not be staged", self.name)
            if not self.intake.source.live:
                self.keeper.end("its file has ended")
        if (pause := self.intake.break_off(error)) is None:
            self._stop.set()
        self._stop.wait(pause)
