"""The rate that a stream keeps, whatever it declares, and what to tell its user."""

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.naming import setting
from streamstage.base.rates import MAX_RATE, MIN_RATE
from streamstage.signal.timing.stamped_rate import (
    DRIFT,
    MOST_EXCESS,
    StampedRate,
    is_near,
    read_rate,
    round_rate,
)

WINDOW = 10.0
"""Seconds of stamps that make a reading."""

_SLOWEST_REPLAY = {True: 1.5, False: 2.2}
"""Times real time, with stamps and without. What comes faster keeps its rate."""
_NOT_GOOD = "so epochs are noisy at best"


class TrueRate:
    """Follows the stamps, or arrival where there are none. One odd reading changes nothing.

    `overruled` is what the source declares, if `declared` is the user's word against it.
    """

    def __init__(self, declared: float, overruled: float | None = None) -> None:
        self.declared, self.overruled = declared, overruled
        self.paced = declared
        """Samples to a second of the stamps, or of the clock where there are none."""
        self.uncertain = False
        """Whether what is missing may as well never have been sampled, or the other way round."""
        self._stamped = True
        self._delivered: float | None = None
        self._speed: float | None = None
        self._window: list[Samples] = []
        self._missing = 0
        self._shares = (1.0, 1.0)
        self._previous: StampedRate | None = None

    @property
    def rate(self) -> float:
        """At which the samples are taken. Stamps at an overruled rate merely count them."""
        counting = self._stamped and self.overruled and is_near(self.paced, self.overruled)
        return self.declared if counting else self.paced

    @property
    def doubted(self) -> bool:
        """Whether the frequencies may be wrong."""
        return self.uncertain or (self._speed or np.inf) < _SLOWEST_REPLAY[self._stamped]

    def declare(self, declared: float, overruled: float | None) -> None:
        """Note what a new connection declares."""
        self.uncertain &= declared != self.paced or declared == self.declared
        self.declared, self.overruled = declared, overruled

    def adopt(self, reading: StampedRate) -> None:
        """Believe a reading."""
        self.uncertain, self._delivered = not reading.certain, reading.delivered
        if reading.rate and not is_near(reading.rate, self.paced):
            near = is_near(reading.rate, self.declared)
            self.paced = self.declared if near else round_rate(reading.rate)

    def follow_stamps(self, stamps: Samples, missing: int) -> None:
        """Take the stamps of the next samples, among which so many were counted as lost."""
        self._window.append(stamps)
        self._missing += missing
        if (count := sum(map(len, self._window))) < WINDOW * self.paced - len(stamps) / 2:
            return
        reading, previous = read_rate(np.concatenate(self._window), self.declared), self._previous
        self._shares = (self._shares[1], count / (count + self._missing))
        self._window, self._missing, self._previous = [], 0, reading
        if previous and _agree(reading, previous):
            self.adopt(reading)

    def interrupt(self) -> None:
        """Note that the next stamps do not continue the last."""
        self._window, self._missing = [], 0

    def follow_arrival(self, speed: float, *, stamped: bool) -> None:
        """Take the seconds of signal that steadily arrive in a second."""
        self._stamped, measured = stamped, speed * self.rate
        self._speed = None if is_near(speed, 1) or speed > MOST_EXCESS else speed
        plausible = self._speed and speed < _SLOWEST_REPLAY[stamped]
        if plausible and not stamped and MIN_RATE <= measured <= MAX_RATE:
            self.adopt(StampedRate(measured, certain=is_near(measured, self.declared)))
            self._speed = None

    @property
    def warning(self) -> tuple[str, str]:
        """The kind of what is amiss, and words for it. Both are empty if nothing is."""
        rate, declared = self.rate, self.declared
        if self._speed:
            effect = _NOT_GOOD if self.doubted else "which is wrong unless this is a replay"
            return "speed", (
                f"By this computer's clock {self._speed * rate:.0f} samples a second arrive. They "
                f"are staged as {rate:g} Hz, {effect}. Give the true rate with {setting('rate')}."
            )
        if self.uncertain and (self._delivered or rate != declared):
            return "uncertain", (
                f"{self._delivered or rate:.0f} samples a second arrive, not {declared:g}. Either "
                "samples are lost or the rate is wrong. This source does not show which, "
                f"{_NOT_GOOD}; {rate:g} Hz is used. "
                f"Give the true rate with {setting('rate')}, or correct it in the source."
            )
        if self.uncertain:
            return "unclear", (
                f"The time stamps do not fit {declared:g} Hz and show no other rate, {_NOT_GOOD}. "
                f"Give the true rate with {setting('rate')}, or correct it in the source."
            )
        if rate != declared:
            return f"{rate} Hz", (
                f"The time stamps show {rate:g} samples a second, not the declared {declared:g}, "
                f"so {rate:g} Hz is used."
            )
        if max(self._shares) < 1 - DRIFT:
            return "loss", (
                f"Only {sum(self._shares) / 2 * rate:.0f} of {rate:g} samples a second arrive, "
                "and the rest are counted as lost. Bring the receiver closer, or check the cable "
                "and the sender."
            )
        return "", ""


def _agree(one: StampedRate, other: StampedRate) -> bool:
    same = is_near(one.rate, other.rate) if one.rate and other.rate else one.rate == other.rate
    return same and one.certain == other.certain
