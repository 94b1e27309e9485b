"""Placing a source's blocks on the night's axis: what is missing, and what time it is."""

from datetime import timedelta

from streamstage.base.blocks import Block, Samples
from streamstage.signal.timing.clock import SampleClock
from streamstage.signal.timing.delivery import Delivery
from streamstage.signal.timing.first_seconds import FirstSeconds
from streamstage.signal.timing.mark import LONGEST_GAP, Mark
from streamstage.signal.timing.pause import SHORTEST_SILENCE, Arrived, Pause
from streamstage.signal.timing.rate_change import RateChange
from streamstage.signal.timing.runs import Run, joined_runs
from streamstage.signal.timing.stamped_rate import StampedRate
from streamstage.signal.timing.stamps import GapFinder, Piece, in_seconds
from streamstage.signal.timing.true_rate import TrueRate

__all__ = ["LONGEST_GAP", "Mark", "Run", "Timeline"]

_MOST_JUMPS_TOLD = 5
_UNEVEN = 0.25


class Timeline:
    """Turns blocks into runs. It reads no clock: the caller says when each block arrived.

    Gaps come from a block's own count, from its stamps, and from a silence of over 2 s that is not
    caught up. With `live` false, as for a file, silence is never a gap. Finding the rate, and
    telling a gap from a stall, hold signal back, so call `flush` when no more is coming.

    `rate` is the declared one, or with `resume` the night's. `overruled` is as for `TrueRate`.
    """

    def __init__(
        self,
        rate: float,
        *,
        resume: Mark | None = None,
        live: bool = True,
        overruled: float | None = None,
    ) -> None:
        mark = resume or Mark()
        self.true_rate = TrueRate(rate, overruled)
        self.true_rate.paced, self.true_rate.uncertain = mark.paced or rate, mark.uncertain
        self._live = live
        self._first_seconds = None if resume else FirstSeconds(rate)
        self.delivery = Delivery(real_time=mark.real_time)
        self._pause: Pause | None = None
        self._silence = self._stamped_silence = 0.0
        """Before the pause, by the clock and by the stamps."""
        self._lag = 0.0
        """Seconds by which the last block was overdue, if the verdict on that was put off."""
        self._stamp = self._passed_stamp = mark.stamp
        self._arrival = self._placed_arrival = mark.arrival
        self.position = 0
        """Samples given out, missing ones included."""
        self._detached = self._missing = self._carried = self._jumps = 0
        self._ready: list[Run] = []
        self._notices: list[str] = []
        self._told = {""}
        self._broken = self._bulk = False
        self._begin(rate, mark)
        if mark.time is not None:
            self.reconnected()

    @property
    def mark(self) -> Mark:
        """The state after the runs given out so far."""
        return Mark(
            time=self._clock.time,
            stamp=self._finder.last,
            arrival=self._placed_arrival,
            paced=self.true_rate.paced,
            uncertain=self.true_rate.uncertain,
            real_time=self.delivery.real_time,
        )

    @property
    def held(self) -> float:
        """Seconds of signal that wait for a verdict on a gap."""
        return (self._finder.held + (self._pause.count if self._pause else 0)) / self.true_rate.rate

    @property
    def unplaced(self) -> int:
        """Samples that it was given and has not given out."""
        waiting = self._first_seconds or self._pause
        blocks = waiting.blocks if waiting else ()
        return self._finder.unplaced + sum(len(arrived.block.samples) for arrived in blocks)

    def place(
        self, block: Block, *, arrival: float | None = None, clock_offset: float | None = None
    ) -> list[Run]:
        """Place a block that was read at Unix time `arrival` (None offline).

        `clock_offset` turns a stamp into Unix time if the stamps are on their host's LSL clock.
        """
        if self._broken or not block.continues:  # a break before the night began is no gap in it
            self._missing += block.missing
        self._broken &= not block.continues
        if not len(block.samples):
            return []
        if (stamps := block.stamps) is not None:
            stamps = in_seconds(stamps, self._stamp, self.true_rate.paced)
            self._stamp = float(stamps[-1])
        if stamps is not block.stamps or self._missing != block.missing:
            block = Block(block.samples, stamps, self._missing, block.detached)
        self._missing = 0
        arrived = Arrived(block, None if arrival is None else float(arrival), clock_offset)
        if not self._first_seconds:
            self._admit(arrived)
        elif reading := self._first_seconds.add(arrived):
            self._open(self._first_seconds, reading)
        return self._take()

    def flush(self) -> list[Run]:
        """Give out whatever is held back, because the source has ended or fallen silent."""
        self._release()
        return self._take()

    def reconnected(self) -> None:
        """Note that the next block follows a break.

        The gap is judged by the stamps where they continue or jump forward by up to 30 minutes,
        else by arrival. So it is where a source in real time has stamps that the clock belies.
        A block that `continues` has sized the gap itself.
        """
        self._release()
        self._finder.interrupt()
        self._broken = True

    def notices(self) -> list[str]:
        """What the user should hear, and has not yet."""
        kind, text = self.true_rate.warning
        if kind not in self._told:
            self._told.add(kind)
            self._notices.append(text)
        notices, self._notices = self._notices, []
        return notices

    def _begin(self, rate: float, mark: Mark) -> None:
        self.rate = rate
        """Of the runs. It is fixed from the first on."""
        self._clock = SampleClock(rate, time=mark.time)
        self._finder = GapFinder(self.true_rate, last=mark.stamp)
        self._rate_change: RateChange | None = None

    def _open(self, first_seconds: FirstSeconds, reading: StampedRate) -> None:
        self._first_seconds, self._bulk = None, first_seconds.in_bulk
        self.true_rate.adopt(reading)
        self._begin(self.true_rate.rate, Mark())
        self._finder.prime(first_seconds.stamps)
        for arrived in first_seconds.blocks:
            self._admit(arrived)

    def _admit(self, arrived: Arrived) -> None:
        """Pass a block on, unless it follows a silence that neither count nor stamps explain."""
        block, arrival, _ = arrived
        if arrival is None or not self._live or self._arrival is None:
            self._pass(arrived, 0.0 if self._live and arrival is not None else None)
            return
        count = block.missing + len(block.samples) + (self._pause.count if self._pause else 0)
        overdue = silence = self._lag + arrival - self._arrival - count / self.true_rate.rate
        if block.stamps is not None and self._passed_stamp is not None:
            latest = float(block.stamps[-1])
            overdue = min(silence, arrival - self._arrival - latest + self._passed_stamp)
        if not self._pause:
            watched = not self._broken if block.stamps is None else self.delivery.real_time
            if overdue < SHORTEST_SILENCE or not watched:
                self._pass(arrived, silence, silence if self._broken else 0.0)
                return
            self._silence, self._stamped_silence = silence, silence - overdue
            self._pause = Pause(overdue, arrival)
        self._pause.blocks.append(arrived)
        self._pause.count = count
        if (cost := self._pause.cost(overdue, arrival)) is not None:
            if cost and block.may_lag and overdue - cost > _UNEVEN:  # it is still falling behind
                self._put_off(self._pause, overdue)
            else:
                self._end_pause(self._pause, cost)

    def _put_off(self, pause: Pause, overdue: float) -> None:
        """Give the blocks out, and let later ones show whether so many seconds are caught up."""
        self._end_pause(pause, 0.0)
        self._lag = overdue

    def _end_pause(self, pause: Pause, cost: float) -> None:
        self._pause, arrival = None, pause.blocks[-1].arrival
        if self._broken:
            # The stamps of a backlog, which is caught up, say better than the clock what is lost.
            self._pass(pause.blocks.pop(0), self._silence if cost else self._stamped_silence)
            cost = 0.0
        if cost:
            self._emit(self._finder.flush(), self._arrival)
        if cost and pause.blocks[0].block.stamps is not None:
            self._finder.add_gap(round(cost * self.true_rate.paced))
        for arrived in pause.blocks:
            stamped = arrived.block.stamps is not None
            self._pass(arrived._replace(arrival=arrival) if stamped else arrived, 0.0, cost)
            cost = 0.0

    def _pass(self, arrived: Arrived, silence: float | None, lost: float = 0.0) -> None:
        """`lost` is the gap in seconds before a block without stamps."""
        (block, arrival, offset), rate = arrived, self.true_rate.rate
        if block.missing or block.detached != self._detached:
            self._emit(self._finder.flush(), self._arrival)
        self._detached = block.detached
        if block.stamps is None:
            missing, offset = block.missing + max(0, round(lost * rate)), None
            pieces = [Piece(block.samples, 0.0, 0.0, missing, rate, self.true_rate.doubted)]
            span = (missing + len(block.samples)) / rate
        else:
            if block.missing:
                self._finder.interrupt(block.missing)
            span, self._passed_stamp = len(block.samples) / rate, float(block.stamps[-1])
            lateness = self._lateness(arrival, span, silence)
            pieces = self._finder.feed(block.samples, block.stamps, silence, lateness)
        if pieces and self._clock.time is None:
            self._clock.start(pieces[0].first, span, arrival, offset, bulk=self._bulk)
        self._emit(pieces, arrival, stamped=block.stamps is not None)
        self._arrival, self._lag = arrival, 0.0
        if arrival is not None and self._live:
            self._watch_pace(arrival, stamped=block.stamps is not None)

    def _lateness(self, arrival: float | None, span: float, silence: float | None) -> float | None:
        if arrival is None or not self.delivery.real_time:
            return None
        if self._broken:
            return silence
        return self.delivery.lateness(self.position / self.rate + self.held + span, arrival)

    def _watch_pace(self, arrival: float, *, stamped: bool) -> None:
        delivery, placed, held = self.delivery, self.position / self.rate, self.held
        stamp = (self._clock.time or arrival) + held - 1 / self.rate
        if not delivery.note(placed + held, stamp, arrival):
            return
        self._clock.follow(delivery.quickest(placed), steady=delivery.steady)
        before = self.true_rate.rate
        if delivery.speed:
            self.true_rate.follow_arrival(delivery.speed, stamped=stamped)
        if self.true_rate.rate != before:
            self.delivery.forget()

    def _release(self) -> None:
        if self._first_seconds and self._first_seconds.blocks:
            self._open(self._first_seconds, self._first_seconds.close())
        if (pause := self._pause) and pause.blocks[0].block.may_lag:
            self._put_off(pause, pause.overdue)
        elif pause:
            # A trickle between two silences says too little to overrule stamps.
            believed = pause.blocks[0].block.stamps is not None and not self._broken
            self._end_pause(pause, 0.0 if believed else pause.overdue)
        self._emit(self._finder.flush(), self._arrival)

    def _emit(self, pieces: list[Piece], arrival: float | None, *, stamped: bool = True) -> None:
        for piece in pieces:
            if piece.closed:
                self._clock.reset()
                self._tell_of_jump(piece.closed)
            samples, missing = self._on_grid(piece)
            if not len(samples):
                continue
            first, last = piece.first, piece.last
            self.position += missing + len(samples)
            if not stamped or self.true_rate.rate != self.true_rate.paced:
                first, last = ((self.position - at) / self.rate for at in (len(samples), 1))
            time = self._clock.advance(len(samples), missing, first, last)
            self._ready.append(Run(samples, missing, time, self._detached, piece.doubted))
        if pieces:
            self._broken, self._placed_arrival = False, arrival

    def _on_grid(self, piece: Piece) -> tuple[Samples, int]:
        samples, missing = piece.samples, piece.missing
        if piece.rate == self.rate:
            self._rate_change = None
        else:
            if not self._rate_change or self._rate_change.rate != piece.rate:
                self._rate_change = RateChange(piece.rate, self.rate)
                self.delivery.forget()
            samples, missing = self._rate_change.convert(samples, missing)
        missing += self._carried
        self._carried = 0 if len(samples) else missing
        return samples, missing

    def _tell_of_jump(self, seconds: float) -> None:
        self._jumps += 1
        if self._jumps <= _MOST_JUMPS_TOLD:
            size = abs(seconds)
            length = f"{size:,.0f} s" if size < 2 * 86_400 else f"{size / 86_400:,.0f} days"
            self._notices.append(
                f"After {timedelta(seconds=round(self.position / self.rate))} of signal the time "
                f"stamps jump {length} {'ahead' if seconds > 0 else 'back'}. That is taken for a "
                "clock that was set, and not for a gap."
            )

    def _take(self) -> list[Run]:
        runs, self._ready = self._ready, []
        return joined_runs(runs, self.rate) if len(runs) > 1 else runs
