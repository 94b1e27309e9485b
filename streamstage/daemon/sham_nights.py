"""The list of the nights that each sleeper has had a cue in, by which sham nights come out even."""

import contextlib
import logging
import os
import threading
from pathlib import Path

import msgspec

from streamstage.base.limits import read_whole
from streamstage.loop.sham_nights import CuedNight

log = logging.getLogger(__name__)

FILE = "cued-nights.jsonl"


class ShamNights:
    """Shared by all beds. Only `save` touches the disk, and no caller waits for another's."""

    def __init__(self, folder: Path) -> None:
        self._path, nights = folder / FILE, []
        with contextlib.suppress(OSError, ValueError):
            for text in read_whole(self._path, 1 << 28, "").splitlines():
                with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    nights.append(msgspec.json.decode(text, type=CuedNight))
        self.nights, self._saved = tuple(nights), len(nights)
        self._adding, self._saving = threading.Lock(), threading.Lock()

    def add(self, night: CuedNight) -> None:
        """Count a night."""
        with self._adding:
            self.nights += (night,)

    def save(self) -> None:
        """Write down what is new, unless another bed's writer is at it."""
        if len(self.nights) == self._saved or not self._saving.acquire(blocking=False):
            return
        try:
            fresh = self.nights[self._saved :]
            with self._path.open("ab") as file:
                file.write(b"".join(b"\n" + msgspec.json.encode(night) for night in fresh))
                file.flush()
                os.fsync(file.fileno())
            self._saved += len(fresh)
        except OSError as error:  # the night's own file fails too, and raises the alert
            log.debug("%s cannot be written: %s", self._path, error)
        finally:
            self._saving.release()
