"""The data folder: where nights lie, what they are called, and who may write them."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from streamstage.base.errors import InputError
from streamstage.base.naming import setting

SUFFIX = ".sqlite"
COMPANIONS = ("-wal", "-shm")

_NIGHT = re.compile(r"(\d{4}-\d\d-\d\dT\d{4})(?:_(\d+))?-(.+)")


def default_data_dir() -> Path:
    """Where nights go without --data-dir."""
    return platformdirs.user_data_path("streamstage", appauthor=False)


def night_files(folder: Path) -> list[Path]:
    """The nights in a folder, by the time in their names."""
    found = []
    for path in folder.glob(f"*{SUFFIX}"):
        if match := _NIGHT.fullmatch(path.stem):
            found.append((match[1], int(match[2] or 1), path))
    return [path for _, _, path in sorted(found)]


def night_path(folder: Path, name: str) -> Path:
    """The file of the night with this id."""
    files = {path.stem: path for path in night_files(Path(folder))}
    if not files:
        raise InputError(f"There are no nights in {folder}. Check {setting('data_dir')}.")
    if (name := name.removesuffix(SUFFIX)) not in files:
        raise InputError(
            f'There is no night "{name}" in {folder}. The newest are: '
            f'{", ".join(list(files)[-3:])}. "streamstage nights" lists them all.'
        )
    return files[name]


def bed_of(path: Path) -> str:
    """The bed in a night's name."""
    match = _NIGHT.fullmatch(path.stem)
    return match[3] if match else ""


def companion(path: Path, ending: str) -> Path:
    """The file beside a night that SQLite names with this ending."""
    return path.with_name(path.name + ending)


def last_written(path: Path) -> float:
    """Unix time at which a night's file or its log last changed."""
    times = [0.0]
    for file in (path, companion(path, "-wal")):
        with contextlib.suppress(OSError):
            times.append(file.stat().st_mtime)
    return max(times)


def file_stamp(path: Path) -> tuple[int, ...]:
    """What changes when a night's file or its log does."""
    stamp: tuple[int, ...] = ()
    for file in (path, companion(path, "-wal")):
        with contextlib.suppress(OSError):
            status = file.stat()
            if status.st_size:  # a reader makes an empty log
                stamp += (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamp


def night_ids(bed: str, started: float) -> Iterator[str]:
    """The names that a night could have, from the local time and the bed. Take the first free."""
    minute = datetime.fromtimestamp(started).strftime("%Y-%m-%dT%H%M")
    yield f"{minute}-{bed}"
    yield from (f"{minute}_{number}-{bed}" for number in itertools.count(2))


def is_taken(path: Path) -> bool:
    """Whether a night has had this file's name, though it was damaged or never written."""
    return any(map(os.path.lexists, (path, _aside(path, 1), unstored_note(path))))


def unstored_note(path: Path) -> Path:
    """The file that says that a night has published stages which its own file lacks."""
    return path.with_name(f".{path.stem}.unstored")


def make_folder(folder: Path) -> None:
    """Make the data folder, for its user alone, unless it is there."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)


def set_aside(path: Path) -> Path:
    """Rename a damaged night, with its log, to a name that nothing has."""
    target = next(p for n in itertools.count(1) if not (p := _aside(path, n)).exists())
    for ending in COMPANIONS:
        with contextlib.suppress(FileNotFoundError):
            companion(path, ending).rename(companion(target, ending))
    return path.rename(target)


def end_request(folder: Path, bed: str) -> Path:
    """The file whose presence asks a daemon to end the bed's night."""
    return folder / f".{bed}.end"


class BedLock:
    """Held by the one daemon that records a bed in a folder. It dies with its process."""

    def __init__(self, folder: Path, bed: str) -> None:
        self._folder, self._bed = folder, bed
        self._lock = FileLock(_lock_file(folder, bed), timeout=0, mode=0o600, thread_local=False)

    def acquire(self) -> None:
        """Take the lock. Raises `OSError` if the folder cannot be written."""
        if self._lock.is_locked:
            return
        make_folder(self._folder)
        try:
            self._lock.acquire()
        except Timeout as error:
            raise InputError(
                f'Another streamstage is recording the bed "{self._bed}" in {self._folder}. Stop '
                f"it, give this bed another name with {setting('name')}, or choose another folder "
                f"with {setting('data_dir')}."
            ) from error

    def release(self) -> None:
        """Let go, if the lock is held."""
        self._lock.release(force=True)


def is_claimed(folder: Path, bed: str) -> bool:
    """Whether a daemon holds the bed's lock."""
    if not _lock_file(folder, bed).exists():
        return False
    lock = BedLock(folder, bed)
    try:
        lock.acquire()
    except InputError:
        return True
    except OSError:
        return False
    lock.release()
    return False


def _lock_file(folder: Path, bed: str) -> Path:
    return folder / f".{bed}.lock"


def _aside(path: Path, number: int) -> Path:
    return companion(path, ".damaged" if number == 1 else f".damaged{number}")
