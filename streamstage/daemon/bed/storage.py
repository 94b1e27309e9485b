"""One bed's place in the data folder: its lock, its room, and its nights' files."""

import contextlib
import logging
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.messages import StageMessage
from streamstage.store import folder as files
from streamstage.store.record import NightInfo, NightRecord
from streamstage.store.recorder import Recorder
from streamstage.store.rows import (
    LONG_NIGHT_HOURS,
    Progress,
    SampleRow,
    Transaction,
    bytes_per_hour,
)

log = logging.getLogger(__name__)

BACKLOG_BYTES = 256 << 20
"""Samples that all beds together keep in memory while the disk fails, and as many if it hangs."""

_UNWRITTEN_NIGHTS = 7


@dataclass
class Batch:
    """Rows of one night, and where it stands after them."""

    recorder: Recorder
    rows: Transaction
    progress: Progress
    fresh_from: float = 0
    """The first epoch that no earlier daemon can have published. Infinite until that is known."""
    urgent: bool = False
    """Whether to try a disk that has only just failed."""
    heard: float = 0.0
    """Unix time at which the last sample of its last stage was read."""


class Storage:
    """For the writer's thread. Never raises because of the disk, which `beds` beds share."""

    def __init__(self, folder: Path, bed: str, *, beds: int) -> None:
        self.folder, self.bed, self.backlog = folder, bed, BACKLOG_BYTES // beds
        self.room_warning = ""
        """That the disk cannot hold the running night, if so."""
        self.last: Batch | None = None
        """Of the night that the bed shows."""
        self._beds, self._live, self._lock = beds, False, files.BedLock(folder, bed)
        self._end_request = str(files.end_request(folder, bed))
        self._folder_error: str | None = None
        self._measured: Montage | None = None
        self._unwritten: list[Batch] = []
        self._noted = False

    @property
    def error(self) -> str | None:
        """Why recording fails, if it does."""
        own = self.last.recorder.error if self.last else self._folder_error
        return own or next((batch.recorder.error for batch in self._unwritten), None)

    def claim(self, *, live: bool, refuse: bool = True) -> None:
        """Take a live bed's lock, and find out before the first sample if it could be recorded."""
        error = None
        try:
            files.make_folder(self.folder)
            if live:
                self._lock.acquire()
            if not os.access(self.folder, os.W_OK):
                error = "it is read-only"
        except OSError as failure:
            error = failure.strerror or str(failure)
        except InputError as taken:
            if refuse:
                raise
            error = str(taken)
        error = error and f"{self.folder} cannot be written: {error}"
        if error and error != self._folder_error:
            log.error("%s: %s. Staging goes on without recording.", self.bed, error)
        self._folder_error, self._live = error, self._live or live

    def recorder(
        self, info: NightInfo, *, live: bool, stored: NightRecord | None = None
    ) -> Recorder:
        """For a new night, or for one that is `stored`. It touches nothing, so for any thread."""
        claim = self._lock.acquire if live else lambda: None
        return Recorder(self.folder, info, backlog=self.backlog, claim=claim, stored=stored)

    def create(self, batch: Batch) -> bool:
        """Make a new night's file. False if another night has its name."""
        if not batch.recorder.name_taken:
            self.store(batch)
        if taken := batch.recorder.name_taken:
            self.last = None
        return not taken

    def store(self, batch: Batch) -> list[StageMessage]:
        """Write it if the disk allows. Returns the stages that are to be published."""
        recorder, rows, progress = batch.recorder, batch.rows, batch.progress
        if not self.last or self.last.recorder is not recorder:
            self.put_away()
        if rows.samples and rows.samples[0].montage is not self._measured:
            self._check_room(rows.samples[0], live=progress.live)
        self.last = Batch(recorder, Transaction(), progress, batch.fresh_from)
        recorder.add(rows)
        recorder.flush(progress, retry=batch.urgent)
        if progress.ended:
            recorder.close()
        stages = [row.message for row in rows.stages if row.message.epoch >= batch.fresh_from]
        note = files.unstored_note(recorder.path) if stages or self._noted else None
        with contextlib.suppress(OSError):
            if note and stages and recorder.error and progress.live:
                self._noted = True
                note.write_text(str(stages[-1].epoch + 1))  # on a full disk it stays empty
            elif note and not recorder.error and len(recorder.so_far.stages) >= batch.fresh_from:
                if self._noted:
                    note.unlink(missing_ok=True)
                self._noted = False
        return stages

    def published_unstored(self, path: Path, *, perhaps: bool) -> int | None:
        """How many stages a night had published at the least, if its file may lack some of them."""
        note = files.unstored_note(path)
        self._noted = perhaps or os.path.lexists(note)
        with contextlib.suppress(OSError, ValueError):
            if self._noted:
                note.touch(0o600)  # for the next daemon, should this one not get far
                return int(note.read_text())
        return 0 if self._noted else None

    def put_away(self) -> None:
        """Close the night that the bed showed. If the disk has failed, it waits for that."""
        if self.last:
            self.last.recorder.close()
            self._unwritten += [self.last] if self.last.recorder.error else []
        if len(self._unwritten) > _UNWRITTEN_NIGHTS:
            self._give_up(self._unwritten.pop(0))
        self.last = self._measured = None

    def discard(self, recorder: Recorder) -> bool:
        """Remove the night that the bed shows, which has ended. False if the disk will not."""
        if recorder.error:
            return False
        try:
            for ending in ("", *files.COMPANIONS):
                files.companion(recorder.path, ending).unlink(missing_ok=True)
        except OSError:
            return False
        self.put_away()
        return True

    def tidy(self) -> None:
        """Once a second: try again what has failed, and notice what others have edited."""
        if self.last is None:
            self.claim(live=self._live, refuse=False)
        elif self.last.recorder.error:
            self.store(self.last)
        else:
            self.last.recorder.refresh()
        self._catch_up(retry=False)

    def end_requested(self) -> bool:
        """Whether `nights --end` has asked, since the last call, for the night to end."""
        try:
            os.unlink(self._end_request)
        except OSError:
            return False
        return True

    def close(self) -> None:
        """Write what can be written, and let go of the bed."""
        self.put_away()
        self._catch_up(retry=True)
        for batch in self._unwritten:
            self._give_up(batch)
        self._lock.release()

    def _catch_up(self, *, retry: bool) -> None:
        for batch in self._unwritten:
            batch.recorder.flush(batch.progress, retry=retry)
            batch.recorder.close()
        self._unwritten = [batch for batch in self._unwritten if batch.recorder.error]

    def _check_room(self, first: SampleRow, *, live: bool) -> None:
        self._measured, self.room_warning = first.montage, ""
        hourly, channels = bytes_per_hour(first.samples, first.montage.rate), first.samples.shape[1]
        log.info("%s: storing %d ch, about %.0f MB an hour", self.bed, channels, hourly / 1e6)
        with contextlib.suppress(OSError):
            free, needed = shutil.disk_usage(self.folder).free, hourly * self._beds
            if live and free < needed * LONG_NIGHT_HOURS:
                self.room_warning = (
                    f"The disk has room for only {free / needed:.1f} hours: "
                    f"{free / 1000000.0:,.0f} MB are free, and an hour takes "
                    f"{needed / 1000000.0:,.0f}. Free some space, or keep fewer channels with "
                    f"{setting('store_channels')}."
                )
                log.warning("%s: %s", self.bed, self.room_warning)

    def _give_up(self, batch: Batch) -> None:
        log.error("%s: part of the night is not on disk. %s", self.bed, batch.recorder.error)
