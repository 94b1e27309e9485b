"""How a live source delivers: when a sample comes at the quickest, at what pace, and how late."""

import math
import statistics
from collections import deque
from itertools import pairwise

from streamstage.base.order import quantile
from streamstage.signal.timing.stamped_rate import DRIFT

_RECENT = 6
_REAL_TIME = 0.45
"""Wide, since heavy loss that is made up for in lumps looks slow in between."""
_GROUP = 4
"""Seconds of the clock in a window."""
_GROUPS = (5, 15)
_STEADY = 0.2
_MOST_DRIFT = 0.02
_GAIN_OF_A_REPLAY = 1.0
_SPURT, _SPURT_LASTS = 0.02, 0.25
"""Seconds that a block must gain on the clock, and for which a replay is then never late."""
_STAMPS_SLACK = 0.15
"""Stamps that merely count samples are only corrected once they are a tenth of a second off."""


class Delivery:
    """A block's delay is its arrival less the seconds of signal that have come with it.

    Delivery can be late but never early, so each second is timed by its promptest block. A lower
    delay counts at once, and a higher one after two windows at the pace of the clock.
    """

    def __init__(self, *, real_time: bool = False) -> None:
        self.real_time = real_time
        """Whether about a second of signal has lately come each second."""
        self.speed: float | None = None
        """Seconds of signal a second, if that had been steady for 20 s at the last window's end."""
        self._floors: deque[tuple[float, float]] = deque(maxlen=_GROUP * _GROUPS[1])
        """The arrival and delay of each second's promptest block."""
        self._least = (0.0, math.inf)
        self._since: float | None = None
        self._count = 0
        self._window = (0.0, 0.0)
        self._before: tuple[float, float] | None = None
        self._delay, self._delay_at, self._drift = math.inf, 0.0, 0.0
        self._drifts: deque[float] = deque(maxlen=9)
        self._gained = self._gained_before = self._stamp_lag = 0.0
        self._spurted = self._arrival = -math.inf

    @property
    def replaying(self) -> bool:
        """Whether the signal runs ahead of the clock, as a replay or a backlog does.

        That is, it has gained over a second on the clock in this window and the one before.
        """
        return self._gained + self._gained_before > _GAIN_OF_A_REPLAY

    @property
    def steady(self) -> bool:
        """Whether the last window came at the pace of the clock."""
        return self._before is not None and not self.replaying

    def note(self, seconds: float, stamped: float, arrival: float) -> bool:
        """So many seconds, the last stamped at a Unix time, had come by `arrival`.

        Returns whether a window has ended.
        """
        delay, self._stamp_lag, self._arrival = arrival - seconds, stamped - seconds, arrival
        if (gain := self.quickest(seconds) - arrival) > 0:
            if gain == math.inf:  # a first block can only have run ahead of its own stamps
                gain = max(0.0, min(stamped - arrival, seconds))
            self._delay, self._delay_at, self._gained = delay, seconds, self._gained + gain
            self._spurted = arrival if gain > _SPURT else self._spurted
        if self._since is not None and arrival < self._since - 1:
            self.forget()
        if self._since is None:
            self._since, self._window = arrival, (arrival, seconds)
        if delay < self._least[1]:
            self._least = (arrival, delay)
        if arrival - self._since < 1:
            return False
        self._floors.append(self._least)
        self._least, self._since, self._count = (0.0, math.inf), arrival, self._count + 1
        if len(self._floors) >= 3:
            self.real_time = _in_real_time(list(self._floors)[-_RECENT:])
        if self._count % _GROUP:
            return False
        self._end_window(arrival, seconds)
        return True

    def quickest(self, seconds: float) -> float:
        """The Unix time by which so many seconds would have come at the quickest."""
        return seconds + self._delay + self._drift * (seconds - self._delay_at)

    def lateness(self, seconds: float, arrival: float) -> float | None:
        """By how much so many seconds are overdue. None unless in real time."""
        return arrival - self.quickest(seconds) if self.real_time and self._floors else None

    def age(self, seconds: float, now: float) -> float:
        """How old the last sample of so many seconds is, by its count or its stamp.

        A backlog runs ahead of the clock as a replay does, but its stamps lie in the past.
        """
        if self._delay == math.inf:
            return math.inf
        ahead = self._arrival - self._spurted < _SPURT_LASTS and self.replaying
        counted = 0.0 if ahead else now - self.quickest(seconds)
        return max(0.0, counted, now - seconds - self._stamp_lag - _STAMPS_SLACK)

    def forget(self) -> None:
        """Judge the pace anew, because the clock was set or the signal is counted otherwise."""
        self._floors.clear()
        self._least, self._since, self._count = (0.0, math.inf), None, 0

    def _end_window(self, arrival: float, seconds: float) -> None:
        (began, first), self._window = self._window, (arrival, seconds)
        steady = abs(arrival - began - (seconds - first)) < _STEADY * (seconds - first)
        delay, time = min((delay, time) for time, delay in list(self._floors)[-_GROUP:])
        self._gained_before, self._gained, self.speed = self._gained, 0.0, self._speed()
        if steady and self._before:
            self._delay, self._delay_at = delay, time - delay
            span = max(self._delay_at - self._before[1], 1)
            self._drifts.append((delay - self._before[0]) / span)
            if len(self._drifts) >= 3:
                drift = statistics.median(self._drifts)
                self._drift = min(max(drift, -_MOST_DRIFT), _MOST_DRIFT)
        self._before = (delay, time - delay) if steady else None

    def _speed(self) -> float | None:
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
