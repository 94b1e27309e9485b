"""Reading a serial device that has begun to stream."""

import math
import time
from dataclasses import replace

from firmware_bridge.codec import Batch
from streamstage.base.blocks import Block
from streamstage.base.montage import Montage
from streamstage.signal.timing.pause import SHORTEST_SILENCE
from streamstage.sources.base import SILENCE_LIMIT, SourceLost
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.search import Link

_LONGEST_BURST = 0.8
# Waking for every packet would cost a laptop's battery more than all the staging does.
_GATHERING = 0.02
_TRICKLE = 512  # bytes


class Reader:
    """The blocks of one connection."""

    _montage: Montage

    def __init__(self, line: Line, link: Link) -> None:
        self.line = line
        self.link = link
        self.layout = link.opening[-1].layout
        self._pending = [batch for batch in link.opening if batch.layout == self.layout]
        self._heard_at = self._sampled_at = self._next_read = time.monotonic()

    def start(self, montage: Montage, seconds: float) -> None:
        """Get ready to `read` these channels, from a device that took so long to find."""
        self._montage = montage
        # A break is sized from the first block's arrival, less its length. In a fast replay that
        # block would outlast the break, so it is cut to what the search had time to hear.
        first, most = self._pending[0], math.ceil(seconds * montage.rate)
        if 0 < most < len(first.values):
            rest = replace(first, values=first.values[most:], missing=0)
            self._pending[:1] = [replace(first, values=first.values[:most]), rest]

    def read(self, timeout: float) -> list[Block]:
        deadline = time.monotonic() + timeout
        batches, self._pending = self._pending, []
        while not batches:
            batches = self._poll()
            if time.monotonic() >= deadline:
                break
        if any(batch.layout != self.layout for batch in batches):
            raise SourceLost(f"the device on {self.line.port} changed its rate, scale or channels")
        return [self._block(batch) for batch in batches]

    def pace(self) -> float:
        """Samples a second, counted for two seconds."""
        self.link.decoder.feed(self.line.read())
        start, count = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < 2:
            count += sum(len(batch.values) for batch in self.link.decoder.feed(self.line.read()))
        return count / elapsed

    def _poll(self) -> list[Batch]:
        decoder = self.link.decoder
        time.sleep(max(0.0, self._next_read - time.monotonic()))
        try:
            data = self.line.read()
        except SourceLost:
            if last := decoder.flush():
                return last
            raise
        now = time.monotonic()
        if data:
            self._heard_at = now
            self._next_read = now + _GATHERING * (len(data) < _TRICKLE)
        elif now - self._heard_at > _LONGEST_BURST / 4 and (last := decoder.flush()):
            return last
        if batches := decoder.feed(data):
            silence, self._sampled_at = now - self._sampled_at, now
            return self._with_whole_turns(batches, silence)
        if now - self._sampled_at > SILENCE_LIMIT:
            raise SourceLost(f"{self.line.port} has sent no sample for {SILENCE_LIMIT:g} s")
        return []

    def _with_whole_turns(self, batches: list[Batch], silence: float) -> list[Batch]:
        """Add the turns that a short counter made unseen, in a silence too short for the timeline.

        Only a loss that the counter shows is enlarged: a silence alone may be a burst's delay.
        """
        period, first = self.link.decoder.counter_period, batches[0]
        if not (period and first.missing and silence > _LONGEST_BURST):
            return batches
        rate = self._montage.rate
        overdue = silence - sum(batch.missing + len(batch.values) for batch in batches) / rate
        if not 0 < overdue < SHORTEST_SILENCE:
            return batches
        turns = math.floor(overdue * rate / period + 0.3)
        return [replace(first, missing=first.missing + turns * period), *batches[1:]]

    def _block(self, batch: Batch) -> Block:
        montage = self._montage
        return Block(
            montage.pick(batch.values), None, batch.missing, montage.pick_bits(batch.lead_off)
        )
