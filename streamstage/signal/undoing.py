"""Undoing a front end for staging, as far as the noise allows."""

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.signal.butterworth import moved_high_pass, moved_low_pass
from streamstage.signal.conditioning import filter_in_place
from streamstage.signal.quality import noise_ratio

_LOWEST = 0.15
"""Hz, to which a high-pass is moved. Below it there is more drift than EEG."""
_HIGHEST = 0.39
"""Of the rate, to which a low-pass is moved."""
_MOST_GAIN = 60.0
_STEPS = 12
_USUAL_NOISE = 0.25
"""The `noise_ratio` that the median epoch may reach."""
_REMEMBERED = 480  # epochs


class Undoing:
    """Moves the corners outwards, one conditioned epoch at a time, and turns the signal upright.

    Noise that joined after a low-pass rises with the fast waves. So that corner moves only as far
    as the epochs so far would have borne.
    """

    def __init__(self, front_end: FrontEnd, rate: float) -> None:
        self._sign = -1.0 if front_end.inverted else 1.0
        self._slow, self._steps = _slow_sections(front_end, rate), _fast_steps(front_end, rate)
        self._noise = np.empty((0, len(self._steps)))
        self._step, self._level = 0, 0.0
        self._delays = np.zeros((len(self._slow), 2)), np.zeros((len(self._steps[0]), 2))

    def apply(self, signal: Samples, *, runs_on: bool, final: bool) -> None:
        """In place. Only a `final` epoch is remembered, and the next `runs_on` from it."""
        slow, fast = (one.copy() if runs_on else np.zeros_like(one) for one in self._delays)
        signal *= self._sign
        level = self._level if runs_on else float(signal.mean())
        signal -= level  # or an offset would grow with the slow waves
        filter_in_place(signal, self._slow, slow)
        step = self._step
        if len(self._steps) > 1 and (final or not len(self._noise)):
            noise = np.vstack([self._noise[1 - _REMEMBERED :], self._noise_by_step(signal)])
            step = int(np.flatnonzero(np.median(noise, axis=0) <= _USUAL_NOISE).max(initial=0))
            if final:
                self._noise, self._step = noise, step
        filter_in_place(signal, self._steps[step], fast)
        signal += level
        if final:
            self._level, self._delays = level, (slow, fast)

    def _noise_by_step(self, signal: Samples) -> list[float]:
        ratios = []
        for sections in self._steps:
            trial = signal - signal[0]
            filter_in_place(trial, sections, np.zeros((len(sections), 2)))
            ratios.append(noise_ratio(trial))
        return ratios


def undoing_of(front_end: FrontEnd, rate: float) -> Undoing | None:
    """For a signal that has been resampled to `rate`. None if there is nothing to undo."""
    narrow = front_end.high_pass > _LOWEST or 0 < front_end.low_pass < _HIGHEST * rate
    return Undoing(front_end, rate) if narrow or front_end.inverted else None


def _slow_sections(front_end: FrontEnd, rate: float) -> Samples:
    corner, order = front_end.high_pass, front_end.high_pass_order
    if not _LOWEST < corner < _HIGHEST * rate:
        return np.empty((0, 6))
    return moved_high_pass(corner, max(_LOWEST, corner / _MOST_GAIN ** (1 / order)), order, rate)


def _fast_steps(front_end: FrontEnd, rate: float) -> list[Samples]:
    """From leaving the low-pass where it is to moving it all the way."""
    corner, order = front_end.low_pass, front_end.low_pass_order
    if not 0 < corner < _HIGHEST * rate:
        return [np.empty((0, 6))]
    furthest = np.arctan(np.tan(np.pi * corner / rate) * _MOST_GAIN ** (1 / order)) / np.pi
    corners = np.geomspace(corner, min(furthest, _HIGHEST) * rate, _STEPS)
    return [moved_low_pass(corner, to, order, rate) for to in corners]
