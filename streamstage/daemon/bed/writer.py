"""Seeing to one bed's disk: what is written when, and who waits for it."""

import functools
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.lane import Lane
from streamstage.daemon.sham_nights import ShamNights
from streamstage.pipeline.events import Placed
from streamstage.store.recorder import Recorder
from streamstage.store.rows import Progress

STALLED_DISK = 10.0

Result = TypeVar("Result")


class Writer:
    """`progress` says where a night stands. It is asked only on the caller's thread."""

    def __init__(
        self, bed: str, shelf: Storage, turns: ShamNights, progress: Callable[[LiveNight], Progress]
    ) -> None:
        self.shelf, self._turns, self._progress = shelf, turns, progress
        self._disk = Lane(f"disk of {bed}", apart=False)
        self._measured: LiveNight | None = None
        self._end_asked = self._tidy_waits = False

    def error(self, night: LiveNight | None) -> str | None:
        """Why recording fails, if it does."""
        if self._disk.held_up > STALLED_DISK:
            return "The disk has not answered for some time. Stages wait for it."
        own = night.recorder.error if night else self.shelf.folder_error
        return own or self.shelf.unwritten_error

    def work_apart(self, apart: bool) -> None:
        """From now on write on a thread of its own, or on the caller's."""
        self._disk.close()
        self._disk.apart = apart

    def create(self, night: LiveNight) -> bool:
        """Make a new night's file. False if another daemon has just taken its name."""
        night.recorder.flush(self._progress(night))
        return not night.recorder.name_taken

    def check_room(self, night: LiveNight, placed: Placed) -> None:
        """Once for each night, and again once its channels may have changed."""
        if night is not self._measured:
            self._measured = night
            self._disk.run(
                functools.partial(self.shelf.check_room, placed.samples, night.info.rate)
            )

    def commit(self, night: LiveNight, *, force: bool, held: float = 0.0) -> None:
        """Store what is due, and publish."""
        night.commit(lambda: self._progress(night), self._disk, force=force, held=held)

    def settle(self, night: LiveNight) -> None:
        """Store all there is, and wait for that."""
        self.commit(night, force=True)
        self._disk.wait()
        self._measured = None

    def write(self, night: LiveNight, change: Callable[[Recorder], Result]) -> Future[Result]:
        """Make a change after all that came before it, and store it."""
        self.commit(night, force=True)
        progress = self._progress(night)

        def write() -> Result:
            result = change(night.recorder)
            night.recorder.flush(progress, retry=True)
            return result

        return self._disk.ask(write)

    def put_away(self, night: LiveNight | None) -> None:
        """Wait for the disk, and close the night's file."""
        self._disk.wait()
        self._measured = None
        if night:
            self.shelf.put_away(night.recorder, self._progress(night))

    def tidy(self, night: LiveNight | None, chore: Callable[[], None]) -> bool:
        """Try again what has failed, and do `chore`. Returns whether `nights --end` has asked."""
        if not self._tidy_waits:
            self._tidy_waits = True
            progress = self._progress(night) if night and night.recorder.error else None
            self._disk.run(functools.partial(self._tidy, night, progress, chore))
        if asked := self._end_asked:
            self._end_asked = False
        return asked

    def close(self, night: LiveNight | None) -> None:
        """Write all there is, and let go of the bed."""
        self._disk.close()
        self.put_away(night)
        self._turns.save()
        self.shelf.close()

    def _tidy(
        self, night: LiveNight | None, progress: Progress | None, chore: Callable[[], None]
    ) -> None:
        self._tidy_waits = False
        if self.shelf.end_requested():
            self._end_asked = True
        if night is None:
            self.shelf.probe()
        elif progress:
            night.recorder.flush(progress)
        else:
            night.recorder.refresh()
        self.shelf.catch_up()
        self._turns.save()
        chore()
