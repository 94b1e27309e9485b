"""Losses of a device that has neither counter nor clock, from when its samples arrive."""

import math
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Block
from streamstage.signal.timing.pause import Arrived, Pause

_TOLERANCE = 0.25
_LONGEST_HOLD = 1.25
"""Held for 2 s, blocks would look to the timeline like the end of a second gap."""
_DRIFT = 0.005
"""The share by which a device may be slower than it claims, before that counts as loss."""


class ArrivalGaps:
    """Sets `missing` on blocks. It reads no clock.

    It watches a `Pause` as the timeline does, but from 0.25 s on, since a source knows when each
    packet came. A lasting delay is never taken up, so scattered losses add up until they show.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._position = 0
        self._delay = math.inf
        self._arrival = -math.inf
        self._ready: list[Block] = []
        self._pause: Pause | None = None

    def add(self, block: Block, arrival: float) -> None:
        """Take a block whose last sample came at `arrival`, in seconds on a steady clock."""
        self._position += block.missing + len(block.samples)
        delay = arrival - self._position / self._rate
        self._delay = min(delay, self._delay + _DRIFT * (arrival - self._arrival))
        self._arrival, overdue = arrival, delay - self._delay
        if not self._pause and overdue <= _TOLERANCE:
            self._ready.append(block)
            return
        self._pause = self._pause or Pause(overdue, arrival, caught_up=_TOLERANCE)
        self._pause.blocks.append(Arrived(block, arrival, None))
        if (cost := self._pause.cost(overdue, arrival)) is not None:
            self._release(self._pause, cost)

    def take(self, now: float) -> list[Block]:
        """The blocks that are judged by now, joined where nothing parts them."""
        if self._pause and now - self._arrival >= _LONGEST_HOLD:
            self._release(self._pause, self._pause.overdue)
        ready, self._ready = self._ready, []
        return joined(ready)

    def _release(self, pause: Pause, lost: float) -> None:
        first, *rest = (arrived.block for arrived in pause.blocks)
        missing = round(lost * self._rate)
        self._ready += [replace(first, missing=first.missing + missing), *rest]
        self._position += missing
        self._pause = None


def joined(blocks: list[Block]) -> list[Block]:
    """Blocks without stamps as the fewest that say the same."""
    runs: list[list[Block]] = []
    for block in blocks:
        if not runs or block.missing or block.detached != runs[-1][0].detached:
            runs.append([])
        runs[-1].append(block)
    return [replace(run[0], samples=np.concatenate([one.samples for one in run])) for run in runs]
