"""The cues that have gone out and are not in the night's file yet, for a restart to count."""

import contextlib
import os
from concurrent.futures import Future
from pathlib import Path

import msgspec

from streamstage.base.limits import read_whole
from streamstage.base.worker import Worker
from streamstage.messages import CueMessage

_PATIENCE = 1.0


class Counted(msgspec.Struct, frozen=True):
    """A night's latest cue, and by cue the arousal that last turned its volume down."""

    cue: CueMessage
    back_offs: dict[str, float]


class CueLog:
    """For the bed's thread.

    A cue cannot wait for the writer, who may be syncing or waiting for SQLite's lock. A line that
    is appended and not synced takes microseconds, and outlasts the process.
    """

    def __init__(self, folder: Path, bed: str) -> None:
        self._path, self._worker = folder / f".{bed}.cues", Worker(f"cue log of {bed}")
        self.error: str | None = None
        """Why the last line could not be written, if so."""
        self._last: Future[None] | None = None

    def read(self, night: str) -> list[Counted]:
        """What an earlier daemon noted of this night. For any thread."""
        found = []
        with contextlib.suppress(OSError, ValueError):
            for line in read_whole(self._path, 1 << 28, "").splitlines():
                with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    found.append(msgspec.json.decode(line, type=Counted))
        return [counted for counted in found if counted.cue.night == night]

    def add(self, counted: Counted) -> bool:
        """Returns whether it is written, after a second at most."""
        if self._last is None or self._last.done():
            line = b"\n" + msgspec.json.encode(counted)
            self._last = self._worker.post(lambda: self._append(line))
            try:
                self.error = self._last.result(_PATIENCE)
            except OSError as error:  # a timeout too
                cause = error.strerror or "the disk does not answer"
                self.error = f"{self._path} cannot be written: {cause}."
        return not self.error

    def clear(self) -> None:
        """Remove it, since the night's file holds it all."""
        if self._last and self._last.done():
            self._last = None
            self._worker.post(lambda: self._path.unlink(missing_ok=True))

    def close(self) -> None:
        """Never waits."""
        self._worker.close()

    def _append(self, line: bytes) -> None:
        with open(os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), "ab") as file:
            file.write(line)
