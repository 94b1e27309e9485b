"""Lost packets, from a counter that a device sends with every sample."""

import numpy as np

from streamstage.base.blocks import Block, Samples

_OUT_OF_ORDER = 8
"""Packets by which a counter may step back without having been reset."""


class PacketCounter:
    """A number that rises by one with each packet of `size` samples, and wraps at `period`.

    A step over more than `most` packets is a reset counter, which says nothing of loss.
    """

    def __init__(self, *, size: int, period: int, most: int) -> None:
        self._size, self._period, self._most = size, period, most
        self._highest: int | None = None

    def blocks(self, samples: Samples, numbers: Samples) -> list[Block]:
        """The next rows, given each one's number, parted where packets are missing."""
        starts, missing = [0], [0]
        for at in np.flatnonzero(np.diff(numbers, prepend=np.nan)):
            if lost := self._lost_before(int(numbers[at])):
                starts.append(int(at))
                missing.append(lost * self._size)
        parts = zip(np.split(samples, starts[1:]), missing, strict=True)
        return [Block(part, None, count) for part, count in parts if len(part)]

    def _lost_before(self, number: int) -> int:
        step = 1 if self._highest is None else (number - self._highest) % self._period
        if not step or step >= self._period - _OUT_OF_ORDER:
            return 0
        self._highest = number
        return step - 1 if step <= self._most else 0


def muse_counter() -> PacketCounter:
    """That of a Muse before the Athena. A dropout of over a minute is left to the clock."""
    return PacketCounter(size=12, period=1 << 16, most=60 * 256 // 12)
