"""Telling whether work that was done before would give the same result now."""

import functools
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

_PACKAGES = Path(__file__).resolve().parents[2]
_CODE_THAT_COUNTS = (
    "firmware_bridge/athena.py",
    "streamstage/base/*.py",
    "streamstage/files/**/*.py",
    "streamstage/offline/*.py",
    "streamstage/features/**/*.py",
    "streamstage/signal/**/*.py",
    "streamstage/model/*.py",
    "streamstage/model/guard.npz",
    "streamstage/model/novelty.npz",
    "streamstage/pipeline/*.py",
)


def cache_folder(name: str) -> Path:
    """A folder in the user's cache, which may not exist yet. Deleting it loses nothing but time."""
    return platformdirs.user_cache_path("streamstage") / name


def fingerprint(*parts: object) -> str:
    """A digest of settings, by their `repr`, and of the code that reads and stages files."""
    return hashlib.sha256(repr((_code(), parts)).encode(errors="backslashreplace")).hexdigest()


def file_state(path: Path) -> tuple[str, int, int]:
    """What changes when a file does, short of reading it all."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only once it is wholly written."""
    if path.exists() and not path.is_file():
        yield path  # a device or a pipe, such as /dev/stdout
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, path)
    except OSError as error:
        if error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)


@functools.cache
def _code() -> str:
    files = sorted(path for pattern in _CODE_THAT_COUNTS for path in _PACKAGES.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
