"""What the arrival of a live source's blocks says: its pace, and what a silence has cost."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from streamstage.base.blocks import Block
from streamstage.base.order import quantile
from streamstage.signal.timing.stamped_rate import DRIFT

SHORTEST_SILENCE = 2.0
"""Seconds by which samples must be overdue before their arrival counts as evidence of a gap."""

_RECENT = 6
_REAL_TIME = 0.45
"""Wide, since heavy loss that is made up for in lumps looks slow in between."""
_GROUP = 4
_GROUPS = (5, 15)
_CAUGHT_UP = 1.0
_WATCH = 0.7
_GAIN = 0.1
_MOST_WATCHES = 4


class Arrived(NamedTuple):
    """A block with what the caller of `Timeline.place` said of it."""

    block: Block
    arrival: float | None
    clock_offset: float | None


class Pace:
    """Delivery can be late but never early, so each second is timed by its promptest block."""

    def __init__(self, *, real_time: bool = False) -> None:
        self.real_time = real_time
        """Whether a second of signal has lately come each second, unlike in a replay."""
        self._floors: deque[tuple[float, float]] = deque(maxlen=_GROUP * _GROUPS[1])
        self._least = (0.0, math.inf)
        self._promptest = math.inf
        self._since: float | None = None
        self._count = 0

    def note(self, arrival: float, seconds: float) -> float | None:
        """So many seconds of the night had come by `arrival`. Now and then returns the speed."""
        if self._since is not None and arrival < self._since - 1:
            self.forget()
        if self._since is None:
            self._since = arrival
        if arrival - seconds < self._least[1]:
            self._least = (arrival, arrival - seconds)
        if arrival - self._since < 1:
            return None
        self._floors.append(self._least)
        self._least, self._since, self._count = (0.0, math.inf), arrival, self._count + 1
        recent = list(self._floors)[-_RECENT:]
        self._promptest = min(delay for _, delay in recent)
        if len(recent) >= 3:
            self.real_time = _in_real_time(recent)
        return None if self._count % _GROUP else self._speed()

    def lateness(self, arrival: float, seconds: float) -> float | None:
        """By how much so many seconds of the night are overdue. None unless in real time."""
        if not (self.real_time and self._floors):
            return None
        return arrival - seconds - self._promptest

    def forget(self) -> None:
        """Begin anew, because the clock was set or the signal is counted otherwise."""
        self._floors.clear()
        self._least, self._since, self._count = (0.0, math.inf), None, 0

    def _speed(self) -> float | None:
        """Seconds of signal a second, if that has been steady for 20 s to a minute."""
        if len(self._floors) < _GROUP * _GROUPS[0]:
            return None
        floors = list(self._floors)
        times = [time for time, _ in floors[_GROUP - 1 :: _GROUP]]
        spans = [later - time for time, later in pairwise(times)]
        if min(spans) <= 0:
            return None
        trend = (floors[-1][1] - floors[_GROUP - 1][1]) / (times[-1] - times[0])
        delays = [delay - trend * (time - times[0]) for time, delay in floors]
        promptest = [min(delays[at : at + _GROUP]) for at in range(0, len(delays), _GROUP)]
        slopes = sorted(
            trend + (later - delay) / span
            for (delay, later), span in zip(pairwise(promptest), spans, strict=True)
        )
        low, middle, high = (quantile(slopes, share) for share in (0.15, 0.5, 0.85))
        if abs(middle) <= DRIFT:
            return 1.0
        steady = high - low < abs(middle) and middle < 1
        usual = [slope for slope in slopes if low <= slope <= high]
        return 1 - sum(usual) / len(usual) if steady else None


def _in_real_time(floors: list[tuple[float, float]]) -> bool:
    slopes = sorted(
        (later - delay) / (then - time)
        for at, (time, delay) in enumerate(floors)
        for then, later in floors[at + 1 : at + 3]
        if then > time
    )
    return bool(slopes) and abs(slopes[len(slopes) // 2]) < _REAL_TIME


class Pause:
    """The blocks after a silence that nothing explains, until it shows how much is caught up."""

    def __init__(self, overdue: float, arrival: float) -> None:
        self.blocks: list[Arrived] = []
        self.count = 0
        """Of their samples, missing ones included."""
        self.overdue = self._before = overdue
        """Seconds, at the least so far."""
        self._since, self._watches = arrival, 0

    def cost(self, overdue: float, arrival: float) -> float | None:
        """The seconds lost, given how overdue the latest block is. None: wait."""
        self.overdue = min(self.overdue, overdue)
        if self.overdue < _CAUGHT_UP:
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
