"""Which signal time a person or a program means by a time of day."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from streamstage.daemon.bed.live_night import LiveNight
from streamstage.store.record import NightRecord

_IN_STEP = 1.0
"""Seconds by which a night's clock may differ from the computer's, and still tell the time."""
_MOST_MARKS = 3600


class NoteTimes:
    """A night's own clock knows of delay and drift. Only a replay's is not the computer's."""

    def __init__(self) -> None:
        self._night = ""
        self._marks: deque[tuple[float, float]] = deque(maxlen=_MOST_MARKS)

    def mark(self, night: LiveNight, held: float) -> bool:
        """Its samples, and `held` seconds more, have come. Returns if it is a replay."""
        heard = night.heard
        if night.info.id != self._night:
            self._night = night.info.id
            self._marks.clear()
        if abs(night.clock + held - heard) < _IN_STEP:
            return False
        while self._marks and self._marks[-1][0] >= heard:
            self._marks.pop()
        self._marks.append((heard, night.length / night.info.rate + held))
        return True

    def onset(self, night: LiveNight, held: float, at: float) -> Callable[[NightRecord], float]:
        """Of Unix time `at`, given the night's record. Signal time runs on through a silence.

        In a replay it is what was playing then, and a time yet to come is one of its messages'.
        """
        if not self.mark(night, held) or at > time.time() + _IN_STEP:
            return lambda record: record.onset_at(at)
        times, seconds = zip(*self._marks, strict=True)
        within = min(max(at, times[0]), times[-1])
        onset = float(np.interp(within, times, seconds)) + at - within
        return lambda _: onset
