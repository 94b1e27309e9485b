"""Running the tasks of a command and putting their products where the user asked."""

import errno
import logging
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO

from streamstage.base.errors import InputError
from streamstage.files.folders import files_under, holds_signals, night_name
from streamstage.offline.fingerprints import replacing
from streamstage.offline.ledger import Ledger
from streamstage.offline.pool import Failures, run_each
from streamstage.offline.results import text_cell
from streamstage.offline.tasks import Product, Task

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """A file to work on."""

    path: Path
    stem: str
    """The start of its output's name, with any folders that it is to lie in."""


def find_inputs(
    paths: Sequence[Path], also: Callable[[Path], bool] = lambda _: False
) -> list[Input]:
    """The files, and in place of each folder its recordings and whatever `also` accepts."""
    found: dict[Path, Input] = {}
    for path in paths:
        files = [path]
        if path.is_dir():
            files = [one for one in files_under(path) if holds_signals(one) or also(one)]
        if not files:
            raise InputError(
                f"{path} holds no recording of a known kind. Give other files by name."
            )
        for file in files:
            within = file.relative_to(path).parent if path.is_dir() else Path()
            found.setdefault(_whole(file), Input(file, (within / night_name(file)).as_posix()))
    return _distinct(list(found.values()))


def _whole(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _distinct(inputs: list[Input]) -> list[Input]:
    """Give files of one name as much of their paths as tells them apart."""
    homes = defaultdict(list)
    for one in inputs:
        homes[one.stem.casefold()].append(_whole(one.path).parent)
    distinct = []
    for one in inputs:
        alike, stem = homes[one.stem.casefold()], one.stem
        if len({home.anchor for home in alike}) > 1:  # Windows's drives have no common folder
            stem = _whole(one.path).as_posix().replace(":", "").lstrip("/")
        elif len(set(alike)) > 1:
            stem = _whole(one.path).relative_to(os.path.commonpath(alike)).as_posix()
        elif len(alike) > 1:
            stem = Path(stem).with_name(one.path.name).as_posix()
        distinct.append(Input(one.path, stem))
    return distinct


def means_folder(out: str | None) -> bool:
    """Whether --out names a folder: it is one, ends in a slash, or is new and has no extension."""
    if out is None:
        return False
    path = Path(out)
    return path.is_dir() or out.endswith(("/", os.sep)) or not (path.suffix or path.exists())


class Runner:
    """Reports each file that fails, does the rest, and raises `InputError` at the end."""

    def __init__(self, tasks: Sequence[Task], *, jobs: int, scheduler: str | None) -> None:
        self._tasks, self._jobs, self._scheduler = tasks, jobs, scheduler
        self._failures = Failures(len(tasks))

    def into_folder(self, folder: Path, names: Sequence[str], *, overwrite: bool) -> None:
        """Write an output per task, and skip those that an earlier run finished."""
        folder.mkdir(parents=True, exist_ok=True)
        ledger = Ledger(folder)
        inputs = self._inputs()
        due = {}
        for task, name in zip(self._tasks, names, strict=True):
            with self._failures.of(task.name):
                fingerprint = task.fingerprint()
                _protect(folder / name, inputs)
                if overwrite or not ledger.is_done(name, fingerprint):
                    due[task] = name, fingerprint
        if skipped := len(self._tasks) - len(due) - len(self._failures.names):
            log.info("Skipping %d of %d files: they are done.", skipped, len(self._tasks))
        for task, product in self._products(list(due)):
            if product:
                ledger.write(*due[task], product.content)
        self._failures.finish("files")

    def into_one(self, path: Path | None, *, name_files: bool) -> None:
        """Write all products in order to a file, or to standard output.

        `name_files` joins CSV tables under one header, with the file's name in a first column.
        """
        if path:
            _protect(path, self._inputs())
        waiting: dict[Task, Product | None] = {}
        position, first = 0, True
        with _opened(path) as out:
            for task, product in self._products(self._tasks):
                waiting[task] = product
                while position < len(self._tasks) and self._tasks[position] in waiting:
                    task, position = self._tasks[position], position + 1
                    if product := waiting.pop(task):
                        content = product.content
                        _write(out, _named(content, task.name, first) if name_files else content)
                        first = False
            if first:
                self._failures.finish(
                    "files"
                )  # so that an earlier result is not replaced by nothing
        self._failures.finish("files")

    def _inputs(self) -> set[Path]:
        return {path.resolve() for task in self._tasks for path in task.inputs()}

    def _products(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Product | None]]:
        work = methodcaller("run")
        each = run_each(
            work, tasks, jobs=self._jobs, scheduler=self._scheduler, description="Files"
        )
        with closing(each):
            for outcome in each:
                task = tasks[outcome.index]
                if outcome.error:
                    self._failures.add(task.name, outcome.error)
                elif outcome.result:
                    log.info("%s: %s.", task.name, outcome.result.note)
                yield task, outcome.result


def _protect(path: Path, inputs: set[Path]) -> None:
    is_recording = path.is_file() and path.stat().st_size and holds_signals(path)
    if is_recording or path.resolve() in inputs:
        raise InputError(
            f"{path} is a recording or an input, and would be lost by writing over it. Give "
            "another --out."
        )


@contextmanager
def _opened(path: Path | None) -> Iterator[BinaryIO]:
    try:
        if path is None:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        else:
            with replacing(path) as scratch, scratch.open("wb") as file:
                yield file
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"There is no room for {path or 'the output'}. Free some disk space."
        ) from None


def _write(out: BinaryIO, content: bytes) -> None:
    """Unbuffered standard output may take only a part at a time."""
    rest = memoryview(content)
    while rest:
        rest = rest[out.write(rest) :]


def _named(table: bytes, name: str, with_header: bool) -> bytes:
    header, *rows = table.splitlines(keepends=True)
    cell = text_cell(name).encode(errors="replace") + b","
    return (b"file," + header) * with_header + b"".join(cell + row for row in rows)
