"""Reading a device that has begun to stream, and sizing what a stall or a break has cost."""

import contextlib
import math
import time
from dataclasses import replace

from firmware_bridge.bridge import BridgeDecoder
from firmware_bridge.codec import Batch
from streamstage.base.blocks import Block
from streamstage.base.montage import Montage
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.signal.timing.pause import SHORTEST_SILENCE
from streamstage.sources.arrivals import joined
from streamstage.sources.base import SILENCE_LIMIT, SourceLost
from streamstage.sources.serial.line import LONGEST_STALL, TICK, Line
from streamstage.sources.serial.search import Link

_LONGEST_BURST = 0.8
# Waking for every packet would cost a laptop's battery more than all the staging does.
_GATHERING = 0.02
_TRICKLE = 512  # bytes
_CATCHING_UP, _MOST_ROUNDS = 0.3, 10
_LONGEST_BACKLOG = 30.0
"""Seconds of signal."""


class Reader:
    """The blocks of one connection."""

    _montage: Montage

    def __init__(self, line: Line, link: Link) -> None:
        self.line = line
        self.link = link
        self.layout = link.opening[-1].layout
        self._pending = [batch for batch in link.opening if batch.layout == self.layout]
        self._heard_at = self._sampled_at = self._next_read = time.monotonic()
        self._seconds = 0.0
        self._counted: int | None = None
        self._most_at_first: int | None = None
        self._broke_at: float | None = None

    def start(self, montage: Montage, before: "Reader | None") -> None:
        """Get ready to `read` these channels. `before` read the connection that broke."""
        self._montage = montage
        if before and time.monotonic() - before._sampled_at > LONGEST_GAP:
            before = None
        self._counted = self._lost_since(before) if before else None
        # A break is sized from the first block's arrival, less its length. In a fast replay that
        # block would outlast the break, so it is cut to what the line had time to hear.
        if not self.line.radio or (before and before._was_a_replay):
            self._most_at_first = math.ceil((time.monotonic() - self.line.opened) * montage.rate)
        elif before:
            self._broke_at = before._sampled_at

    def read(self, timeout: float) -> list[Block]:
        deadline = time.monotonic() + timeout
        opening, self._pending = self._pending, []
        batches = self._with_backlog(opening) if opening else []
        while not batches:
            batches = self._poll()
            if time.monotonic() >= deadline:
                break
        if any(batch.layout != self.layout for batch in batches):
            raise SourceLost(f"the device on {self.line.name} changed its rate, scale or channels")
        self._seconds += self._length(batches)
        blocks = joined([self._block(batch) for batch in batches])
        return [*self._after_break(blocks[0]), *blocks[1:]] if opening else blocks

    def pace(self) -> float:
        """Samples a second, counted for two seconds."""
        self.link.decoder.feed(self.line.read())
        start, count = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < 2:
            count += sum(len(batch.values) for batch in self.link.decoder.feed(self.line.read()))
        return count / elapsed

    @property
    def _was_a_replay(self) -> bool:
        return self._seconds > 2 * (self._sampled_at - self.line.opened) + LONGEST_STALL

    def _lost_since(self, before: "Reader") -> int | None:
        """The samples between two connections, if a bridge's counter has run on across them."""
        old, new = before.link.decoder, self.link.decoder
        if not (isinstance(old, BridgeDecoder) and isinstance(new, BridgeDecoder)):
            return None
        if before.layout != self.layout or old.next_counter is None or new.first_counter is None:
            return None
        lost = (new.first_counter - old.next_counter) % 2**32
        longest = time.monotonic() - before._sampled_at + _LONGEST_BACKLOG
        return lost if lost <= longest * self._montage.rate else None

    def _after_break(self, first: Block) -> list[Block]:
        if self._counted is not None:
            return [replace(first, missing=self._counted, continues=True)]
        if self._broke_at is not None:
            # The timeline would count from when the last samples were handed on, which is later.
            lost = self._sampled_at - self._broke_at - self._seconds
            missing = first.missing + max(0, round(lost * self._montage.rate))
            return [replace(first, missing=missing, continues=True)]
        if not (most := self._most_at_first) or most >= len(first.samples):
            return [first]
        rest = replace(first, samples=first.samples[most:], missing=0)
        return [replace(first, samples=first.samples[:most]), rest]

    def _poll(self) -> list[Batch]:
        decoder, line = self.link.decoder, self.line
        time.sleep(max(0.0, self._next_read - time.monotonic()))
        try:
            data = line.read()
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
            last_at, self._sampled_at = self._sampled_at, now
            line.review(0)
            if now - last_at <= _LONGEST_BURST:
                return batches
            batches = self._with_backlog(batches)
            return self._with_whole_turns(batches, self._sampled_at - last_at)
        silence, limit = now - self._sampled_at, LONGEST_STALL if line.radio else SILENCE_LIMIT
        line.review(max(TICK, silence))
        if silence > limit:
            raise SourceLost(f"{line.name} has sent no sample for {limit:g} s")
        return []

    def _with_backlog(self, batches: list[Batch]) -> list[Batch]:
        """Read on while a burst lasts. Its rest would otherwise count as lost, and then come."""
        decoder, seconds = self.link.decoder, self._length(batches)
        with contextlib.suppress(SourceLost):  # the next read raises it again
            for _ in range(_MOST_ROUNDS if self.line.radio else 0):
                before, start = seconds, time.monotonic()
                while seconds < _LONGEST_BACKLOG and time.monotonic() - start < _CATCHING_UP:
                    if more := decoder.feed(self.line.read()):
                        self._heard_at = self._sampled_at = time.monotonic()
                        batches += more
                        seconds += self._length(more)
                if seconds - before <= 1.5 * (time.monotonic() - start):
                    break
        return batches

    def _with_whole_turns(self, batches: list[Batch], silence: float) -> list[Batch]:
        """Add the turns that a short counter made unseen, in a silence too short for the timeline.

        Only a loss that the counter shows is enlarged: a silence alone may be a burst's delay.
        """
        period, overdue = self.link.decoder.counter_period, silence - self._length(batches)
        at = next((at for at, batch in enumerate(batches) if batch.missing), None)
        if period and at is not None and 0 < overdue < SHORTEST_SILENCE:
            turns = math.floor(overdue * self._montage.rate / period + 0.3)
            batches[at] = replace(batches[at], missing=batches[at].missing + turns * period)
        return batches

    def _length(self, batches: list[Batch]) -> float:
        return sum(batch.missing + len(batch.values) for batch in batches) / self._montage.rate

    def _block(self, batch: Batch) -> Block:
        montage = self._montage
        detached = montage.pick_bits(batch.lead_off)
        return Block(montage.pick(batch.values), None, batch.missing, detached, self.line.radio)
