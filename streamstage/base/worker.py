"""Handing work to the one thread that may do it."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


class Inbox:
    """Any thread may post a job, and one thread does them in order."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._posted = threading.Event()

    def __len__(self) -> int:
        return len(self._jobs)

    def post(self, job: Callable[[], Result]) -> Future[Result]:
        """Never waits. A job whose future is cancelled in time is left undone."""
        future: Future[Result] = Future()
        self._jobs.append((future, job))
        self._posted.set()
        return future

    def wait(self, seconds: float | None) -> None:
        """Return once there is a job, or after so many seconds."""
        if self._posted.wait(seconds):
            self._posted.clear()

    def serve(self) -> None:
        """Do the jobs that are there. What one raises goes to whoever posted it."""
        for _ in range(len(self._jobs)):
            run_into(*self._jobs.popleft())


class Worker:
    """An inbox with a thread, from the first job on. Unlike a pool's, it never holds up an exit."""

    def __init__(self, name: str) -> None:
        self._inbox, self._closed = Inbox(), False
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def post(self, job: Callable[[], Result]) -> Future[Result]:
        """For one thread only."""
        if self._thread.ident is None:
            self._thread.start()
        return self._inbox.post(job)

    def close(self, *, patience: float = 0.0) -> None:
        """Let the thread end after the jobs that it has. Waits at most so many seconds for that."""
        self._inbox.post(lambda: setattr(self, "_closed", True))
        if patience and self._thread.ident is not None:
            self._thread.join(patience)

    def _serve(self) -> None:
        while not self._closed:
            self._inbox.wait(None)
            self._inbox.serve()


class Turns:
    """Threads work in turn, since hundreds that fight for Python's lock waste most of it.

    Only the first in line watches the clock, so a hiccup does not let all loose at once.
    """

    def __init__(self) -> None:
        self._line, self._ahead = threading.Lock(), (threading.Lock(), 0.0)

    @contextlib.contextmanager
    def take(self, seconds: float) -> Iterator[None]:
        """Wait for those who came earlier. The next goes ahead anyway after so many seconds."""
        mine = threading.Lock()
        with mine:
            with self._line:
                lock, patience = self._ahead
                lock.acquire(timeout=patience)
                self._ahead = mine, seconds
            yield


def run_into(future: Future[Result], job: Callable[[], Result]) -> None:
    """Do a job unless its future was cancelled, and give that its result or its error."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
