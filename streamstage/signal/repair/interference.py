"""Taking what lies on top of the EEG out of a lead's raw samples: lines, pops, snoring and pulse.

Each is believed more readily once the windows before have shown it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel
from streamstage.base.stages import Fault
from streamstage.signal.quality import bridge
from streamstage.signal.repair.envelope import Mask
from streamstage.signal.repair.glitches import LONGEST_FILL, blank_glitches
from streamstage.signal.repair.jumps import find_jumps
from streamstage.signal.repair.lines import Line, find_peaks, lift_hum, remove_lines
from streamstage.signal.repair.pops import remove_pops
from streamstage.signal.repair.pulse import find_paces, remove_pulse
from streamstage.signal.repair.snoring import NO_SNORING, find_bursts, remove_snoring

IMPEDANCE_TONE = 31.25
"""Hz. A Cyton's test current."""

_SHORTEST = 9.0  # seconds
_FADING = 0.8  # of the count of snoring windows, from one window to the next
_SNORING = 1.3
_MOST_LINES = 11  # beyond this and the next two, an epoch is `unrepaired`
_MOST_POPS, _LARGEST_POPS = 0.9, 100.0  # in a second, and times the power that is left
_GROSS_POPS, _GROSS_SNORING, _GROSS_PULSE, _LARGEST_PULSE = 4.0, 3.0, 0.7, 40.0


class Repaired(NamedTuple):
    """Some windows, and what was done to each."""

    samples: Samples
    """With the holes that they had. If nothing was repaired, the very array that was given."""
    faults: list[tuple[Fault, ...]]
    line_powers: list[float]
    """Of all the lines that were found in it."""


@dataclass
class _Past:
    next: int = 0
    lines: tuple[Line, ...] = ()
    pops: float = 0.0
    gross_pops: bool = False
    carried: float = 0.0
    snoring: float = 0.0
    paces: Samples | None = None
    pulse: bool = False
    gross_pulse: bool = False

    def copy(self) -> "_Past":
        return _Past(*vars(self).values())


def untouched(raw: Samples) -> Repaired:
    """Windows in which nothing was looked for."""
    return Repaired(raw, [()] * len(raw), [0.0] * len(raw))


class Interference:
    """Of one electrode or lead through a night.

    Unless it is `thorough`, a window is left as it is while no fault in it is gross. That is for
    models that learned from unrepaired nights.
    """

    def __init__(self, rate: float, *, thorough: bool = True) -> None:
        self._rate, self._thorough, self._past = float(rate), thorough, _Past()

    def remove(self, raw: Samples, indices: Sequence[int] | None = None) -> Repaired:
        """From windows by samples, of up to 30 s and with NaN for holes.

        Only epochs that come with their `indices` are remembered.
        """
        if raw.shape[1] < _SHORTEST * self._rate:
            return untouched(raw)
        past, work = self._past.copy(), _Work(raw, self._rate)
        work.lines(past)
        work.pops(past, indices or [-1] * len(raw))
        work.snoring(past)
        work.pulse(past)
        if indices is not None:
            self._past = past
        return work.result(thorough=self._thorough)


@dataclass(slots=True)
class _Found:
    """In one window."""

    hum: Samples | None
    faults: tuple[Fault, ...] = ()
    gross: bool = False
    gross_lines: int = 0
    line_power: float = 0.0
    unsure: bool = False
    hopeless: bool = False
    """As with a test wave, of which a repair would leave something that passes for EEG."""


