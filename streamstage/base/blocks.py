"""Signal in transit, alike for files and live sources."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Signal:
    """What one lead holds."""

    label: str
    rate: float
    """Nominal samples per second."""
    unit: str = ""
    """`uV`, to which every known unit is converted, or empty where the unit is unknown."""
    limits: tuple[float, float] | None = None
    """Samples at or beyond these values are clipped, where the source tells its range."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples as the source delivered them. NaN marks a missing one."""

    samples: Samples
    """A row per sample and a column per channel, in the declared units."""
    stamps: Samples | None = None
    """One raw time stamp per sample, on the source's own clock, where it has one."""
    missing: int = 0
    """Samples known to be lost just before this block, from a counter or a file's record times."""
    detached: int = 0
    """Bit n is set while the device says that the electrode of column n is off."""
    may_lag: bool = False
    """Whether its link can fall seconds behind, bit by bit, and still deliver everything."""
    continues: bool = False
    """Set on a connection's first block if `missing` counts from the last one of the one before."""

    def parts(self, size: int) -> Iterator["Block"]:
        """The same in blocks of at most `size` samples."""
        if len(self.samples) <= size:
            yield self
            return
        for at in range(0, len(self.samples), size):
            stamps = None if self.stamps is None else self.stamps[at : at + size]
            part = replace(self, samples=self.samples[at : at + size], stamps=stamps)
            yield replace(part, missing=0, continues=False) if at else part
