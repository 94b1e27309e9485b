"""A stream's first seconds, which are held until its stamps have shown its rate."""

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.signal.timing.pause import Arrived
from streamstage.signal.timing.stamped_rate import (
    DRIFT,
    StampedRate,
    read_rate,
    spacing_of,
    unbroken,
)
from streamstage.signal.timing.stamps import GapFinder
from streamstage.signal.timing.true_rate import WINDOW, TrueRate

_EVEN_SECONDS = 3.0
_MOST_LOOKS = 25
_BULK = 0.4


class FirstSeconds:
    """Looks after each second's worth of samples. One look is enough for most honest streams."""

    def __init__(self, declared: float) -> None:
        self.blocks: list[Arrived] = []
        self.stamps: Samples = np.empty(0)
        """Those that were last looked at."""
        self._declared = declared
        self._count = self._looks = 0

    @property
    def in_bulk(self) -> bool:
        """Whether they came much faster than they were taken."""
        first, last = self.blocks[0].arrival or 0.0, self.blocks[-1].arrival or 0.0
        return last - first < _BULK * self._count / self._declared

    def add(self, arrived: Arrived) -> StampedRate | None:
        """Hold a block. Returns the verdict once there is one."""
        if arrived.block.stamps is None or arrived.block.missing:
            reading = self.close()
            self.blocks.append(arrived)
            return reading
        self.blocks.append(arrived)
        self._count += len(arrived.block.samples)
        while self._count > (count := round((self._looks + 1) * self._declared)):
            self._looks += 1
            steps = self._look(count + 1)
            seconds = float(steps.sum())
            if abs(seconds * self._declared - len(steps)) <= DRIFT / 2 * len(steps):
                return StampedRate(None)
            even = seconds >= _EVEN_SECONDS and spacing_of(steps, share=1)
            if even or seconds >= WINDOW or self._looks == _MOST_LOOKS:
                return read_rate(self.stamps, self._declared)
        return None

    def close(self) -> StampedRate:
        """The verdict on what there is."""
        steps = self._look(self._count) if self._count > 1 else np.empty(0)
        seconds = steps.sum()
        if seconds >= WINDOW / 2 or (seconds >= 1 and spacing_of(steps, share=1)):
            return read_rate(self.stamps, self._declared)
        return StampedRate(None)

    def _look(self, count: int) -> Samples:
        """The steps between the first stamps, without what was sent twice."""
        blocks = [arrived.block for arrived in self.blocks]
        stamps = np.concatenate([one.stamps for one in blocks if one.stamps is not None])[:count]
        if (np.diff(stamps) < 0).any():
            samples = np.concatenate([block.samples for block in blocks])[:count]
            finder = GapFinder(TrueRate(self._declared))
            stamped = np.column_stack([samples, stamps - stamps[0]])
            pieces = finder.feed(stamped, stamps, None, None) + finder.flush()
            stamps = np.concatenate([piece.samples[:, -1] for piece in pieces]) + stamps[0]
        self.stamps = stamps
        return unbroken(stamps)
