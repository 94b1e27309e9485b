"""Importing many recordings, each of them once."""

import contextlib
import functools
import hashlib
import logging
import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from filelock import FileLock, Timeout

from streamstage.base.errors import InputError
from streamstage.base.progress import progress
from streamstage.base.rates import MIN_RATE
from streamstage.files.archives import names_beside, open_bytes
from streamstage.files.folders import TEXT_SUFFIXES, files_under, holds_signals, suffix_of
from streamstage.files.recordings import files_of, open_recording
from streamstage.offline.pool import Failures, run_each
from streamstage.store.edits import apply_edit
from streamstage.store.folder import make_folder, night_files
from streamstage.store.reader import StoredNight
from streamstage.store.record import SetSleeper
from streamstage.study.importing.night import SCRATCH, Found, ImportOptions, import_night

log = logging.getLogger(__name__)

_NAMES_SHOWN = 10
_PLAINLY_NONE = re.compile(r"hypno|scoring|stages|readme|^(sub-.*|participants)\.tsv$", re.I)


def import_all(paths: Sequence[Path], options: ImportOptions, *, jobs: int) -> None:
    """Store what is not stored yet. A file that fails is named, and raises once all are tried."""
    failures = Failures()
    files = _recordings(paths, options.rate, failures)
    failures.total = len(files) + len(failures.names)
    if options.start and len(files) > 1:
        raise InputError(
            f"--start dates one recording, and {len(files)} are given. Import them one at a time."
        )
    with _alone_in(options.data_dir):
        stored, due = _imported(options.data_dir), dict[str, Found]()
        for found in _identified(files, failures):
            if night := stored.get(found.digest):
                log.info("%s is stored already, as %s.", found.path, night.stem)
                with failures.of(found.path):
                    _name_sleeper(night, options.sleeper)
            elif (first := due.setdefault(found.digest, found)) is not found:
                log.info("%s is the same as %s, which is stored once.", found.path, first.path)
        work, items = functools.partial(_import, options), list(due.values())
        with contextlib.closing(run_each(work, items, jobs=jobs, description="Files")) as each:
            for outcome in each:
                if outcome.error:
                    failures.add(items[outcome.index].path, outcome.error)
                else:
                    log.info("%s is now the night %s.", items[outcome.index].path, outcome.result)
    failures.finish("files")


def _import(options: ImportOptions, found: Found) -> str:
    try:
        return import_night(options, found)
    except sqlite3.Error as error:
        raise InputError(
            f"Its night cannot be written in {options.data_dir}: {error}. Check that disk's free "
            "space, and import it again."
        ) from error


def _recordings(paths: Sequence[Path], rate: float | None, failures: Failures) -> list[Path]:
    found, passed = [], []
    failures.total = len(paths)
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        with failures.of(path):
            before = len(found)
            for file in files_under(path):
                if holds_signals(file):
                    found.append(file)
                elif suffix_of(file) not in TEXT_SUFFIXES:
                    continue
                elif _has_samples(file, rate):
                    found.append(file)
                elif not _PLAINLY_NONE.search(file.name):
                    passed.append(file)
            if len(found) == before:
                raise InputError(f"{path} holds no recording. Give a file by name to learn why.")
    if passed:
        names = ", ".join(file.name for file in passed[:_NAMES_SHOWN])
        more = f" and {len(passed) - _NAMES_SHOWN} more" * (len(passed) > _NAMES_SHOWN)
        log.warning("Not taken for recordings: %s%s. Give one by name to learn why.", names, more)
    return list({path.resolve(): path for path in found}.values())


def _has_samples(path: Path, rate: float | None) -> bool:
    """Whether text that no known device wrote is a recording, and not a scoring or a list."""
    try:
        return any(one.rate >= MIN_RATE for one in open_recording(path, rate=rate).channels)
    except (InputError, OSError):
        return False


def _identified(files: Sequence[Path], failures: Failures) -> list[Found]:
    found = []
    pool = ThreadPoolExecutor(4)
    try:
        with progress("Looking at the files", len(files)) as advance:
            for path, digest in [(path, pool.submit(_digest, path)) for path in files]:
                with failures.of(path):
                    found.append(Found(path, digest.result()))
                advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _digest(path: Path) -> str:
    """Of its content, packed or not."""
    whole = hashlib.sha256()
    for file in files_of(path):
        with file.open("rb") if len(names_beside(file)) > 1 else open_bytes(file) as content:
            whole.update(hashlib.file_digest(content, "sha256").digest())
    return whole.hexdigest()


def _imported(data_dir: Path) -> dict[str, Path]:
    """The nights that came from recordings, by digest. A damaged one is imported anew."""
    nights = {}
    for path in night_files(data_dir):
        with contextlib.suppress(InputError), StoredNight(path) as night:
            if night.info.imported:
                nights[night.info.imported] = path
    return nights


def _name_sleeper(path: Path, sleeper: str | None) -> None:
    with StoredNight(path) as night:
        named = night.journal().standing.sleeper
    if sleeper and not named:
        apply_edit(path, SetSleeper(sleeper=sleeper))
    elif sleeper and sleeper != named:
        log.warning(
            '%s stays a night of %s. To change its sleeper, use "streamstage nights %s '
            '--set-sleeper ID".',
            *(path.stem, named, path.stem),
        )


@contextlib.contextmanager
def _alone_in(data_dir: Path) -> Iterator[None]:
    """Two imports at once could both store a recording. What a killed one left is removed."""
    make_folder(data_dir)
    lock, scratch = FileLock(data_dir / f"{SCRATCH}.busy", mode=0o600), data_dir / SCRATCH
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another import into %s to finish.", data_dir)
        lock.acquire()
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        make_folder(scratch)
        yield
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.release()
