"""Telling lost signal from all else that moves a source's time stamps."""

import math
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel
from streamstage.base.order import median
from streamstage.signal.timing.losses import FRAME, HOLD, LossCounter
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.signal.timing.pause import SHORTEST_SILENCE
from streamstage.signal.timing.repeats import Recent, leading
from streamstage.signal.timing.true_rate import TrueRate

_LONGEST_RECORDED_GAP = 86_400.0
_TOLERANCE = (0.25, 2.0)
_FIRST_TOLERANCE = 0.75
_FIRST_SECONDS = 10.0
_LONGEST_HOLD = 60.0
_LEVEL = 5.0
_LEAST_CLOCK_STEP = 0.7


class Piece(NamedTuple):
    """Consecutive samples, the stamps of the first and last, and the number missing before."""

    samples: Samples
    first: float
    last: float
    missing: int
    rate: float
    """At which they were taken."""
    doubted: bool
    closed: float = 0.0
    """Seconds by which the stamps jumped just before, without being believed."""


def in_seconds(stamps: Samples, before: float | None, rate: float) -> Samples:
    """Stamps with Unix time in any unit as seconds, and a likely one for each that is no number."""
    if leading(np.abs(stamps) < 1e11) == len(stamps):
        return stamps
    valid = np.isfinite(stamps)
    stamps = np.where(valid, stamps, 0.0)
    for _ in ("milliseconds", "microseconds", "nanoseconds"):
        stamps = np.where(stamps > 1e11, stamps / 1000, stamps)
    valid &= np.abs(stamps) <= 1e11
    if valid.all():
        return stamps
    ramp = np.arange(len(stamps)) / rate
    if valid.any():
        return np.interp(ramp, ramp[valid], (stamps - ramp)[valid]) + ramp
    return (before or 0.0) + 1 / rate + ramp


