"""A small fact about a bed, kept in the data folder so that a restart knows it."""

import contextlib
import logging
import os
import threading
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

log = logging.getLogger(__name__)

Fact = TypeVar("Fact", bound=msgspec.Struct)


class SavedFact(Generic[Fact]):
    """Never raises because of the disk. Set `fact`, and `save` it when there is time to."""

    def __init__(self, folder: Path, bed: str, ending: str, kind: type[Fact]) -> None:
        self.fact: Fact | None = None
        self._path, self._bed = folder / f".{bed}.{ending}", bed
        with contextlib.suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
            self.fact = msgspec.json.decode(self._path.read_bytes(), type=kind)
        self._saved, self._warned = self.fact, False
        self._lock = threading.Lock()

    def save(self) -> None:
        """Write it down, unless that is done."""
        with self._lock:
            if (fact := self.fact) == self._saved:
                return
            scratch = self._path.with_name(f"{self._path.name}.new")
            try:
                with scratch.open("wb") as file:
                    file.write(msgspec.json.encode(fact))
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(scratch, self._path)
                self._saved = fact
            except OSError as error:
                if not self._warned:
                    log.warning(
                        "%s: %s cannot be noted for a restart: %s", self._bed, self._path, error
                    )
                self._warned = True