class _Work:
    """Windows under repair. Each step searches all of them at once, and advances the `past`."""

    def __init__(self, raw: Samples, rate: float) -> None:
        self._raw, self._rate = raw, rate
        self._signals, self._present = raw.copy(), np.isfinite(raw)
        self._trends = np.empty((len(raw), 2))
        _take_trends(self._signals, self._trends)
        self._windows = list(self._signals)
        self._found = [
            _Found(lift_hum(signal, self._present[row], rate))
            for row, signal in enumerate(self._windows)
        ]

    def lines(self, past: _Past) -> None:
        for row, peaks in enumerate(find_peaks(self._signals, self._rate)):
            signal, present, found = self._windows[row], self._present[row], self._found[row]
            past.lines = known = remove_lines(signal, present, self._rate, past.lines, peaks)
            tone = other = gross = False
            for line in known:
                found.gross_lines += line.gross
                if line.power and not line.missed:
                    is_tone = line.gross and abs(line.hertz - IMPEDANCE_TONE) < 0.06
                    tone, other, gross = tone or is_tone, other or not is_tone, gross or line.gross
                    found.unsure |= line.left
                    found.line_power += line.power
            found.faults += ("impedance_tone",) if tone else ()
            found.faults += ("line",) if other else ()
            if gross:
                found.gross, found.hopeless = True, sum(x.power > 0 for x in known) > _MOST_LINES
                found.faults += ("spikes",) if self._blank_hidden_spikes(signal, present) else ()

    def pops(self, past: _Past, indices: Sequence[int]) -> None:
        most = _MOST_POPS * self._signals.shape[1] / self._rate
        for row, (count, jumps) in enumerate(find_jumps(self._signals, self._rate, past.pops)):
            signal, found = self._windows[row], self._found[row]
            carried = past.carried if indices[row] == past.next else 0.0
            past.next, past.pops, past.carried = indices[row] + 1, count, 0.0
            past.gross_pops = count >= (1 if past.gross_pops else _GROSS_POPS)
            found.hopeless |= len(jumps) > most
            if found.hopeless or not (jumps or carried):
                continue
            _add_trend(signal, 0.0, self._trends[row, 1])  # which the pops have made
            self._trends[row, 1] = 0
            power, past.carried = remove_pops(signal, self._rate, jumps, carried)
            if power:
                found.faults += ("pops",)
                found.gross |= past.gross_pops
                found.unsure |= power > _LARGEST_POPS * signal.var()

    def snoring(self, past: _Past) -> None:
        for row, bursts in enumerate(find_bursts(self._signals, self._rate)):
            expected, snoring, found = past.snoring >= _SNORING, NO_SNORING, self._found[row]
            if bursts:
                snoring = remove_snoring(self._windows[row], self._rate, bursts, expected=expected)
            if snoring.depth:
                found.faults += ("snoring",)
                found.gross |= expected and snoring.depth > _GROSS_SNORING
            past.snoring = _FADING * past.snoring + snoring.rhythm

    def pulse(self, past: _Past) -> None:
        paces, past.paces = find_paces(self._signals, self._rate, past.paces)
        for signal, pace, found in zip(self._windows, paces, self._found, strict=True):
            share = remove_pulse(signal, self._rate, pace, expected=past.pulse)
            past.pulse = share > 0
            past.gross_pulse = past.pulse and (past.gross_pulse or share > _GROSS_PULSE)
            if share:
                found.faults += ("pulse",)
                found.gross |= past.gross_pulse
                found.unsure |= share > _LARGEST_PULSE
                found.hopeless |= share > _LARGEST_PULSE and found.gross_lines > 2

    def result(self, *, thorough: bool) -> Repaired:
        faults: list[tuple[Fault, ...]] = []
        kept = []
        for signal, found in zip(self._windows, self._found, strict=True):
            keep = bool(found.faults) and (thorough or found.gross) and not found.hopeless
            if keep and found.hum is not None:
                signal += found.hum
            named = found.faults if keep else ()
            unrepaired = found.hopeless or (keep and found.unsure)
            faults.append((*named, "unrepaired") if unrepaired else named)
            kept.append(keep)
        line_powers = [found.line_power for found in self._found]
        if not any(kept):
            return Repaired(self._raw, faults, line_powers)
        _restore(self._raw, self._present, self._trends, np.array(kept), self._signals)
        return Repaired(self._signals, faults, line_powers)

    def _blank_hidden_spikes(self, signal: Samples, present: Mask) -> bool:
        signal[~present] = np.nan
        if spiked := blank_glitches(signal, round(LONGEST_FILL * self._rate))[0]:
            np.isfinite(signal, out=present)
        bridge(signal, math.nan)
        return spiked > 0


@lean_vector_kernel
def _take_trends(signals: Samples, trends: Samples) -> None:
    """Bridge each window, and move its mean and its slope per sample to a row of `trends`."""
    for row in range(len(signals)):
        signal, size, total, moment = signals[row], signals.shape[1], 0.0, 0.0
        bridge(signal, math.nan)
        for i in range(size):
            total += signal[i]
            moment += signal[i] * (i - (size - 1) / 2)
        trends[row, 0], trends[row, 1] = total / size, 12 * moment / size / (size * size - 1)
        _add_trend(signal, -trends[row, 0], -trends[row, 1])


@lean_kernel
def _restore(raw: Samples, present: Mask, trends: Samples, kept: Mask, signals: Samples) -> None:
    """Give the windows whose repair is `kept` their trend and holes. The others get `raw`."""
    for row in range(len(raw)):
        signal, there, before = signals[row], present[row], raw[row]
        if kept[row]:
            _add_trend(signal, trends[row, 0], trends[row, 1])
            for i in range(signal.size):
                signal[i] = signal[i] if there[i] else np.nan
        else:
            for i in range(signal.size):
                signal[i] = before[i]


@lean_vector_kernel
def _add_trend(signal: Samples, level: float, slope: float) -> None:
    for i in range(signal.size):
        signal[i] += level + slope * (i - (signal.size - 1) / 2)
