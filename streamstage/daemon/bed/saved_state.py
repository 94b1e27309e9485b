"""Small facts about a bed, kept in the data folder so that a restart knows them."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Generic, Literal, TypeVar

import msgspec

from streamstage.base.limits import read_whole

log = logging.getLogger(__name__)

TOO_LATE = 3 * 3600
"""An alarm that the daemon was not there for still rings, up to so many seconds late."""

Fact = TypeVar("Fact", bound=msgspec.Struct)


class Occupancy(msgspec.Struct, frozen=True):
    """What people have said of a bed."""

    paused: bool = False
    next_sleeper: str | None = None


class Device(msgspec.Struct, frozen=True):
    """The one that a bed has taken, so that a restart takes no other."""

    kind: str
    """The word before the colon of the source's address."""
    name: str
    address: str


class AlarmChoice(msgspec.Struct, frozen=True):
    """The alarm as a person has set it while the daemon ran."""

    window: str
    zone: str | None = None
    on: bool = True
    configured: str | None = None
    """The bed's `wake`, in whose place this holds."""


class Morning(msgspec.Struct, frozen=True):
    """The alarm's next ringing, or the present one."""

    window: str
    start: float
    end: float
    state: Literal["set", "ringing", "snoozed"] = "set"
    since: float = 0.0
    """When it began to ring, or will after a snooze. While it is set, when it was dismissed."""
    zone: str | None = None
    skipped: float = 0.0
    """The end of the window before, if that was left out."""
    chosen: float = 0.0
    """When a person set it for this very morning."""

    def is_missed(self, now: float) -> bool:
        """Whether it is too late to begin ringing, as after a suspend or once a clock was set."""
        return now - max(self.end, self.since) >= TOO_LATE


class SavedFact(Generic[Fact]):
    """Never raises because of the disk. Its owner sets `fact`, and the bed's writer saves it."""

    def __init__(self, folder: Path, bed: str, ending: str, kind: type[Fact]) -> None:
        self.fact: Fact | None = None
        self._path, self._bed = folder / f".{bed}.{ending}", bed
        with contextlib.suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
            self.fact = msgspec.json.decode(read_whole(self._path, 1 << 20, ""), type=kind)
        self._saved, self._warned = self.fact, False

    def save(self) -> None:
        """Write it down, unless that is done."""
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
                log.warning("%s: %s cannot be kept for a restart: %s", self._bed, self._path, error)
            self._warned = True


class SavedState:
    """All of one bed's."""

    def __init__(self, folder: Path, bed: str) -> None:
        self.device = SavedFact(folder, bed, "device", Device)
        self.alarm = SavedFact(folder, bed, "alarm", Morning)
        self.alarm_choice = SavedFact(folder, bed, "wake", AlarmChoice)
        self._occupancy = SavedFact(folder, bed, "occupancy", Occupancy)

    @property
    def occupancy(self) -> Occupancy:
        """Only the bed's thread sets it."""
        return self._occupancy.fact or Occupancy()

    @property
    def alarm_was_set(self) -> bool:
        """Whether a person has left the alarm on, whatever the configuration says."""
        return bool((choice := self.alarm_choice.fact) and choice.on)

    def set_occupancy(self, **fields: object) -> None:
        """Change some fields of `occupancy`."""
        self._occupancy.fact = msgspec.structs.replace(self.occupancy, **fields)

    def save(self) -> None:
        """Write down what has changed."""
        for one in (self.device, self.alarm_choice, self.alarm, self._occupancy):
            one.save()
