"""The list of the nights that each sleeper has had a cue in, by which sham nights come out even."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from streamstage.base.limits import read_whole
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.sham_nights import CuedNight

log = logging.getLogger(__name__)

FILE = "cued-nights.jsonl"


class PlanShown(msgspec.Struct, frozen=True):
    """The other kind of line: somebody has seen which of a cue's nights are shams."""

    cue: str
    seed: int
    time: str
    by: str


Line = TypeVar("Line", CuedNight, PlanShown)


class ShamNights:
    """Shared by all beds. Only `save` touches the disk, and no caller waits for another's."""

    def __init__(self, folder: Path) -> None:
        self.nights: tuple[CuedNight, ...] = ()
        self._shown: tuple[PlanShown, ...] = ()
        self._unsaved: list[CuedNight] = []
        self._path, self._size = folder / FILE, 0
        self._adding, self._saving = threading.Lock(), threading.Lock()
        self._read()

    def add(self, night: CuedNight) -> bool:
        """Count a night. False if another bed has just given its place to another sleeper."""
        with self._adding:
            holders = {
                x.sleeper for x in self.nights if (x.cue, x.place) == (night.cue, night.place)
            }
            if night.place is not None and holders and night.sleeper not in holders:
                return False
            self.nights += (night,)
            self._unsaved.append(night)
        return True

    def shown(self, cues: Iterable[CueSettings]) -> PlanShown | None:
        """The first time that the plan of any of these cues was shown."""
        plans = {(cue.name, cue.seed) for cue in cues if cue.sham_by == "nights"}
        return next((one for one in self._shown if (one.cue, one.seed) in plans), None)

    def save(self) -> None:
        """Write down what is new and read what others wrote, unless another writer is at it."""
        if not self._saving.acquire(blocking=False):
            return
        try:
            if fresh := self._unsaved[:]:
                self.append(fresh)
                del self._unsaved[: len(fresh)]
            self._read()
        except OSError as error:  # the night's own file fails too, and raises the alert
            log.debug("%s cannot be written: %s", self._path, error)
        finally:
            self._saving.release()

    def append(self, lines: Iterable[CuedNight | PlanShown]) -> None:
        """Write lines to the file at once. Raises `OSError`."""
        with self._path.open("ab") as file:
            file.write(b"".join(b"\n" + msgspec.json.encode(line) for line in lines))
            file.flush()
            os.fsync(file.fileno())

    def _read(self) -> None:
        """A line that is known stays so, even if the file is removed."""
        with contextlib.suppress(OSError, ValueError):
            if (size := self._path.stat().st_size) != self._size:
                texts = read_whole(self._path, 1 << 28, "").splitlines()
                nights, self._size = list(_lines(texts, CuedNight)), size
                self._shown = tuple(dict.fromkeys((*self._shown, *_lines(texts, PlanShown))))
                with self._adding:
                    self.nights = tuple(dict.fromkeys((*self.nights, *nights)))


def _lines(texts: Iterable[bytes], kind: type[Line]) -> Iterator[Line]:
    for text in texts:
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            yield msgspec.json.decode(text, type=kind)
