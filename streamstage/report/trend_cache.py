"""What was found in each night of a folder, kept in the user's cache until its file changes."""

import contextlib
import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from streamstage.base.limits import read_whole
from streamstage.offline.fingerprints import cache_folder, replacing
from streamstage.store.folder import file_stamp, last_written

_LARGEST = 250_000_000
_SETTLED_SECONDS = 3
"""A file that changed since may change again within one tick of its disk's clock."""
_CODE_THAT_COUNTS = (
    *("trend.py", "statistics.py", "hindsight.py", "bounds.py"),
    *("../base/lights.py", "../store/journal.py", "../store/reader.py"),
)

Found = TypeVar("Found")


class TrendCache(Generic[Found]):
    """Without a cache that can be read or written, everything is found anew."""

    def __init__(self, data_dir: Path, kind: type[Found]) -> None:
        name = hashlib.sha256(os.fsencode(data_dir.resolve())).hexdigest()[:32]
        self._path = cache_folder("nights") / f"{name}.json"
        code = b"".join((Path(__file__).parent / file).read_bytes() for file in _CODE_THAT_COUNTS)
        self._code = hashlib.sha256(code).hexdigest()
        self._known: dict[str, tuple[tuple[int, ...], Found]] = {}
        self._kept: dict[str, tuple[tuple[int, ...], Found]] = {}
        layout = tuple[str, dict[str, tuple[tuple[int, ...], kind]]]  # type: ignore[valid-type]
        with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
            content = read_whole(self._path, _LARGEST, "It is written anew.")
            digest, known = msgspec.json.decode(content, type=layout)
            self._known = known if digest == self._code else {}

    def get(self, path: Path, find: Callable[[Path], Found]) -> Found:
        """What `find` gives for a night's file as it is now."""
        stamp, known = file_stamp(path), self._known.get(path.name)
        if known and known[0] == stamp:
            self._kept[path.name] = known
            return known[1]
        settled = time.time() - last_written(path) > _SETTLED_SECONDS
        found = find(path)
        if settled:
            self._kept[path.name] = stamp, found
        return found

    def save(self) -> None:
        """Keep what was asked for, and forget the nights that are gone."""
        if self._kept == self._known:
            return
        with contextlib.suppress(OSError, UnicodeError):
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(self._path) as scratch:
                scratch.touch(mode=0o600)
                scratch.write_bytes(msgspec.json.encode((self._code, self._kept)))
