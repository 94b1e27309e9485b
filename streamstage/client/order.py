"""Putting one bed's stages in order, each once, and working out what must be asked for."""

import logging
from dataclasses import dataclass, field

from streamstage.messages import StageMessage

log = logging.getLogger(__name__)

_NIGHTS_REMEMBERED = 16


@dataclass(frozen=True)
class Request:
    """A history query, with what was known when it was made."""

    night: str
    since: int
    known: int
    """Epochs below this were published before, so one that the answer lacks is gone for good."""
    last: bool
    """Another night has begun, so the answer holds the end of this one."""


@dataclass
class _Night:
    id: str
    next: int
    known: int = 0
    held: dict[int, StageMessage] = field(default_factory=dict)


class StageOrder:
    """Holds a stage back until all before it, in its night and the night before, are out."""

    def __init__(self, *, history: bool) -> None:
        self._history = history
        self._nights: list[_Night] = []
        self._finished: dict[str, int] = {}

    def heard_stage(self, message: StageMessage) -> list[StageMessage]:
        """Take a published stage. Returns those that are now due."""
        night = self._night(message.night, message.epoch)
        night.known = max(night.known, message.epoch + 1)
        if message.epoch >= night.next:
            night.held[message.epoch] = message
        return self._due()

    def heard_status(self, night_id: str | None, epochs: int) -> None:
        """Take a status, which reveals stages that were missed even if no other follows."""
        if night_id is None:
            self._history = True  # Whatever comes now is new to the caller.
        if night_id is not None or self._nights:
            night = self._night(night_id or "", epochs)
            night.known = max(night.known, epochs if night_id else 0)

    def request(self) -> Request | None:
        """What to ask the daemon, if anything is missing."""
        if not self._nights:
            return None
        night, last = self._front(), len(self._nights) > 1
        if night.next < night.known or last:
            return Request(night.id, night.next, night.known, last)
        return None

    def answered(self, request: Request, messages: list[StageMessage]) -> list[StageMessage]:
        """Take the answer to a request, empty if none can be had. Returns the stages now due."""
        night = self._nights[0]
        wanted = [one for one in messages if one.night == night.id and one.epoch >= night.next]
        night.held.update((one.epoch, one) for one in wanted)
        end = max([request.known, night.next, *(one.epoch + 1 for one in wanted)])
        due = [night.held.pop(epoch) for epoch in sorted(night.held) if epoch < end]
        if lost := end - night.next - len(due):
            log.warning("%d epochs of %s could not be fetched and are left out.", lost, night.id)
        night.next = end
        if request.last:
            self._finished[night.id] = end
            self._finished = dict(list(self._finished.items())[-_NIGHTS_REMEMBERED:])
            del self._nights[0]
        return due + self._due()

    def _night(self, night_id: str, first: int) -> _Night:
        if not self._nights or self._nights[-1].id != night_id:
            self._nights.append(_Night(night_id, 0 if self._history else first))
            self._history = True
        return self._nights[-1]

    def _front(self) -> _Night:
        """The night whose stages come next. The time between two nights has an empty id."""
        while len(self._nights) > 1 and not self._nights[0].id:
            del self._nights[0]
        night = self._nights[0]
        if resumed := self._finished.pop(night.id, 0):
            night.next = resumed
            night.held = {epoch: one for epoch, one in night.held.items() if epoch >= resumed}
        return night

    def _due(self) -> list[StageMessage]:
        night, due = self._front(), []
        while night.next in night.held:
            due.append(night.held.pop(night.next))
            night.next += 1
        return due
