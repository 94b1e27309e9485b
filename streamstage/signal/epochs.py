"""Cutting a stream of samples into epochs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS

_AT_ONCE = 72_000
"""Samples of a channel that go through each step together. More would not fit the cache."""


@dataclass(slots=True)
class Windows:
    """Consecutive epochs of one length, or the latest samples between two epochs' ends.

    They are as they came: a view that is valid until the cutter gets more.
    """

    index: int
    """Of the epoch that the first window is, or ends in."""
    raw: Samples
    """Channels by windows by samples."""
    detached: NDArray[np.uint32] | None
    """Windows by samples: the bits of `Block.detached`. None while the device has set none."""
    starts: Sequence[float] = (0.0,)
    """How far each epoch's true start lies from its first sample: over -1, up to 0."""

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, part: slice) -> "Windows":
        detached = None if self.detached is None else self.detached[part]
        index = self.index + part.indices(len(self))[0]
        return Windows(index, self.raw[:, part], detached, self.starts[part])

    def count_detached(self, bits: int) -> NDArray[np.int64] | None:
        """For how many samples of each the device said that one of these channels was off."""
        if self.detached is None:
            return None
        return np.asarray(np.count_nonzero(self.detached & bits, axis=1))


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

    def cut(self, rows: Samples, detached: int = 0) -> Iterator[Windows]:
        """Add samples by channels, and yield the epochs that they complete. Must be exhausted."""
        while len(rows):
            begun = self._filled - self._span
            if not detached and (count := self._whole_epochs(begun + len(rows))) > 1:
                used = count * (self._full - self._span) - begun
                yield self._windows_of(rows[:used], count)
                self._pass(rows[:used], count)
            else:
                used = min(len(rows), self._full - self._filled)
                self.add(rows[:used], detached)
                if self._filled == self._full:
                    yield self._window(self._span, self._start(self.index))
                    self._turn()
            rows = rows[used:]

    def skip_to(self, position: int) -> None:
        """Go on at `position` after a `cut` that was broken off. What it left out is missing."""
        if self._filled == self._full:
            self._turn()
        for _ in self.cut(missing_samples(position - self.position, len(self._raw))):
            pass

    def latest(self, seconds: float = EPOCH_SECONDS) -> Windows:
        """The last samples, 30 s at most."""
        wanted = self._span if seconds >= EPOCH_SECONDS else round(seconds * self.rate)
        return self._window(self._filled - min(wanted, self.position), 0.0)

    def _start(self, index: int) -> float:
        samples, epochs = self._per_epoch
        return -(-index * samples % epochs) / epochs

    def _window(self, first: int, start: float) -> Windows:
        part = slice(first, self._filled)
        detached = None if self._detached is None else self._detached[None, part]
        return Windows(self.index, self._raw[:, None, part], detached, (start,))

    def _whole_epochs(self, available: int) -> int:
        """How many of one length so many samples hold, from the start of this epoch on."""
        size, first, count = self._full - self._span, self.boundary(self.index), 0
        flagged = self._detached is not None and self._detached[self._span :].any()
        most = 0 if flagged else min(available, max(_AT_ONCE, 4 * size)) // size
        while count < most and self.boundary(self.index + count + 1) - first == (count + 1) * size:
            count += 1
        return count

    def _windows_of(self, rows: Samples, count: int) -> Windows:
        begun = self._raw[:, self._span : self._filled]
        raw = np.concatenate((begun, rows.T), axis=1) if begun.size else rows.T
        starts = [self._start(self.index + ahead) for ahead in range(count)]
        return Windows(self.index, raw.reshape(len(raw), count, -1), None, starts)

    def _pass(self, rows: Samples, count: int) -> None:
        """Go on after epochs that were not collected. Their last 30 s are kept."""
        self.index += count - 1
        self.position += len(rows) - self._span
        self._filled, self._full = self._span, 2 * self._span
        self.add(rows[-self._span :])
        self._turn()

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
