"""One bed's place in the data folder: its lock, its room, and nights that wait for the disk."""

import contextlib
import logging
import os
import shutil
import time
from collections import deque
from pathlib import Path

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.signal.timing.timeline import LONGEST_GAP
from streamstage.store import folder as files
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightInfo, NightRecord
from streamstage.store.recorder import Recorder
from streamstage.store.rows import LONG_NIGHT_HOURS, Progress, bytes_per_hour

log = logging.getLogger(__name__)

BACKLOG_BYTES = 256 << 20
"""Samples that all beds together keep in memory while the disk fails."""

_UNWRITTEN_NIGHTS = 7


class Storage:
    """Never raises because of the disk. It is shared with `beds` beds, itself included."""

    def __init__(self, folder: Path, bed: str, *, beds: int, live: bool) -> None:
        self.folder_error: str | None = None
        self.room_warning = ""
        """That the disk cannot hold the running night, if so."""
        self.live = live
        self._folder, self._bed, self._beds = folder, bed, beds
        self._lock = files.BedLock(folder, bed)
        self._end_request = str(files.end_request(folder, bed))
        self._unwritten: list[tuple[Recorder, Progress]] = []
        self._names: deque[str] = deque(maxlen=_UNWRITTEN_NIGHTS + 1)

    @property
    def unwritten_error(self) -> str | None:
        """Why a night that is over is not on disk yet."""
        return next(filter(None, [recorder.error for recorder, _ in self._unwritten[:]]), None)

    def probe(self, *, refuse: bool = False) -> None:
        """Claim the bed, and find out before the first sample whether it could be recorded."""
        error = None
        try:
            files.make_folder(self._folder)
            self._claim()
            if not os.access(self._folder, os.W_OK):
                error = "it is read-only"
        except OSError as failure:
            error = failure.strerror or str(failure)
        except InputError as taken:
            if refuse:
                raise
            error = str(taken)
        error = error and f"{self._folder} cannot be written: {error}"
        if error and error != self.folder_error:
            log.error("%s: %s. Staging goes on without recording.", self._bed, error)
        self.folder_error = error

    def check_room(self, first: Samples, rate: float) -> None:
        """Say how large a night of samples like these is, and warn if the disk cannot hold it."""
        hourly, self.room_warning = bytes_per_hour(first, rate), ""
        channels = first.shape[1]
        log.info("%s: storing %d ch, about %.0f MB an hour", self._bed, channels, hourly / 1e6)
        with contextlib.suppress(OSError):
            free, needed = shutil.disk_usage(self._folder).free, hourly * self._beds
            if self.live and free < needed * LONG_NIGHT_HOURS:
                self.room_warning = (
                    f"The disk has room for only {free / needed:.1f} hours: {free / 1e6:,.0f} MB "
                    f"are free, and an hour takes {needed / 1e6:,.0f}. Free some space, or keep "
                    "fewer channels with --store-channels."
                )
                log.warning("%s: %s", self._bed, self.room_warning)

    def recent_nights(self) -> list[Path]:
        """The bed's nights that were written in the last 30 minutes, the latest first."""
        own = [p for p in files.night_files(self._folder) if files.bed_of(p) == self._bed]
        recent = [p for p in own if time.time() - files.last_written(p) < LONGEST_GAP]
        return recent[::-1]  # by name, since an edit makes an old night's file new

    def has_running_night(self) -> bool:
        """Whether the last of those was left to go on."""
        for path in self.recent_nights()[:1]:
            with contextlib.suppress(InputError), StoredNight(path) as night:
                return night.progress.live and not night.progress.ended
        return False

    def end_requested(self) -> bool:
        """Whether `nights --end` has asked, since the last call, for the night to end."""
        try:
            os.unlink(self._end_request)
        except OSError:
            return False
        return True

    def new_id(self, started: float) -> str:
        """A name that no night has."""
        name = files.new_night_id(self._folder, self._bed, started, set(self._names))
        self._names.append(name)
        return name

    def recorder(self, info: NightInfo, stored: NightRecord | None = None) -> Recorder:
        """For a new night, or for one that is `stored`."""
        backlog = BACKLOG_BYTES // self._beds
        return Recorder(self._folder, info, backlog=backlog, claim=self._claim, stored=stored)

    def put_away(self, recorder: Recorder, progress: Progress) -> None:
        """Close a night's file. If the disk has failed, the night waits for it."""
        recorder.close()
        if recorder.error:
            self._unwritten.append((recorder, progress))
        if len(self._unwritten) > _UNWRITTEN_NIGHTS:
            self._give_up(self._unwritten.pop(0)[0])

    def catch_up(self, *, retry: bool = False) -> None:
        """Try to write the nights that wait."""
        for recorder, progress in self._unwritten[:]:
            recorder.flush(progress, retry=retry)
            if not recorder.error:
                recorder.close()
                self._unwritten.remove((recorder, progress))

    def close(self) -> None:
        """Write what can be written, and let go of the bed."""
        self.catch_up(retry=True)
        for recorder, _ in self._unwritten:
            recorder.close()
            self._give_up(recorder)
        self._lock.release()

    def _claim(self) -> None:
        if self.live:
            self._lock.acquire()

    def _give_up(self, recorder: Recorder) -> None:
        log.error("%s: part of the night is not on disk. %s", self._bed, recorder.error)
