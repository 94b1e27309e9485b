"""The samples that are inside the timeline, so that none is lost if it fails."""

from collections import deque

from streamstage.base.blocks import Block
from streamstage.signal.timing.timeline import Run


class Unplaced:
    """The latest blocks, as they came."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self.count = 0
        """Of their samples."""

    def add(self, block: Block) -> None:
        """Take the block that the timeline gets next."""
        self._blocks.append(block)
        self.count += len(block.samples)

    def keep(self, count: int) -> None:
        """Forget all but the last so many samples."""
        while (excess := self.count - count) > 0:
            block = self._blocks.popleft()
            if excess < len(block.samples):
                self._blocks.appendleft(Block(block.samples[excess:], detached=block.detached))
            self.count -= min(excess, len(block.samples))

    def take(self, time: float, rate: float) -> list[Run]:
        """All of them, one after the other from `time` on."""
        runs, missing = [], 0
        for block in self._blocks:
            missing += max(block.missing, 0)
            if len(block.samples):
                runs.append(Run(block.samples, missing, time + missing / rate, block.detached))
                time, missing = runs[-1].time + len(block.samples) / rate, 0
        self._blocks.clear()
        self.count = 0
        return runs
