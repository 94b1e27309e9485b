"""Knowing samples that are sent again, or come after their place was counted as lost."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples

MEMORY = 35.0
"""Seconds."""


class Recent:
    """The latest samples' digests, stamps and lags, and the holes between them."""

    def __init__(self, rate: float) -> None:
        self._length = round(MEMORY * rate)
        self._rows = np.empty((3, 5 * self._length // 4))
        self._digests = self._rows[0].view(np.int64)
        self._end = 0
        self._holes: deque[tuple[float, float]] = deque()

    @property
    def stamps(self) -> Samples:
        """Oldest first."""
        return self._row(1)

    @property
    def lags(self) -> Samples:
        """Oldest first. A view."""
        return self._row(2)

    def extend(self, samples: Samples, stamps: Samples, lags: Samples) -> None:
        """Remember samples that were given out, a few seconds of them at most."""
        if self._end + len(samples) > len(self._digests):
            self._rows[:, : self._length] = self._rows[:, self._end - self._length : self._end]
            self._end = self._length
        added = slice(self._end, self._end + len(samples))
        self._digests[added] = _digests(samples)
        self._rows[1, added], self._rows[2, added], self._end = stamps, lags, added.stop
        while self._holes and self._holes[0][1] < stamps[-1] - MEMORY:
            self._holes.popleft()
        while self._holes and self._holes[-1][0] > stamps[-1]:  # the clock was set back
            self._holes.pop()

    def add_hole(self, after: float, before: float) -> None:
        """Remember that what lies between two stamps was counted as lost."""
        if before - after < MEMORY:
            self._holes.append((after, before))

    def stale(self, samples: Samples, stamps: Samples, *, final: bool) -> int | None:
        """How many of the next samples are repeats, or late for their place. None: wait."""
        for after, before in self._holes:
            if after < stamps[0] < before:
                return leading((stamps > after) & (stamps < before))
        digests, known = self._row(0).view(np.int64), self.stamps
        for start in np.flatnonzero(known == stamps[0])[:4]:
            count = min(len(known) - start, len(stamps))
            same = digests[start : start + count] == _digests(samples[:count])
            matched = leading(same & (known[start : start + count] == stamps[:count]))
            if matched == len(stamps) < len(known) - start and not final:
                return None
            # A flat signal under overlapping stamps would look like a repeat.
            earlier, later = samples[:matched][:-1], samples[1:matched]
            if ((later > earlier) | (later < earlier)).any():
                return matched
        return 0

    def _row(self, index: int) -> Samples:
        return self._rows[index, max(0, self._end - self._length) : self._end]


def _digests(samples: Samples) -> NDArray[np.int64]:
    """The sum of each row's bits, by which it is known when it comes again."""
    bits = np.asarray(samples, np.float64).view(np.int64)
    return np.asarray(np.einsum("ij->i", bits))  # `sum` is slow on short rows


def leading(flags: np.ndarray) -> int:
    """The number of true values before the first false one."""
    first = int(flags.argmin()) if len(flags) else 0
    return len(flags) if len(flags) and flags[first] else first
