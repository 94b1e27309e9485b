"""The time of day of each sample, from a source's stamps and the arrival of its blocks."""

import math

_PLAUSIBLE = 60.0
_SMOOTHING = 5.0
_RESET = 2.0
_WINDOW = 5.0
_DEAD_BAND = 0.1


class SampleClock:
    """Unix time that advances with the samples and is steered by their stamps.

    Stamps are tied to Unix time by an anchor. Where the source's clock is reset, the anchor moves
    so that time runs on. While blocks arrive at the pace of real time, a change in their least
    delay moves it too, which follows a source whose stamps merely count samples. A replay at
    another speed keeps the pace of its signal.
    """

    def __init__(self, rate: float, *, time: float | None = None) -> None:
        self._rate = rate
        self.time = time
        """When the next sample is due. None before the first."""
        self._anchor: float | None = None
        self._watched = 0.0
        self._least = math.inf
        self._previous = math.inf
        self._usual = math.inf

    def start(self, first: float, span: float, arrival: float | None, offset: float | None) -> None:
        """Set the time from a first block, of `span` seconds, whose first stamp is `first`."""
        if arrival is None:
            self.time = first + (offset or 0.0)
            return
        readings = [first + anchor for anchor in (offset, 0.0) if anchor is not None]
        plausible = (time for time in readings if -span - _PLAUSIBLE < time - arrival < _PLAUSIBLE)
        self.time = float(next(plausible, arrival - span))

    def advance(self, count: int, missing: int, first: float, last: float) -> float:
        """Move past a gap and the samples stamped `first` to `last`. Returns the first's time."""
        began = (self.time or 0.0) + missing / self._rate
        span = count / self._rate
        if self._anchor is None or abs(first + self._anchor - began) > _RESET:
            self._anchor = began - first
        error = last + self._anchor - (began + span - 1 / self._rate)
        correction = error * min(1.0, span / _SMOOTHING)
        self.time = began + span + min(max(correction, -0.2 * span), 0.2 * span)
        self._watched += span
        return began

    def reset(self) -> None:
        """Note that the source's clock was set."""
        self._anchor = None

    def observe(self, stamp: float, arrival: float) -> None:
        """Note when the latest sample arrived."""
        if self._anchor is None or self.time is None:
            return
        self._least = min(self._least, arrival - stamp - self._anchor)
        if self._watched < _WINDOW:
            return
        delay, self._least, self._watched = self._least, math.inf, 0.0
        in_real_time = abs(delay - self._previous) < 0.2 * _WINDOW
        self._previous = delay
        change = delay - self._usual
        if change < -_RESET:
            self._usual = delay
        elif in_real_time and abs(change) > _DEAD_BAND:
            self._anchor += change
            self._previous -= change
            if abs(change) > _RESET / 2:
                self.time += change
