"""Whether someone is asleep, judged calmly enough to switch lights by. Pure logic, in epochs.

Each epoch adds to the evidence for a change, or takes from it, as in a cumulative sum test. So a
stray epoch neither makes a change nor undoes minutes of evidence. `benchmarks.events` measures it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from streamstage.base.stages import WAKE

FORGETS_AFTER = 10
"""Epochs without a stage, after which nothing is known of the present."""

_ENOUGH_SLEEP = 20  # epochs
_DROWSY = ("N1", "S1")
"""These count half, since quiet wake is often taken for them."""


class _Test(NamedTuple):
    neutral: float
    """The probability that is no evidence either way."""
    epochs: int
    """How many certain ones make the change."""


_FALLING_ASLEEP, _WAKING = _Test(0.5, 6), _Test(0.6, 12)


class SleepPeriods:
    """Of one night, which begins outside any period of sleep."""

    def __init__(self) -> None:
        self.epochs = 0
        self.in_period = False
        self.since = 0
        """The epoch with which the evidence for the last change began."""
        self._evidence, self._evidence_since = 0.0, 0
        self._unstaged = self._slept = 0
        self._known = False

    @property
    def asleep(self) -> bool | None:
        """None without recent stages, and while a night that began in sleep is not yet sure."""
        return self.in_period if self._known and self._unstaged < FORGETS_AFTER else None

    @property
    def has_slept(self) -> bool:
        """Whether this night's periods hold ten minutes of sleep."""
        return self._slept >= _ENOUGH_SLEEP

    def add(self, probabilities: Mapping[str, float] | None) -> None:
        """Take the next epoch. One without a stage changes nothing: a lost band is not waking."""
        self.epochs += 1
        self._unstaged = 0 if probabilities else self._unstaged + 1
        if self._unstaged >= FORGETS_AFTER:
            self._evidence = 0.0
        if not probabilities:
            return
        wake = probabilities.get(WAKE, 0.0)
        sleep = 1 - wake - sum(probabilities.get(name, 0.0) for name in _DROWSY) / 2
        test, probability = (_WAKING, wake) if self.in_period else (_FALLING_ASLEEP, sleep)
        if not self._evidence:
            self._evidence_since = self.epochs - 1
        self._evidence = max(
            0.0, self._evidence + (probability - test.neutral) / (1 - test.neutral)
        )
        self._slept += self.in_period and wake < 0.5
        if self._evidence >= test.epochs:
            self.in_period, self.since = not self.in_period, self._evidence_since
            self._slept += (self.epochs - self.since) * self.in_period
            self._evidence = 0.0
        self._known |= self.in_period or wake >= 0.5
