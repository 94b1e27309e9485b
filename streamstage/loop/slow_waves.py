"""Says ahead of time when a large slow wave will reach a phase. Free of gain and offset.

The constants here and in `wave_trace`, `wave_forecast` and `wave_rhythm` were chosen on ucddb018,
SC4001E0 and two other sleepers. `benchmarks.slow_waves` measures them for docs/cue-timing.md.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.jit import kernel
from streamstage.loop.wave_forecast import REACH, WaveForecast
from streamstage.loop.wave_rhythm import WaveRhythm
from streamstage.loop.wave_trace import WaveTrace

_SPARE = 0.002
"""Seconds aimed beyond the latency, so that no rounding of times falls short of it."""
_LEARNT = 15
"""Seconds of examples before the first aim."""
_SAME_WAVE = 0.3
_RIVALS = 90.0
"""Seconds of earlier waves among which one must stand out."""
_PER_MINUTE, _APART = 7.0, 5.0
_FAINTEST = 0.5
"""The least clarity of a wave. White noise stays below it."""


class Aim(NamedTuple):
    """One wave that is worth a cue."""

    used: int
    """How many of the pushed samples were used to decide."""
    ahead: float
    """Seconds from the last of those to the phase."""


class SlowWaveTracker:
    """Aims `latency` seconds ahead at `phase` degrees after the positive peak before `front_end`.

    A forecast's error in phase is its error in height over the wave's height, so only the
    clearest waves are taken: as many as lately would have given seven cues a minute, 5 s apart.
    """

    def __init__(
        self, rate: float, *, latency: float, phase: float = 0.0, front_end: FrontEnd = UNKNOWN
    ) -> None:
        self._ahead = latency + _SPARE
        self._trace = WaveTrace(rate, seconds=2 * REACH, front_end=front_end)
        self._forecast = WaveForecast(self._trace, ahead=self._ahead, phase=phase)
        self._rhythm = WaveRhythm()
        self._seconds = self._taken = 0
        self._filled = self._trace.past
        self._waves: deque[tuple[float, float]] = deque()

    @property
    def misled(self) -> bool:
        """Whether it aims at nothing, because a pulse or a breath would draw the cues to itself."""
        return self._rhythm.steady

    def push(self, samples: Samples, *, armed: bool) -> list[Aim]:
        """Take the next raw samples, with NaN for lost ones. It learns whether armed or not."""
        samples, trace = np.array(samples, np.float64), self._trace
        aims, used, whole = [], 0, trace.second * trace.step
        while used < samples.size:
            part = samples[used : used + whole - self._taken]
            first, self._filled = self._filled, trace.extend(part)
            while first < self._filled:
                at, clarity = _next_wave(trace.values, self._forecast.taps, first, self._filled)
                first = at + 1
                if clarity and self._note(at, clarity) and armed and self._deserves(at, clarity):
                    taken = (first - trace.past) * trace.step
                    aims.append(Aim(used + taken - self._taken, self._ahead))
            used, self._taken = used + part.size, self._taken + part.size
            if self._taken == whole:
                self._turn()
        return aims

    def _turn(self) -> None:
        if self._trace.unbroken:
            self._forecast.learn(self._trace.values)
            self._rhythm.learn(self._trace.values[self._trace.past :])
        else:
            self._rhythm.forget()
        self._trace.turn()
        self._seconds, self._taken, self._filled = self._seconds + 1, 0, self._trace.past

    def _note(self, at: int, clarity: float) -> bool:
        """Whether it is a new wave."""
        trace, waves = self._trace, self._waves
        now = (self._seconds * trace.second + at - trace.past) / trace.rate
        if not self._forecast.seconds or (waves and now - waves[-1][0] < _SAME_WAVE):
            return False
        waves.append((now, clarity))
        while waves[0][0] < now - _RIVALS:
            waves.popleft()
        return True

    def _deserves(self, at: int, clarity: float) -> bool:
        """Whether the clearer waves alone would have been too few.

        Those that could not be trusted count too: a poor signal gets fewer cues, not worse ones.
        """
        if self._forecast.seconds < _LEARNT or self.misled or not self._trace.trusted[at]:
            return False
        cues, free = 0, -math.inf
        for time, rival in self._waves:
            if rival > clarity and time >= free:
                cues, free = cues + 1, time + _APART
        return cues < _PER_MINUTE * (self._waves[-1][0] - self._waves[0][0]) / 60


@kernel
def _next_wave(values: Samples, taps: Samples, first: int, end: int) -> tuple[int, float]:
    """The first place at which the forecast passes phase 0, and its clarity; else `end` and 0.

    Clarity is the wave's height over the last second's RMS change across two values.
    """
    before, span = 0.0, len(taps)
    for at in range(first - 1, end):
        real = imaginary = 0.0
        for tap in range(span):
            value = values[at + 1 - span + tap]
            real, imaginary = real + taps[tap, 0] * value, imaginary + taps[tap, 1] * value
        if before < 0 <= imaginary < real:
            roughness, fading = 0.0, REACH / span
            for age in range(span):
                change = values[at - age] - values[at - age - 2]
                roughness += change * change * fading * math.exp(-fading * age)
            if real > _FAINTEST * math.sqrt(roughness) > 0:
                return at, real / math.sqrt(roughness)
        before = imaginary
    return end, 0.0
