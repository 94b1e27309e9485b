"""Which nights each sleeper has had a cue in, so that shams by nights come out even."""

import contextlib
import logging
import os
import threading
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from streamstage.loop.cues import Turn

log = logging.getLogger(__name__)

FILE = "cued-nights.jsonl"


class _Line(msgspec.Struct, frozen=True):
    cue: str
    bed: str
    evening: str
    sleeper: str
    started: int


class ShamNights:
    """Any thread may ask, and none waits for the disk. A night runs from noon to noon."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE
        self._lines: list[_Line] = []
        with contextlib.suppress(OSError):
            for text in self._path.read_bytes().splitlines():
                with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    self._lines.append(msgspec.json.decode(text, type=_Line))
        self._saved = len(self._lines)
        self._asking, self._saving = threading.Lock(), threading.Lock()

    def turn(self, cue: str, bed: str, started: float, sleeper: str | None) -> Turn:
        """Count this night, once. Without a sleeper's id, the bed stands for the sleeper."""
        evening = (datetime.fromtimestamp(started) - timedelta(hours=12)).date().isoformat()
        with self._asking:
            lines = [line for line in self._lines if line.cue == cue]
            known = [
                line
                for line in lines
                if (line.bed, line.evening) == (bed, evening)
                and (line.started == round(started) or sleeper in (None, line.sleeper))
            ]
            if not known:
                known.append(_Line(cue, bed, evening, sleeper or bed, round(started)))
                self._lines += known
        who = known[-1].sleeper
        return Turn(
            who, len({x.evening for x in lines if x.sleeper == who and x.evening < evening})
        )

    def save(self) -> None:
        """Write down what is new."""
        with self._saving:
            if not (fresh := self._lines[self._saved :]):
                return
            try:
                with self._path.open("ab") as file:
                    file.write(b"".join(b"\n" + msgspec.json.encode(line) for line in fresh))
                    file.flush()
                    os.fsync(file.fileno())
                self._saved += len(fresh)
            except OSError as error:  # the night's own file fails too, and raises the alert
                log.debug("%s cannot be written: %s", self._path, error)
