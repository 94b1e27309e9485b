"""Telling a stall, which is caught up, from a loss, which leaves all later blocks overdue."""

from typing import NamedTuple

from streamstage.base.blocks import Block

SHORTEST_SILENCE = 2.0
"""Seconds by which samples must be overdue before their arrival counts as evidence of a gap."""

_WATCH = 0.7
_GAIN = 0.1
_MOST_WATCHES = 4


class Arrived(NamedTuple):
    """A block with what the caller of `Timeline.place` said of it."""

    block: Block
    arrival: float | None
    clock_offset: float | None


class Pause:
    """The blocks after a silence that nothing explains, until it shows how much is caught up."""

    def __init__(self, overdue: float, arrival: float, *, caught_up: float = 1.0) -> None:
        self.blocks: list[Arrived] = []
        self.count = 0
        """Of their samples, missing ones included."""
        self.overdue = self._before = overdue
        """Seconds, at the least so far."""
        self._since, self._watches, self._caught_up = arrival, 0, caught_up

    def cost(self, overdue: float, arrival: float) -> float | None:
        """The seconds lost, given how overdue the latest block is. None: wait."""
        self.overdue = min(self.overdue, overdue)
        if self.overdue < self._caught_up:
            return 0.0
        waited = abs(arrival - self._since)
        if waited < _WATCH / 2:
            self._before = self.overdue
        if waited < _WATCH:
            return None
        if self._before - self.overdue < _GAIN:
            return self.overdue
        self._before, self._since, self._watches = self.overdue, arrival, self._watches + 1
        return 0.0 if self._watches == _MOST_WATCHES else None
