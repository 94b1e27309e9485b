"""One bed's succession of nights: the pipeline's events begin them, fill them and end them."""

import logging
import math
import time
from collections.abc import Callable

from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.calendar import night_info
from streamstage.daemon.resources import Resources
from streamstage.messages import Message, StageMessage
from streamstage.pipeline.events import Began, Cued, Ended, Event, Gated, Placed, Staged, Warned
from streamstage.store.record import SetSleeper
from streamstage.store.rows import Transaction

log = logging.getLogger(__name__)


class Succession:
    """Used by one thread at a time. Others may read its attributes and properties.

    `sleeper` gives the id for the next night, and with `True` is told that it has been used.
    """

    def __init__(
        self,
        kit: Resources,
        scribe: Writer,
        publish: Callable[[Message], None],
        sleeper: Callable[[bool], str | None],
    ) -> None:
        self.kit = kit
        self.current: LiveNight | None = None
        self.heard = 0.0
        """Unix time at which samples last arrived."""
        self.latency: float | None = None
        """Seconds from reading the latest epoch's last sample to publishing its stage."""
        self._scribe, self._publish, self._sleeper = scribe, publish, sleeper
        self._declared: Montage | None = None
        """What the source says that it sends."""
        self._simulated, self._staged = False, 0.0

    @property
    def running(self) -> LiveNight | None:
        """The current night, unless it is over."""
        night = self.current
        return night if night and not night.over else None

    @property
    def sleeper(self) -> str | None:
        """Of the running night, or else of the next."""
        night = self.running
        return night.recorder.sleeper if night else self._sleeper(False)

    def _follow(
        self, events: list[Event], level: int = logging.INFO, now: float = -math.inf
    ) -> None:
        """Take what was decided at Unix time `now`. A night's end is logged at `level`."""
        for event in events:
            night = self.running
            if isinstance(event, Warned):
                log.warning("%s: %s", self.kit.bed.name, event.text)
            elif isinstance(event, Began):
                self._begin(event)
            elif isinstance(event, Ended):
                self._finish(event.reason, level)
            elif night:
                self._notice(night, event, now)
                night.take(event)

    def _show(self, night: LiveNight) -> None:
        """Make it the current night. One that was blind stays so, and one keeps its sleeper."""
        self.current = night
        night.blind |= self.kit.config.is_blind(self.kit.bed.name)
        if night.recorder.sleeper is None and (sleeper := self._sleeper(True)):
            edits = Transaction(edits=[SetSleeper(sleeper=sleeper)])
            self._scribe.write(night, lambda recorder: recorder.add(edits))

    def _finish(self, reason: str, level: int) -> None:
        """End the running night, if there is one. It stays on show."""
        if night := self.running:
            night.over = True
            self._scribe.settle(night)
            night.recorder.close()
            log.log(
                level,
                "%s: the night %s ends after %d epochs, because %s",
                *(night.info.bed, night.info.id, night.recorder.epochs, reason),
            )

    def _clear(self) -> None:
        """Take the current night off the bed."""
        self._scribe.put_away(self.current)
        self.current = None

    def _send(self, message: Message) -> None:
        """Publish one of a night's messages."""
        self._publish(message)
        if isinstance(message, StageMessage):
            self.latency = time.time() - self._staged

    def _notice(self, night: LiveNight, event: Placed | Staged | Gated | Cued, now: float) -> None:
        if isinstance(event, Placed):
            self._scribe.check_room(night, event)
        elif isinstance(event, Cued):
            self.kit.stimulator.deliver(event, now)
        elif isinstance(event, Gated):
            self.kit.stimulator.follow(event)
        elif event.final:
            since = night.length / night.info.rate - event.epoch.onset - EPOCH_SECONDS
            self._staged = self.heard - max(since, 0.0)  # a model that works apart answers later

    def _begin(self, began: Began) -> None:
        self._clear()
        shelf, declared = self._scribe.shelf, (self._declared or began.montage).rate
        while True:
            id = shelf.new_id(began.time)
            info = night_info(id, began, self.kit, declared=declared, simulated=self._simulated)
            night = LiveNight(shelf.recorder(info), began.montage, info.model, self._send)
            if self._scribe.create(night):
                break
        self._show(night)
        log.info("%s: the night %s begins, in %s", info.bed, info.id, night.recorder.path)
