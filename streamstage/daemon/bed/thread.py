"""A bed's thread, which alone touches its source, its pipeline and its night."""

import contextlib
import logging
import threading
import time

from streamstage.base.errors import InputError
from streamstage.base.worker import Inbox
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.saved_state import SavedState
from streamstage.daemon.bed.staging import Staging
from streamstage.daemon.bed.status import Snapshot, take_snapshot
from streamstage.daemon.bed.writer import TURNS, Writer
from streamstage.daemon.resources import Resources

log = logging.getLogger(__name__)

GATE_SILENCE = 1.5
"""Seconds without samples that close the gates. Some outlets push only once a second."""
REST = 0.5
"""Seconds between reads where nothing is urgent, since each waking costs more than its samples."""

_QUICK_START = 0.3
"""Seconds. A start that takes no longer needs no reading ahead."""
_TURN = 0.05  # seconds for which a bed that hangs holds up the others, once


class BedThread(threading.Thread):
    """Others post to `inbox`, read `snapshot`, and call `equip`, `begin` and `stop`.

    Until `begin` it only keeps what a live source sends, for a start that has to compile.
    """

    staging: Staging
    snapshot: Snapshot

    def __init__(self, bed: str, connection: Connection, saved: SavedState, writer: Writer) -> None:
        super().__init__(name=f"bed {bed}", daemon=True)
        self.inbox = Inbox()
        self._bed, self._connection, self._saved, self._writer = bed, connection, saved, writer
        self._begun, self._equipped, self._stopping = threading.Event(), False, False
        self._ending: str | None = None
        self._expected, self._retry_at = time.monotonic(), 0.0
        self._silent, self._rested = True, False
        self._ticked = self._expected // 1  # beds that wake together keep the cache warm

    def equip(self, staging: Staging) -> None:
        """Hand over the bed's night, before `begin`."""
        self.staging, self._equipped = staging, True
        if self._saved.occupancy.paused:  # the pause was saved, and the night's end was not
            staging.dismiss("its bed was paused")
        staging.nights.examine()
        self.show()

    def begin(self) -> None:
        """Let it stage."""
        self._expected = time.monotonic()
        self._begun.set()

    def stop(self, ending: str | None = None) -> None:
        """Ask it to write what it has and end. With `ending` its night ends, for that reason."""
        self._ending, self._stopping = ending, True
        self._begun.set()
        self.inbox.post(lambda: None)

    def run(self) -> None:
        with contextlib.closing(self._writer), contextlib.ExitStack() as stack:
            stack.callback(lambda: self._connection.close())
            self._read_ahead()
            while not self._stopping:
                try:
                    self._step()
                except Exception:
                    log.exception("%s: an unexpected error", self._bed)
                    self.inbox.wait(REST)
            if self._equipped:
                self.staging.close(self._ending)
                self.show()

    def note(self, text: str, at: float) -> None:
        """Of the device or the alarm. Without a running night it belongs to none."""
        if self.staging.nights.running:
            with contextlib.suppress(InputError):
                self.staging.nights.add_note(text, at)

    def end_night(self) -> None:
        """Take the night off the bed, and begin to wait for the next sleeper."""
        self.staging.dismiss()
        self.staging.nights.leftovers.expect()
        self._expected = time.monotonic()

    def set_paused(self, paused: bool) -> None:
        """Pause, which ends the night, or begin to wait for a sleeper."""
        if paused != self._saved.occupancy.paused:
            self._saved.set_occupancy(paused=paused)
            self._expected = time.monotonic()
            if paused:
                self.staging.fall_silent(broken=True)  # or what is held back would begin a night
                self.staging.dismiss("its bed was paused")
                self._connection.close()
            log.info("%s: %s", self._bed, "paused" if paused else "expecting a sleeper")

    def change(self, resources: Resources, connection: Connection | None) -> None:
        """Go on with other settings, and perhaps another source."""
        if connection:
            self.staging.fall_silent(broken=True)
            self._connection.close()
            connection.keep_to(self._saved.device.fact, same_night=self.snapshot.running)
            self._connection, self._expected, self._retry_at = connection, time.monotonic(), 0.0
        self.keep_trying()  # a mistake in the file must not end the daemon
        self.staging.change(resources, live=self._connection.source.live)
        if (montage := self._connection.montage) and not self.staging.nights.pipeline:
            self.staging.connected(montage, self._connection.source.simulated)
        self.staging.nights.examine()

    def keep_trying(self) -> None:
        """From now on, a source that cannot be used does not end the daemon."""
        self._connection.watched_until = 0.0

    def show(self) -> None:
        """Renew the snapshot."""
        self.snapshot = take_snapshot(self._connection, self.staging.nights, self._expected)

    def _read_ahead(self) -> None:
        reading = self._connection.source.live and not self._saved.occupancy.paused
        self._begun.wait(_QUICK_START)
        while reading and not self._begun.is_set() and self._connection.read_ahead():
            self._begun.wait(0.1)
        self._begun.wait()
        if not self._connection.source.live:  # it would be half over before subscribers connect
            self._retry_at = time.monotonic() + REST

    def _step(self) -> None:
        connection, rest = self._connection, REST
        try:
            if connection.montage:
                rest = self._read()
            elif not (self._saved.occupancy.paused or connection.finished):
                rest = self._connect()
        except Exception as error:
            rest = self._break_off(error)
        if not connection.montage:
            self._tick()
        self._rested = rest > 0
        if self.inbox:
            self.inbox.serve()
        elif self._rested:
            self.inbox.wait(min(rest, REST - (time.monotonic() - self._ticked) % REST))

    def _read(self) -> float:
        """Returns the seconds for which the source may now be left alone."""
        connection, staging = self._connection, self.staging
        awaited = None if self._rested else connection.read()  # a wait must not use up a turn
        with contextlib.nullcontext() if staging.nights.resources.cues.cues else TURNS.take(_TURN):
            blocks = connection.read(0.0) if awaited is None else awaited
            silent = not blocks and time.monotonic() - connection.heard >= GATE_SILENCE
            if silent and not self._silent:
                staging.fall_silent()
            self._silent = silent
            staging.receive(blocks, connection.arrival, connection.source.clock_offset)
            self._tick()
            drained = blocks and not connection.backlog
            return staging.may_rest if drained and connection.source.queues else 0.0

    def _tick(self) -> None:
        for text in self._connection.source.take_notes():
            self.note(text, time.time())
        if (overdue := time.monotonic() - self._ticked) >= 1:
            self._ticked += overdue // 1
            self.staging.tick()
        self.show()

    def _connect(self) -> float:
        connection = self._connection
        if time.monotonic() < self._retry_at:
            return self._retry_at - time.monotonic()
        if not (montage := connection.connect()):
            self._retry_at = time.monotonic() + REST
            return REST
        if connection.replaces(self._saved.device):
            self.staging.end("another device has taken its place", level=logging.WARNING)
        self.staging.connected(montage, connection.source.simulated)
        connection.accept(montage)
        return 0.0

    def _break_off(self, error: Exception) -> float:
        pause = self._connection.break_off(error)
        self._retry_at = time.monotonic() + pause
        self.staging.fall_silent(broken=True)
        if not self._connection.source.live:
            self.staging.end("its file has ended")
        return pause
