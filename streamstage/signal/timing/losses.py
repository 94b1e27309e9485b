"""Losses that are too small to be dropouts: single packets, and a shortfall that adds up.

A sample's lag is its stamp less its place in the stream, in seconds.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel
from streamstage.base.order import median
from streamstage.signal.timing.stamped_rate import DRIFT, ROUNDING, spacing_of

FRAME = 2.0
"""Seconds of samples after which jitter is measured and the shortfall is looked at."""
HOLD = 0.4
"""Seconds for which a step must last to be a loss."""

_FRAMES = 15
_ENOUGH_FRAMES = 4
_LEAST_STEP = 0.02
"""Timers and radio schedules move stamps for good by up to this."""
_LOSSY = 10.0
_LONGEST_CHUNK = 5.0
_FLOAT_NOISE = 2e-6
_SLIGHT_JITTER = 0.005
_RESET = 1.5


class _Frame(NamedTuple):
    seconds: float
    jitter: float
    spacing: float
    backward: int
    """Steps back beyond rounding."""
    rounded: bool


class LossCounter:
    """Learns a stream's jitter from the steps back in its lag, which loss never makes."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.least = math.inf
        """The smallest step in the lag that can be told from jitter."""
        self.packet = 0.0
        """Seconds of samples that are stamped together. 0 where the stamps do not show it."""
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES)
        self._jitter = 0.0
        self._level: float | None = None
        self._age = 0.0
        self._lossy = False

    def learn(self, stamps: Samples) -> None:
        """Take the stamps of a frame."""
        steps, period = stamps[1:] - stamps[:-1], 1 / self._rate
        grain = _grain(steps)
        steps.sort()
        jitter = max(0.0, period - steps.item(0))
        if jitter >= min(ROUNDING, 0.6 * period):
            jitter = _deepest_fall(stamps, period)
        middle = (steps.item((len(steps) - 1) // 2) + steps.item(len(steps) // 2)) / 2
        backward = int(steps.searchsorted(middle - 1.1 * grain))
        spacing = spacing_of(steps, middle=middle) or period
        self._frames.append(_Frame(len(steps) * period, jitter, spacing, backward, grain > 5e-4))
        seconds, jitters, _, backwards, rounded = zip(*self._frames, strict=True)
        self._jitter = sorted(jitters)[3 * len(jitters) // 4]
        # Every other packet steps back, unless rounding hides it or the few that do are strays.
        unseen = all(rounded) or sum(backwards) < len(backwards) / 3
        shown = any(backwards) and not (unseen and self._jitter < _SLIGHT_JITTER)
        self.packet = sum(seconds) / (2 * sum(backwards)) if shown else 0.0
        if self.packet > HOLD / 2:
            self.least = math.inf
        elif self._exact:
            self.least = max(0.5 * period, 1.5 * self._jitter)
        else:
            self.least = max(_LEAST_STEP, self._jitter * max(1.0, 8 * self.packet / HOLD))

    def may_be_loss(self, step: float, run: float) -> bool:
        """Whether to look closer at a step in the lag that comes `run` seconds after the last."""
        if step <= self.least or not self._exact:
            return step > self.least
        spacing = self._frames[-1].spacing
        steps = (step + 1 / self._rate) / spacing
        if abs(steps - round(steps)) <= 0.02 + 1.5 * self._jitter / spacing:
            return True
        # Long chunks look exact until one of them comes early, and their drift comes in steps.
        known = self.packet or len(self._frames) >= _ENOUGH_FRAMES
        return bool(known) and step > max(_LEAST_STEP, DRIFT * min(run, _LONGEST_CHUNK))

    def is_settled(self, ahead: Samples) -> bool:
        """Whether these lags have stopped falling, as they do while a stall is caught up."""
        half = max(1, len(ahead) // 2)
        return bool(ahead[:half].min() - ahead.min() <= self._jitter + DRIFT * HOLD)

    def at_step(self, step: float, behind: Samples, ahead: float) -> float:
        """Seconds lost at a step, from the lags before it and the least lag after it."""
        rise = ahead - max(float(behind.min()), median(behind) - self._jitter)
        if rise <= self.least:
            return 0.0
        if self._exact:
            if abs(rise - step) > 2 * self._jitter + DRIFT * len(behind) / self._rate:
                return rise if rise > _LEAST_STEP else 0.0
            return step
        self._lossy, self._age = True, 0.0
        # Measured from one level, the errors of single steps do not add up.
        owed = rise if self._level is None else ahead - self._level
        return min(max(owed, rise - self._jitter), rise + 2 * self._jitter)

    def shortfall(self, lags: Samples, intolerable: Callable[[float], bool]) -> float:
        """Seconds lost unseen, if a frame's lags have risen intolerably more than drift."""
        half, floor = len(lags) // 2, float(lags.min())
        reset = lags.max() - floor > _RESET and np.abs(np.diff(lags)).max() > _RESET
        if reset or intolerable(4 * (float(lags[:half].min()) - floor)):
            self.interrupt()
            return 0.0
        self._age += FRAME
        self._lossy &= self._age <= _LOSSY
        rise = -math.inf if self._level is None else floor - self._level
        if intolerable(rise - DRIFT * self._age):
            self._age = 0.0
            return rise
        if (rise <= DRIFT * self._age and not self._lossy) or intolerable(-rise):
            self._level, self._age = floor, 0.0
        return 0.0

    def interrupt(self) -> None:
        """Note that the next lags are on another level."""
        self._level = None

    @property
    def _exact(self) -> bool:
        return self._jitter <= ROUNDING


@lean_kernel
def _deepest_fall(stamps: Samples, period: float) -> float:
    """The most by which a lag lies below an earlier one."""
    highest, deepest = -math.inf, 0.0
    for i in range(len(stamps)):
        lag = stamps[i] - i * period
        highest = max(highest, lag)
        deepest = max(deepest, highest - lag)
    return deepest


@lean_kernel
def _grain(steps: Samples) -> float:
    """To what the stamps were rounded, in seconds."""
    for grain in (1e-3, 1e-4, 1e-5):
        fits = 0
        for step in steps:
            fits += abs(step - grain * np.rint(step / grain)) < _FLOAT_NOISE / 2
        if fits == len(steps):
            return grain
    return _FLOAT_NOISE
