"""The time of day of each sample, from a source's stamps and the arrival of its blocks."""

import math

from streamstage.signal.timing.mark import LONGEST_GAP

_PLAUSIBLE = 60.0
_SMOOTHING = 5.0
_RESET = 2.0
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
        self._owed = 0.0
        """The part of the anchor's moves that `time` has yet to follow."""
        self._usual = math.inf

    def start(
        self, first: float, span: float, arrival: float | None, offset: float | None, *, bulk: bool
    ) -> None:
        """Set the time from a first block, of `span` seconds, whose first stamp is `first`.

        Signal that comes in `bulk` may be a backlog, so its stamps may lie further in the past.
        """
        if arrival is None:
            self.time = first + (offset or 0.0)
            return
        readings = [first + anchor for anchor in (offset, 0.0) if anchor is not None]
        oldest = span + (LONGEST_GAP if bulk else _PLAUSIBLE)
        plausible = (time for time in readings if -oldest < time - arrival < _PLAUSIBLE)
        self.time = float(next(plausible, arrival - span))

    def advance(self, count: int, missing: int, first: float, last: float) -> float:
        """Move past a gap and the samples stamped `first` to `last`. Returns the first's time."""
        began = (self.time or 0.0) + missing / self._rate
        span = count / self._rate
        if self._anchor is None or abs(first + self._anchor - began) > _RESET:
            self._anchor, self._owed = began - first, 0.0
        error = last + self._anchor - (began + span - 1 / self._rate)
        correction = error * min(1.0, span / _SMOOTHING)
        self.time = began + span + min(max(correction, -0.2 * span), 0.2 * span)
        self._owed *= max(0.0, 1 - span / _SMOOTHING)
        return began

    def reset(self) -> None:
        """Note that the source's clock was set."""
        self._anchor = None

    def follow(self, quickest: float, *, steady: bool) -> None:
        """Note when the next sample would come at the quickest, as `Delivery` has it."""
        if self._anchor is None or self.time is None:
            return
        delay = quickest - self.time - self._owed
        if delay - self._usual < -_RESET:
            # Stamps that stay so far behind are those of another clock, and not of a backlog.
            self._usual = delay if delay < _PLAUSIBLE else 0.0
        elif steady and abs(change := delay - self._usual) > _DEAD_BAND:
            self._anchor += change
            if abs(change) > _RESET / 2:
                self.time += change
            else:
                self._owed += change
