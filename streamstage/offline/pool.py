"""One function over many nights or folds: here, in several processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from streamstage.base.errors import InputError
from streamstage.base.naming import Naming, current_naming, named_as, setting
from streamstage.base.progress import progress

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_DIED = "The process that worked on it died, perhaps for lack of memory."


@dataclass
class Outcome(Generic[Result]):
    """What became of the item at `index`: a result, or the error that it raised."""

    index: int
    result: Result | None = None
    error: Exception | None = None
    warnings: list[str] = field(default_factory=list)
    """Logged in another process, where the user would not see them."""


def explain(error: Exception) -> str:
    """An item's error in words."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


class Failures:
    """Of `total` items, those that failed. The error of an only item is raised at once."""

    def __init__(self, total: int = 0) -> None:
        self.total = total
        self.names: list[str] = []

    def add(self, name: object, error: Exception) -> None:
        """Tell the user now, and go on."""
        if self.total == 1:
            raise error
        log.error("%s failed. %s", name, explain(error))
        self.names.append(str(name))

    @contextmanager
    def of(self, name: object) -> Iterator[None]:
        """Add what bad input or the disk raises inside."""
        try:
            yield
        except (InputError, OSError) as error:
            self.add(name, error)

    def finish(self, items: str) -> None:
        """Raise if any failed. `items` is a word such as "files"."""
        if self.names:
            more = " and more" if self.names[5:] else ""
            raise InputError(
                f"{len(self.names)} of {self.total} {items} failed, for the reasons above: "
                f"{', '.join(self.names[:5])}{more}. Any others are done."
            )


def run_each(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    description: str = "Working",
) -> Generator[Outcome[Result], None, None]:
    """Yield each item's outcome as it finishes, and show progress. A failure stops no other item.

    `jobs` of 0 or less means one per core. To leave this process, the function must be importable,
    or a `functools.partial` of one.
    """
    if not items:
        return
    jobs = min(jobs if jobs > 0 else os.cpu_count() or 1, len(items))
    if sys.platform == "win32":
        jobs = min(jobs, 61)  # the most processes that it can wait for
    if scheduler:
        outcomes = _on_cluster(function, items, scheduler)
    elif jobs > 1:
        outcomes = _in_processes(function, items, jobs)
    else:
        outcomes = (_attempt(function, index, item) for index, item in enumerate(items))
    with closing(outcomes), progress(description, len(items)) as advance:
        for outcome in outcomes:
            for warning in outcome.warnings:
                log.warning("%s", warning)
            advance()
            yield outcome


def run_all(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    description: str = "Working",
) -> list[Result]:
    """As `run_each`, but return the results in order, and raise the first error."""
    results = {}
    each = run_each(function, items, jobs=jobs, scheduler=scheduler, description=description)
    with closing(each):
        for outcome in each:
            if outcome.error:
                raise outcome.error
            results[outcome.index] = outcome.result
    return [results[index] for index in range(len(items))]  # type: ignore[misc]


def _attempt(function: Callable[[Item], Result], index: int, item: Item) -> Outcome[Result]:
    try:
        return Outcome(index, function(item))
    except Exception as error:
        log.debug("Item %d failed.", index, exc_info=True)
        return Outcome(index, error=error)


class _Warnings(logging.Handler):
    """Collects the warnings of this thread only, since a Dask worker runs several."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.texts.append(record.getMessage())


def _attempt_away(
    function: Callable[[Item], Result], index: int, item: Item, naming: Naming
) -> Outcome[Result]:
    warnings = _Warnings()
    logging.root.addHandler(warnings)
    try:
        with named_as(naming):
            outcome = _attempt(function, index, item)
    finally:
        logging.root.removeHandler(warnings)
    outcome.warnings = warnings.texts
    return outcome


def _begin_worker() -> None:
    """End at once on Ctrl-C, and when the parent is gone however it ended."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def outlive_nobody() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=outlive_nobody, daemon=True).start()


def _in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Generator[Outcome[Result], None, None]:
    waiting = deque(range(len(items)))
    while waiting:
        suspects = yield from _until_a_death(function, items, waiting, jobs)
        # A death takes the whole pool with it. Only a try alone shows which item was the cause.
        for index in suspects:
            if (yield from _until_a_death(function, items, deque([index]), 1)):
                yield Outcome(index, error=InputError(f"{_DIED} Lower {setting('jobs')}."))


def _until_a_death(
    function: Callable[[Item], Result], items: Sequence[Item], waiting: deque[int], jobs: int
) -> Generator[Outcome[Result], None, list[int]]:
    """Work through `waiting`. If a process dies, return the items that were under way."""
    running: dict[Future[Outcome[Result]], int] = {}
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _begin_worker) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    task = _Task(function, waiting[0], items[waiting[0]])
                    future = pool.submit(task)
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield future.result()
                    del running[future]
        except BrokenProcessPool:
            pass
    return list(running.values())


def _on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str
) -> Generator[Outcome[Result], None, None]:
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give "
            "the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            log.warning("The cluster has no worker yet. Start one: dask worker %s", scheduler)
        futures = {
            client.submit(_Task(function, index, item), pure=False): index
            for index, item in enumerate(items)
        }
        for future in as_completed(futures, loop=client.loop):
            yield _fetched(future, futures.pop(future))


@dataclass
class _Task(Generic[Item, Result]):
    """Work for another process. Dask would search a bare item for tasks of its own."""

    function: Callable[[Item], Result]
    index: int
    item: Item
    naming: Naming = field(default_factory=current_naming)

    def __call__(self) -> Outcome[Result]:
        return _attempt_away(self.function, self.index, self.item, self.naming)


def _fetched(future: "Future[Outcome[Result]]", index: int) -> Outcome[Result]:
    try:
        return future.result()
    except Exception as error:
        problem = (
            f"The cluster could not run it ({type(error).__name__}: {error}). Check that the "
            "workers have this version of streamstage and enough memory."
        )
        return Outcome(index, error=InputError(problem))
