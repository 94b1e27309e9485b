"""Cutting a stream of samples into epochs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS


@dataclass(slots=True)
class Window:
    """Consecutive samples as they came. A view, valid until the cutter gets more."""

    index: int
    """Of the epoch that they are, or end in."""
    raw: Samples
    """A row per channel."""
    detached: NDArray[np.uint32] | None
    """For each sample, the bits of `Block.detached`. None while the device has set none."""
    start: float = 0.0
    """How far the epoch's true start lies from its first sample: over -1, up to 0."""

    def count_detached(self, bits: int) -> int:
        """For how many samples the device said that one of these channels was off."""
        return 0 if self.detached is None else int(np.count_nonzero(self.detached & bits))


class EpochCutter:
    """Collects samples. All work is done on whole windows, so chunk sizes cannot matter."""

    def __init__(self, rate: float, channels: int = 1) -> None:
        self.rate = float(rate)
        self.position = 0
        """Samples so far, missing ones included."""
        self.index = 0
        """Of the epoch under way."""
        self._per_epoch = (exact_rate(rate) * EPOCH_SECONDS).as_integer_ratio()
        # The buffers hold the 30 s before the current epoch, then the epoch as far as it has come.
        self._span = self.boundary(1)
        self._raw = np.full((channels, 2 * self._span), np.nan)
        self._detached: NDArray[np.uint32] | None = None
        self._filled, self._full = self._span, 2 * self._span

    def boundary(self, index: int) -> int:
        """The position of an epoch's first sample."""
        samples, epochs = self._per_epoch
        return -(-index * samples // epochs)

    def completes(self, count: int) -> bool:
        """Whether so many more samples reach the end of the epoch."""
        return self._filled + count >= self._full

    def add(self, rows: Samples, detached: int = 0) -> None:
        """`cut` for samples that complete nothing."""
        end = self._filled + len(rows)
        self._raw[:, self._filled : end] = rows.T
        if detached:
            if self._detached is None:
                self._detached = np.zeros(2 * self._span, np.uint32)
            self._detached[self._filled : end] = detached
        self._filled, self.position = end, self.position + len(rows)

    def cut(self, rows: Samples, detached: int = 0) -> Iterator[Window]:
        """Add samples by channels, and yield the epochs that they complete. Must be exhausted."""
        while len(rows):
            count = min(len(rows), self._full - self._filled)
            self.add(rows[:count], detached)
            rows = rows[count:]
            if self._filled == self._full:
                samples, epochs = self._per_epoch
                yield self._window(self._span, -(-self.index * samples % epochs) / epochs)
                self._turn()

    def skip_to(self, position: int) -> None:
        """Go on at `position` after a `cut` that was broken off. What it left out is missing."""
        if self._filled == self._full:
            self._turn()
        for _ in self.cut(missing_samples(position - self.position, len(self._raw))):
            pass

    def latest(self, seconds: float = EPOCH_SECONDS) -> Window:
        """The last samples, 30 s at most."""
        wanted = self._span if seconds >= EPOCH_SECONDS else round(seconds * self.rate)
        return self._window(self._filled - min(wanted, self.position), 0.0)

    def _window(self, first: int, start: float) -> Window:
        part = slice(first, self._filled)
        detached = None if self._detached is None else self._detached[part]
        return Window(self.index, self._raw[:, part], detached, start)

    def _turn(self) -> None:
        self.index += 1
        last = slice(self._full - self._span, self._full)
        self._raw[:, : self._span] = self._raw[:, last]
        if self._detached is not None:
            self._detached[: self._span] = self._detached[last]
            self._detached[self._span :] = 0
        self._filled = self._span
        self._full = self._span + self.boundary(self.index + 1) - self.position


def missing_samples(count: int, channels: int = 1) -> Samples:
    """Rows of NaN that take no memory."""
    if count < 0:
        raise InputError(f"The number of missing samples cannot be negative, but is {count}.")
    return np.broadcast_to(np.nan, (count, channels))
