"""What every kind of recording offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage, choose_montage, sampled_with

LONGEST_SECONDS = 31 * 86_400
"""A time further than this from the start is taken for damage, not for a gap."""
MOST_IDLE_LINES = 2_000_000
"""Lines without a sample that a text file may have, beyond some for each line with one."""


def too_idle(path: Path) -> InputError:
    """The error for more."""
    return InputError(
        f"{path.name} has over {MOST_IDLE_LINES:,} lines without a sample, which is the limit. "
        "Remove them."
    )


def filled_stamps(stamps: Samples, last: float | None, step: float) -> Samples:
    """Put each stamp that is NaN one `step` after the one before, which for the first is `last`."""
    known = np.isfinite(stamps)
    if known.all():
        return stamps
    if last is None:
        last = float(np.nan_to_num(stamps[known.argmax()]) - (known.argmax() + 1) * step)
    stamps, places = np.concatenate(([last], stamps)), np.arange(len(stamps) + 1)
    latest = np.maximum.accumulate(np.where(np.isfinite(stamps), places, 0))
    return (stamps[latest] + (places - latest) * step)[1:]


def parted(values: Samples, stamps: Samples | None, detached: NDArray[np.int64]) -> Iterator[Block]:
    """A block for each run of rows that have the same bits in `detached`."""
    for first, end in pairwise([0, *np.flatnonzero(np.diff(detached)) + 1, len(values)]):
        own = None if stamps is None else stamps[first:end]
        yield Block(values[first:end], own, detached=int(detached[first]))


class Recording(ABC):
    """A file of signals, read in pieces. It is open only while it is being iterated."""

    path: Path
    channels: Sequence[Channel]
    start: datetime | None = None
    """Local time of the first sample, where the file tells it."""
    simulated = False
    """Whether the file says that its signal is not a person's."""

    streams: Sequence[int] | None = None
    """Each channel's stream, in a file that holds several."""

    @abstractmethod
    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        """Read these channels from the start. They must be sampled together, as a montage's are."""

    def together(self, index: int) -> list[int]:
        """The readable channels that are sampled with this one, itself included."""
        return sampled_with(self.channels, index, self.streams)

    def montage(
        self, wanted: str | None = None, *, unit: str | None = None, keep: str | None = None
    ) -> Montage:
        """Choose among the channels as `choose_montage` does."""
        origin, streams = self.path.name, self.streams
        return choose_montage(
            self.channels, wanted, origin=origin, unit=unit, keep=keep, streams=streams
        )

    def lead_blocks(self, montage: Montage) -> Iterator[Block]:
        """Read the first lead alone, as one column, in µV where its unit is known."""
        for block in self.blocks(montage.picks):
            lead = montage.leads[0]
            off = int(bool(block.detached & lead.bits))
            yield Block(lead.extract(block.samples)[:, None], block.stamps, block.missing, off)
