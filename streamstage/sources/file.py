"""A recording played as if it were a headband."""

import math
import time
from pathlib import Path
from typing import Annotated

from streamstage.base.blocks import Block
from streamstage.base.errors import InputError
from streamstage.base.montage import EVERY_EEG, Montage
from streamstage.base.naming import setting
from streamstage.base.settings import Flag, number
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.edf_writing import UNKNOWN_START
from streamstage.files.opening import open_montage
from streamstage.sources.base import Source, SourceEnded, SourceOptions

_TICK_SECONDS = 0.05
# However fast the playing, a read returns this soon, so that the daemon can stop in between.
_LONGEST_BLOCK_SECONDS = 30

_SPEED = Flag("N", "Play a recording N times as fast as it was made. Default: 1.")


class FileOptions(SourceOptions, frozen=True, kw_only=True):
    """Those of a recording."""

    speed: Annotated[float, number(0.01, 10**9, "a multiple of real time"), _SPEED] = 1.0
    shortest: float = EPOCH_SECONDS
    """Seconds, under which a file is refused."""


class FileSource(Source):
    """Plays at `options.speed` times real time, and does not wait through a file's holes."""

    Options = FileOptions
    live = False

    def __init__(self, path: str | Path, options: FileOptions) -> None:
        if not options.speed > 0:
            raise InputError(
                f"{setting('speed')} must be above 0, not {options.speed:g}. Real time is 1."
            )
        self._opened = opened = open_montage(
            Path(path),
            channel=options.channel,
            unit=options.unit,
            rate=options.rate,
            keep=options.store_channels or EVERY_EEG,
            front_end=options,
            shortest=options.shortest,
        )
        signal = opened.montage.signal
        self.detail = f"{opened.recording.path.name}: {signal.label}, {opened.montage.reason}"
        self.simulated, start = opened.recording.simulated, opened.recording.start
        dated = start and start.date() != UNKNOWN_START.date()
        self.caution = (
            f"{opened.recording.path.name} is played as if it were live, so its night is dated "
            f"today{f', though it was recorded on {start:%Y-%m-%d}' if dated else ''}. To store an "
            'old recording under its own date, use "streamstage import".'
        )
        self._per_second = signal.rate * options.speed
        longest = signal.rate * _LONGEST_BLOCK_SECONDS
        size = math.ceil(min(self._per_second * _TICK_SECONDS, longest))
        self._blocks = (part for block in opened.blocks() for part in block.parts(size))
        self._next: Block | None = None
        self._due = 0.0

    def connect(self) -> Montage:
        self._due = time.monotonic()
        return self._opened.montage

    def read(self, timeout: float) -> list[Block]:
        if self._next is None:
            self._next = next(self._blocks, None)
            if self._next is None:
                raise SourceEnded
            self._due += len(self._next.samples) / self._per_second
        early = self._due - time.monotonic()
        if early > 0:
            time.sleep(min(early, timeout))
        if early > timeout:
            return []
        block, self._next = self._next, None
        return [block]

    def close(self) -> None:
        """Keeps its place, so that connecting again repeats nothing."""
