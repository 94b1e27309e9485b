"""Taking what lies on top of the EEG out of a lead's raw samples: lines, pops, snoring and pulse.

Each is believed more readily once the windows before have shown it.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_vector_kernel
from streamstage.base.stages import Fault
from streamstage.signal.quality import bridge
from streamstage.signal.repair.glitches import LONGEST_FILL, blank_glitches
from streamstage.signal.repair.jumps import find_jumps
from streamstage.signal.repair.lines import Line, lift_hum, remove_lines
from streamstage.signal.repair.pops import remove_pops
from streamstage.signal.repair.pulse import Pulse, remove_pulse
from streamstage.signal.repair.snoring import remove_snoring

IMPEDANCE_TONE = 31.25
"""Hz. A Cyton's test current."""

_SHORTEST = 9.0  # seconds
_FADING = 0.8  # of the count of pops, or of snoring windows, from one window to the next
_POPPING, _SNORING = 2.5, 1.3
_MOST_LINES = 11
_MOST_POPS, _LARGEST_POPS = 0.9, 100.0  # in a second, and times the power that is left
_GROSS_POPS, _GROSS_SNORING, _GROSS_PULSE, _LARGEST_PULSE = 4.0, 3.0, 0.7, 40.0


class Repaired(NamedTuple):
    """A window, and what was done to it."""

    samples: Samples
    """With the holes that it had. If nothing was repaired, the very array that was given."""
    faults: tuple[Fault, ...] = ()


class _Past(NamedTuple):
    lines: tuple[Line, ...] = ()
    pops: float = 0.0
    gross_pops: bool = False
    carried: float = 0.0
    snoring: float = 0.0
    pulse: Pulse = Pulse()
    gross_pulse: bool = False


class Interference:
    """Of one electrode or lead through a night.

    Unless it is `thorough`, a window is left as it is while no fault in it is gross. That is for
    models that learned from unrepaired nights.
    """

    def __init__(self, rate: float, *, thorough: bool = True) -> None:
        self._rate, self._thorough = float(rate), thorough
        self._past, self._next = _Past(), 0

    @property
    def pulse_hertz(self) -> float:
        """The pace of the pulse wave in the last epoch, be it gross or not. 0 without one."""
        return self._past.pulse.hertz

    def remove(self, raw: Samples, *, index: int | None = None) -> Repaired:
        """From up to 30 s with NaN for holes. Only an epoch with its `index` is remembered."""
        if raw.size < _SHORTEST * self._rate:
            return Repaired(raw)
        past = self._past if index == self._next else self._past._replace(carried=0.0)
        work = _Work(raw, self._rate)
        past = work.pulse(work.snoring(work.pops(work.lines(past))))
        if index is not None:
            self._past, self._next = past, index + 1
        if work.hopeless:
            return Repaired(raw, ("unrepaired",))
        if not (work.faults and (self._thorough or work.gross)):
            return Repaired(raw)
        work.faults += ["unrepaired"] if work.unsure else []
        return Repaired(work.result(), tuple(work.faults))


class _Work:
    """One window under repair. Each step takes what is remembered, and returns it anew."""

    def __init__(self, raw: Samples, rate: float) -> None:
        self.faults: list[Fault] = []
        self.gross = self.unsure = False
        self.hopeless = False
        """As with a test wave, of which a repair would leave something that passes for EEG."""
        self._rate, self._signal, self._present = rate, raw.copy(), np.isfinite(raw)
        bridge(self._signal, math.nan)
        self._level, self._slope = _trend(self._signal)
        _add_trend(self._signal, -self._level, -self._slope)
        self._hum = lift_hum(self._signal, self._present, rate)

    def lines(self, past: _Past) -> _Past:
        known = remove_lines(self._signal, self._present, self._rate, past.lines)
        if lines := [line for line in known if line.power and not line.missed]:
            tones = [x.gross and abs(x.hertz - IMPEDANCE_TONE) < 0.06 for x in lines]
            self.faults += ["impedance_tone"] if any(tones) else []
            self.faults += [] if all(tones) else ["line"]
            self.unsure |= any(line.left for line in lines)
            if any(line.gross for line in lines):
                self.gross = True
                self.hopeless |= sum(x.power > 0 for x in known) > _MOST_LINES
                self._blank_hidden_spikes()
        return past._replace(lines=known)

    def pops(self, past: _Past) -> _Past:
        jumps = find_jumps(self._signal, self._rate, popping=past.pops >= _POPPING / 2)
        count = _FADING * past.pops + sum(jump.certain for jump in jumps)
        jumps = [jump for jump in jumps if jump.certain or count >= _POPPING]
        gross = count >= (1 if past.gross_pops else _GROSS_POPS)
        self.hopeless |= len(jumps) > _MOST_POPS * self._signal.size / self._rate
        if self.hopeless or not (jumps or past.carried):
            return past._replace(pops=count, gross_pops=gross, carried=0.0)
        _add_trend(self._signal, 0.0, self._slope)  # which the pops have made
        self._slope = 0.0
        power, last = remove_pops(self._signal, self._rate, jumps, past.carried)
        if power:
            self.faults.append("pops")
            self.gross |= gross
            self.unsure |= power > _LARGEST_POPS * self._signal.var()
        return past._replace(pops=count, carried=last, gross_pops=gross)

    def snoring(self, past: _Past) -> _Past:
        expected = past.snoring >= _SNORING
        found = remove_snoring(self._signal, self._rate, expected=expected)
        if found.depth:
            self.faults.append("snoring")
            self.gross |= expected and found.depth > _GROSS_SNORING
        return past._replace(snoring=_FADING * past.snoring + found.rhythm)

    def pulse(self, past: _Past) -> _Past:
        pulse = remove_pulse(self._signal, self._rate, past.pulse)
        gross = bool(pulse.hertz) and (past.gross_pulse or pulse.share > _GROSS_PULSE)
        if pulse.hertz:
            self.faults.append("pulse")
            self.gross |= gross
            self.unsure |= pulse.share > _LARGEST_PULSE
            self.hopeless |= pulse.share > _LARGEST_PULSE and sum(x.gross for x in past.lines) > 2
        return past._replace(pulse=pulse, gross_pulse=gross)

    def result(self) -> Samples:
        _add_trend(self._signal, self._level, self._slope)
        if self._hum is not None:
            self._signal += self._hum
        self._signal[~self._present] = np.nan
        return self._signal

    def _blank_hidden_spikes(self) -> None:
        self._signal[~self._present] = np.nan
        if blank_glitches(self._signal, round(LONGEST_FILL * self._rate))[0]:
            self._present = np.isfinite(self._signal)
            self.faults.append("spikes")
        bridge(self._signal, math.nan)


@lean_vector_kernel
def _trend(signal: Samples) -> tuple[float, float]:
    """The mean, and the slope per sample."""
    total = moment = 0.0
    for i in range(signal.size):
        total += signal[i]
        moment += signal[i] * (i - (signal.size - 1) / 2)
    return total / signal.size, 12 * moment / signal.size / (signal.size * signal.size - 1)


@lean_vector_kernel
def _add_trend(signal: Samples, level: float, slope: float) -> None:
    for i in range(signal.size):
        signal[i] += level + slope * (i - (signal.size - 1) / 2)
