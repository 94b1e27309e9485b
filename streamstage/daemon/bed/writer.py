"""The thread that alone writes one bed's files, and publishes each stage once that is done."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from streamstage.base.errors import InputError
from streamstage.base.worker import Result, Turns, run_into
from streamstage.daemon.bed.storage import Batch, Storage
from streamstage.messages import StageMessage
from streamstage.store.record import NightInfo
from streamstage.store.recorder import NightSoFar

log = logging.getLogger(__name__)

STALLED_DISK = 10.0
PATIENCE = 3.0
"""Seconds for which anybody waits for the disk."""

TURNS = Turns()
"""Of all beds and their writers. 256 beds fall far behind without."""

_MOST_WAITING = 256
_TURN = 0.002  # seconds; a write that takes longer is waiting for the disk


class Written(NamedTuple):
    """A bed's files at one moment."""

    night: NightSoFar | None = None
    error: str | None = None
    room_warning: str = ""
    latency: float | None = None
    """Seconds from reading the latest epoch's last sample to publishing its stage."""

    def so_far(self, info: NightInfo) -> NightSoFar:
        """Of this night, which the writer may not have come to yet."""
        return self.night if self.night and self.night.info is info else NightSoFar(info)

    def sleeper(self, info: NightInfo) -> str | None:
        """The id of who sleeps this night."""
        return self.so_far(info).journal.standing.sleeper


class Writer:
    """Any thread may call it. `chores` is called about once a second, and after each `ask`.

    Batches that wait are joined, and past the storage's `backlog` their oldest samples are dropped.
    """

    def __init__(
        self, storage: Storage, publish: Callable[[StageMessage], None], chores: Callable[[], None]
    ) -> None:
        self.storage, self.written = storage, Written()
        """Of `storage`, others may use only what says so. The rest is for the jobs of `ask`."""
        self._publish, self._chores = publish, chores
        self._queue: deque[Batch | tuple[Future[Any], Callable[[], Any]]] = deque()
        self._changed, self._bytes = threading.Condition(), 0
        self._busy_since: float | None = None
        self._latency: float | None = None
        self._tidied, self._closed = time.monotonic(), False
        self._thread = threading.Thread(target=self._run, name=f"writer {storage.bed}", daemon=True)
        self._thread.start()

    @property
    def error(self) -> str | None:
        """Why recording fails, if it does."""
        if self._held_up() > STALLED_DISK:
            return "The disk has not answered for some time. Stages wait for it."
        return self.written.error

    @property
    def caught_up(self) -> bool:
        """Whether all that it was given is on disk."""
        with self._changed:
            return not (self._queue or self._busy_since or self.written.error)

    def write(self, batch: Batch) -> None:
        """Waits only where a replay outruns a disk that works."""
        with self._changed:
            limit = self.storage.backlog
            if self._bytes > limit and not self._changed.wait_for(
                lambda: self._bytes <= limit, 1 - self._held_up()
            ):
                for waiting in (one for one in self._queue if isinstance(one, Batch)):
                    self._bytes -= waiting.rows.shed(self._bytes - limit)
            self._bytes += batch.rows.size
            last = self._queue[-1] if self._queue else None
            if isinstance(last, Batch) and last.recorder is batch.recorder:
                last.rows.extend(batch.rows)
                last.rows.edits += batch.rows.edits
                batch.rows, batch.urgent = last.rows, last.urgent or batch.urgent
                self._queue.pop()
            self._queue.append(batch)
            self._changed.notify_all()

    def create(self, batch: Batch) -> bool:
        """Make a new night's file. False if its name is taken, as far as the disk says in time."""
        return self.wait(self.ask(lambda: self.storage.create(batch)), True)

    def ask(self, job: Callable[[], Result]) -> Future[Result]:
        """Have a job done after all that came before it."""
        future: Future[Result] = Future()
        with self._changed:
            self._queue.append((future, job))
            self._changed.notify_all()
        return future

    def refuse_if_full(self) -> None:
        """Refuse a person's change while too many are waiting."""
        if len(self._queue) >= _MOST_WAITING:
            raise InputError("The disk does not answer, so nothing was changed. Try again.")

    def wait(self, future: Future[Result], otherwise: Result) -> Result:
        """A job's result, or `otherwise` if the disk is slow. The job is done all the same."""
        with contextlib.suppress(TimeoutError):
            return future.result(max(0.0, PATIENCE - self._held_up()))
        return otherwise

    def settle(self) -> Future[None]:
        """Have the chores done now. The future is done when they and all before them are."""
        return self.ask(lambda: None) if len(self._queue) < _MOST_WAITING else Future()

    def close(self) -> None:
        """Write all there is, let go of the bed, and wait for that."""
        self.ask(lambda: setattr(self, "_closed", True))
        self._thread.join()

    def _held_up(self) -> float:
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def _run(self) -> None:
        while not self._closed:
            with self._changed:
                self._busy_since = None
                self._changed.wait_for(lambda: self._queue, 1.0)
                job = self._queue.popleft() if self._queue else None
                self._busy_since = time.monotonic()
                if isinstance(job, Batch):
                    self._bytes -= job.rows.size
                    self._changed.notify_all()
            try:
                # Whoever asked may be waiting for the answer in a turn of their own.
                with contextlib.nullcontext() if isinstance(job, tuple) else TURNS.take(_TURN):
                    self._do(job)
            except Exception as error:
                log.exception("%s: an unexpected error while writing", self.storage.bed)
                self.written = self.written._replace(error=f"Unexpected {error!r} while writing.")
        self.storage.close()

    def _do(self, job: Batch | tuple[Future[Any], Callable[[], Any]] | None) -> None:
        if isinstance(job, Batch):
            stages = self.storage.store(job)
            self._show()
            for stage in stages:
                self._publish(stage)
                self._latency = time.time() - job.heard
        elif job:
            run_into(job[0], lambda: self._answer(job[1]))
        if time.monotonic() - self._tidied >= 0.9:
            self._tidied = time.monotonic()
            self.storage.tidy()
            self._chores()
        self._show()

    def _answer(self, job: Callable[[], Result]) -> Result:
        try:
            return job()
        finally:
            self._chores()
            self._show()

    def _show(self) -> None:
        storage = self.storage
        night = storage.last.recorder.so_far if storage.last else None
        self.written = Written(night, storage.error, storage.room_warning, self._latency)
