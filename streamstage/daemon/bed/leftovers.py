"""Keeping no empty night of the moments between End night and switching the headband off."""

import logging
import math
import time

from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.writer import Writer
from streamstage.store.recorder import NightSoFar

log = logging.getLogger(__name__)

AT_ONCE = 10.0
"""Seconds after a person ended a night within which the next is the same signal going on."""
MOST_EPOCHS = 4
"""A longer night is kept even without a stage, since its samples may be wanted."""


class Leftovers:
    """For the bed's thread. A night with a stage or a note is never a leftover."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._ended = writer, -math.inf
        self._suspect: str | None = None

    def expect(self) -> None:
        """Note that a person has ended a night."""
        self._ended = time.monotonic()

    def began(self, night: LiveNight) -> None:
        """Note that a night begins."""
        self._suspect = night.info.id if time.monotonic() - self._ended < AT_ONCE else None

    def is_empty(self, night: LiveNight | None) -> bool:
        """Whether it is a leftover, by what has been written so far."""
        if not (night and night.info.id == self._suspect and night.epochs < MOST_EPOCHS):
            return False
        return _holds_nothing(self._writer.written.so_far(night.info))

    def discard(self, night: LiveNight) -> bool:
        """Remove a night that has ended, if it is a leftover. Returns whether that was done."""

        def remove() -> bool:
            night.recorder.catch_up()
            empty = _holds_nothing(night.recorder.so_far)
            return empty and self._writer.storage.discard(night.recorder)

        if removed := self.is_empty(night) and self._writer.wait(self._writer.ask(remove), False):
            log.info("%s: the night %s is empty, and is not kept", night.info.bed, night.info.id)
        return removed


def _holds_nothing(night: NightSoFar) -> bool:
    record = night.record()
    return not (record.notes or record.cues or any(record.hypnogram()))