class GapFinder:
    """Finds the gaps in a stamped stream, and drops what is sent twice.

    A sample's lag is its stamp less its place in the stream. Jitter, drift, a stall that is caught
    up and a stray stamp all leave the lag near its recent median; lost signal raises it for good.
    So the samples after a forward step are held until the lag has returned, or has stopped falling
    for up to a second. Steps under 0.25 s (up to 2 s in a stream that jitters) are left to a
    `LossCounter`. Every decision falls at a sample that the stamps alone determine.
    """

    def __init__(self, true_rate: TrueRate, *, last: float | None = None) -> None:
        self._true_rate = true_rate
        self.last = last
        """The stamp, in seconds, of the latest sample given out."""
        self._samples: Samples = np.empty((0, 0))
        self._stamps: Samples = np.empty(0)
        self._silence: float | None = None
        self._lateness: float | None = None
        self._known_missing = self._owed = self._lost_in_frame = 0
        self._closed = 0.0
        self._begin()

    @property
    def held(self) -> int:
        """Samples that are not given out yet, with those known to be missing before them."""
        return len(self._samples) + self._owed + self._known_missing

    @property
    def unplaced(self) -> int:
        """Samples that are not given out yet."""
        return len(self._samples)

    def prime(self, stamps: Samples) -> None:
        """Learn the jitter from stamps that are about to be fed."""
        for frame in np.array_split(stamps, max(1, len(stamps) // self._frame)):
            if len(frame) >= self._frame / 4:
                self._losses.learn(frame)

    def interrupt(self, missing: int = 0) -> None:
        """Note a break after `flush`: of `missing` samples, or of a length yet to be judged."""
        self._broken = True
        self._known_missing += missing

    def add_gap(self, missing: int) -> None:
        """Note after `flush` that samples were lost while the stamps stood still."""
        self._owed += missing

    def feed(
        self, samples: Samples, stamps: Samples, silence: float | None, lateness: float | None
    ) -> list[Piece]:
        """Take a block that came `silence` seconds later than the one before it let expect.

        `lateness` is all that the clock leaves room for to be missing. Offline both are None, and
        the second is unless the source runs in real time.
        """
        if len(self._samples):
            samples = np.concatenate((self._samples, samples))
            stamps = np.concatenate((self._stamps, stamps))
        else:
            self._silence, stamps = silence, np.array(stamps, float)  # the kernel's one type
        self._samples, self._stamps, self._lateness = samples, stamps, lateness
        return self._drain(final=False)

    def flush(self) -> list[Piece]:
        """Decide on the held samples without waiting for more."""
        return self._drain(final=True)

    def _begin(self) -> None:
        self._rate = self._true_rate.paced
        self._recent, self._losses = Recent(self._rate), LossCounter(self._rate)
        self._frame = round(FRAME * self._rate)
        self._position = self._on_level = self._in_frame = self._run = self._excused = 0
        self._broken, self._off_level = self.last is not None, False

    def _drain(self, *, final: bool) -> list[Piece]:
        pieces = []
        while len(self._samples):
            step = 0.0 if self.last is None else self._stamps.item(0) - self.last
            stale = self._recent.stale(self._samples, self._stamps, final=final) if step < 0 else 0
            if stale:
                self._discard(stale)
                continue
            missing = None if stale is None else self._missing(step - 1 / self._rate, final=final)
            if missing is None:
                break
            pieces.append(self._accept(missing))
            if self._in_frame == self._frame:
                self._end_frame()
        return pieces

    def _missing(self, jump: float, *, final: bool) -> int | None:
        """How many samples are missing before the next one. None: wait."""
        if self._broken:
            missing = self._known_missing or self._across_break(jump)
            self._broken, self._known_missing = False, 0
            self._excused = max(self._excused, 1)
            self._change_level()
            return missing
        if jump < -_LEVEL or (self._silence or 0) > LONGEST_GAP:
            return self._by_arrival(jump, self._silence)
        if jump > _TOLERANCE[0]:
            return self._after_jump(jump, final=final)
        if self._losses.may_be_loss(jump, self._run / self._rate):
            return self._after_step(jump, final=final)
        return 0

    def _across_break(self, jump: float) -> int:
        silence = self._silence or 0.0
        belied = self._lateness is not None and abs(jump - silence) > SHORTEST_SILENCE
        continued = self.last is not None and -_TOLERANCE[0] <= jump <= LONGEST_GAP >= silence
        return max(0, round((jump if continued and not belied else silence) * self._rate))

    def _by_arrival(self, jump: float, silence: float | None) -> int:
        """The gap where the stamps' clock was set."""
        gap = silence if silence and silence >= SHORTEST_SILENCE else 0.0
        self._closed = jump - gap if abs(jump - gap) > _LEAST_CLOCK_STEP else 0.0
        if gap or jump > 0:
            self._change_level()
        return round(gap * self._rate)

    def _after_step(self, jump: float, *, final: bool) -> int | None:
        hold = round(HOLD * self._rate)
        if len(self._stamps) < hold and not final:
            return None
        ahead = self._lags(hold)
        if not self._losses.is_settled(ahead):
            return 0
        return self._lost(self._losses.at_step(jump, self._behind(1.0), ahead.min()), len(ahead))

    def _after_jump(self, jump: float, *, final: bool) -> int | None:
        level = median(self._behind(_LEVEL))
        excess = self._lags(round(_LONGEST_HOLD * self._rate)) - level
        lows = np.minimum.accumulate(excess)
        # To tell a stall, the hold must reach into the next packet.
        settle = 1.1 if self._losses.packet > 0.5 else 0.75 if self._losses.packet else 1.0
        span = math.ceil(settle * self._rate)
        settled = np.flatnonzero(lows[:-span] - lows[span:] < 0.2 * settle)
        end = settled[0] + span + 1 if len(settled) else len(lows)
        low, tolerance = float(lows[end - 1]), self._tolerance()
        if jump > _TOLERANCE[1]:
            self._excused = leading(lows > low + tolerance)
        plain = self._losses.may_be_loss(jump, self._run / self._rate)
        if low <= min(tolerance, self._losses.least if plain else tolerance):
            return 0
        if not (len(settled) or final or len(lows) < len(self._stamps)):
            return None
        if self._losses.least < _TOLERANCE[0]:
            gap = min(self._losses.at_step(jump, self._behind(1.0), level + low), low + tolerance)
        else:
            gap = median(excess[:end][excess[:end] <= low + tolerance])
            self._change_level()
        if self._lateness is not None and gap - self._lateness > max(_LEAST_CLOCK_STEP, gap / 5):
            return self._by_arrival(gap, self._lateness)
        if gap > (_LONGEST_RECORDED_GAP if self._silence is None else LONGEST_GAP + 0.001):
            return self._by_arrival(gap, self._silence)
        return self._lost(gap, end)

    def _lost(self, seconds: float, looked: int) -> int:
        if (missing := round(seconds * self._rate)) and self.last is not None:
            self._recent.add_hole(self.last, float(self._stamps[:looked].min()) - 0.5 / self._rate)
        return missing

    def _tolerance(self) -> float:
        """Three times the largest recent step back, since jitter goes both ways."""
        back = 1 / self._rate - np.diff(self._recent.stamps)
        jitter = 3 * float(back[back < _TOLERANCE[1]].max(initial=0.0))
        least = _FIRST_TOLERANCE if len(back) < _FIRST_SECONDS * self._rate else _TOLERANCE[0]
        return min(max(jitter, least), _TOLERANCE[1])

    def _is_intolerable(self, seconds: float) -> bool:
        return seconds > _TOLERANCE[0] and seconds > self._tolerance()

    def _behind(self, seconds: float) -> Samples:
        return self._recent.lags[-min(self._on_level, round(seconds * self._rate)) :]

    def _lags(self, count: int) -> Samples:
        stamps = self._stamps[:count]
        return stamps - np.arange(self._position, self._position + len(stamps), 1.0) / self._rate

    def _change_level(self) -> None:
        self._on_level = 0
        self._losses.interrupt()
        self._off_level = True

    def _accept(self, missing: int) -> Piece:
        """Give out the samples up to the next step that needs judging."""
        stamps, true_rate = self._stamps[: self._frame - self._in_frame], self._true_rate
        most = min(_TOLERANCE[0], self._losses.least) + 1 / self._rate
        self._position += missing
        lags = np.empty(len(stamps))
        count = _unbroken_lags(stamps, most, self._position, float(self._rate), lags)
        samples, first = self._samples[:count], stamps.item(0)
        self._recent.extend(samples, stamps[:count], lags[:count])
        self._position += count
        self._on_level += count
        self._in_frame += count
        self._run = count + (0 if self.last is None or first - self.last > most else self._run)
        self.last = stamps.item(count - 1)
        if missing and self._silence:
            self._silence = 0.0
        if self._lateness is not None:
            self._lateness -= missing / self._rate
        self._discard(count)
        missing, closed, self._owed, self._closed = missing + self._owed, self._closed, 0, 0.0
        self._lost_in_frame += missing if missing < _TOLERANCE[1] * self._rate else 0
        return Piece(samples, first, self.last, missing, true_rate.rate, true_rate.doubted, closed)

    def _end_frame(self) -> None:
        """A frame is looked at together with the sample before it, so that no step goes unseen."""
        frame = slice(-self._frame - 1, None)
        stamps, lags = self._recent.stamps[frame].copy(), self._recent.lags
        self._in_frame, lost_in_frame, self._lost_in_frame = 0, self._lost_in_frame, 0
        self._losses.learn(stamps)
        off_level, self._off_level = self._off_level, False
        lost = 0 if off_level else self._losses.shortfall(lags[frame], self._is_intolerable)
        if missing := round(lost * self._rate):
            lags -= missing / self._rate
            self._position += missing
            self._owed += missing
            self._on_level = min(self._on_level, round(self._rate))
        if self._excused > 0:  # a break, or a stall that is being caught up
            self._excused -= self._frame
            self._true_rate.interrupt()
        else:
            self._true_rate.follow_stamps(stamps[-self._frame :], lost_in_frame)
        if self._true_rate.paced != self._rate:
            self._begin()

    def _discard(self, count: int) -> None:
        self._samples, self._stamps = self._samples[count:], self._stamps[count:]


@lean_kernel
def _unbroken_lags(stamps: Samples, most: float, position: int, rate: float, lags: Samples) -> int:
    """Fill in the lags up to the first step back or of over `most`, and return their number."""
    for i in range(stamps.size):
        if i and not 0 <= stamps[i] - stamps[i - 1] <= most:
            return i
        lags[i] = stamps[i] - (position + i) / rate
    return stamps.size
