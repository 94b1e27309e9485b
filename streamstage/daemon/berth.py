"""A bed before it is staged: its source, its claim on the data folder, and its first samples."""

import threading
import time
from collections.abc import Iterable
from pathlib import Path

import msgspec

from streamstage.base.errors import InputError
from streamstage.daemon.alarm import Morning
from streamstage.daemon.attachment import Attachment
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.saved_state import SavedFact
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.config import BedConfig, Config
from streamstage.sources import make_source

_QUICK_START = 0.3
"""Seconds. A start that takes no longer needs no reading ahead."""
_WATCHED = 60.0
"""Seconds for which whoever started the daemon would see it refuse a source."""


class Occupancy(msgspec.Struct, frozen=True):
    """What people have said of a bed."""

    paused: bool = False
    next_sleeper: str | None = None


class Berth:
    """Making it refuses a source that cannot be used. It touches nothing before `claim`."""

    def __init__(self, bed: BedConfig, config: Config, folder: Path) -> None:
        self.bed, self._folder, beds = bed, folder, len(config.beds)
        try:
            source = make_source(bed.source, beds=beds, **bed.options)
        except InputError as error:
            if beds == 1:
                raise
            raise InputError(f'The bed "{bed.name}": {error}') from error
        self.intake = Connection(bed.name, bed.source, source, alone=beds == 1)
        self.shelf = Storage(folder, bed.name, beds=beds, live=source.live)
        self._made, self._ready = time.monotonic(), threading.Event()
        self._reader: threading.Thread | None = None

    def claim(self, *, continues: bool) -> None:
        """Take the bed in the data folder, and read what is noted there."""
        bed, folder = self.bed, self._folder
        self.shelf.probe(refuse=True)
        same_night = continues and self.shelf.has_running_night()
        self.attachment = Attachment(
            folder, bed.name, bed.source, self.intake.source, same_night=same_night
        )
        self.occupancy = SavedFact(folder, bed.name, "occupancy", Occupancy)
        self.morning = SavedFact(folder, bed.name, "alarm", Morning)
        was_set = (morning := self.morning.fact) and not morning.is_missed(time.time())
        if bed.wake and (same_night or was_set):
            self.intake.alone = False  # nobody is watching a restart

    def stay_for_alarm(self) -> None:
        """Once nobody is watching, a source that goes bad must not end the daemon and its alarm."""
        if self.intake.source.live and time.monotonic() - self._made > _WATCHED:
            self.intake.alone = False

    def save(self) -> None:
        """Write down what a restart must know."""
        for slip in (self.attachment.slip, self.occupancy, self.morning):
            slip.save()

    def read_ahead(self) -> None:
        """Keep what a live source sends until `take_over`, for a start that has to compile."""
        if self.intake.source.live and not (self.occupancy.fact or Occupancy()).paused:
            self._reader = threading.Thread(target=self._read, name="read ahead", daemon=True)
            self._reader.start()

    def stop_reading(self) -> None:
        """Ask the reading ahead to end."""
        self._ready.set()

    def take_over(self) -> None:
        """Return once the intake is the caller's."""
        self.stop_reading()
        if self._reader:
            self._reader.join()

    def abandon(self) -> None:
        """Let go of the source and the data folder."""
        self.take_over()
        self.intake.close()
        self.shelf.close()

    def _read(self) -> None:
        self._ready.wait(_QUICK_START)
        while not self._ready.is_set() and self.intake.hoard():
            self._ready.wait(0.1)


def check_claims(berths: Iterable[Berth]) -> None:
    """Refuse two beds that could take one device."""
    claims = [(one.bed.name, claim) for one in berths if (claim := one.intake.source.claim)]
    for place, (name, claim) in enumerate(claims):
        for other, theirs in claims[:place]:
            if claim.overlaps(theirs):
                raise InputError(
                    f'The beds "{other}" and "{name}" could take the same device, '
                    f"{theirs.kind}. {theirs.remedy}"
                )
