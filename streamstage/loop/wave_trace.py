"""The last seconds of a lead at about 100 Hz, cleaned with next to no delay."""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.jit import kernel
from streamstage.signal import butterworth
from streamstage.signal.conditioning import filter_in_place
from streamstage.signal.quality import LARGEST, MAINS

_LOW, _HIGH, _NOTCH = 0.16, 30.0, 5.0  # hertz; the last is half a notch's width
_LOWEST, _MOST_GAIN = 0.2, 100.0
"""The hertz to which a high-pass is moved, and the gain that moving a corner may take."""
_USUAL_SECONDS = 45
_JUMP, _JERK, _SWING, _RISE = 10.0, 8.0, 7.0, 5.0
"""An artefact's raw step, filtered step, height and rise, as multiples of their usual RMS."""
_RISING = 6  # values
_PATCH = 0.1
"""Seconds for which the last sample may stand in for those that are lost."""
_AFTER_GLITCH, _AFTER_BREAK = 1.0, 3.0
"""Seconds for which the trace is not to be trusted."""

_STATE = np.dtype(
    [(name, np.float64) for name in ("raw", "held", "offset", "sum", "distrust")]
    + [(name, np.int64) for name in ("equal", "lost", "summed", "filled", "unbroken")]
    + [("squares", np.float64, 4), ("limits", np.float64, 4)]
)


class WaveTrace:
    """Filled a second at a time. `values` holds `past` older ones before that second's."""

    def __init__(self, rate: float, *, seconds: float, front_end: FrontEnd = UNKNOWN) -> None:
        self.step = max(1, round(rate / 100))
        """Raw samples in one value."""
        self.rate = rate / self.step
        self.second, self.past = round(self.rate), round(seconds * self.rate)
        self.values = np.zeros(self.past + self.second)
        self.trusted = np.zeros(self.values.size, np.bool_)
        self._raw_rate, self._sections = (
            float(rate),
            np.vstack([_sections(rate), *_widening(front_end, rate)]),
        )
        self.front_end = front_end
        self._delays = np.zeros((len(self._sections), 2))
        self._state = np.zeros(1, _STATE)
        self._state["raw"] = self._state["held"] = np.nan
        self._state["filled"], self._state["limits"] = self.past, np.inf
        self._sizes: deque[list[float]] = deque(maxlen=_USUAL_SECONDS)

    @property
    def unbroken(self) -> bool:
        """Whether all of `values` is EEG, but for short patches."""
        return bool(self._state["unbroken"][0] >= self.values.size * self.step)

    def response(self, hz: Samples) -> NDArray[np.complex128]:
        """What becomes of each frequency on the scalp, from the front end to the mean of a step."""
        delay = np.exp(-2j * np.pi * hz / self._raw_rate)
        gain = np.polyval(np.ones(self.step), delay) / self.step
        gain = gain * butterworth.response(self.front_end, hz)
        for section in self._sections:
            gain = gain * np.polyval(section[2::-1], delay) / np.polyval(section[:2:-1], delay)
        return gain

    def extend(self, raw: Samples) -> int:
        """Take samples up to the end of the second at most. Returns how many values there are."""
        filters = self._sections, self._delays
        return _extend(
            self._state, raw, self._raw_rate, self.step, *filters, self.values, self.trusted
        )

    def turn(self) -> None:
        """Begin the next second."""
        state = self._state[0]
        if state["squares"].all():
            counts = self.second * np.array([self.step, 1, 1, 1])
            self._sizes.append(np.sqrt(state["squares"] / counts).tolist())
            usual = [statistics.median(sizes) for sizes in zip(*self._sizes, strict=True)]
            state["limits"] = np.multiply(usual, (_JUMP, _JERK, _SWING, _RISE))
        state["squares"], state["filled"] = 0, self.past
        self.values[: self.past] = self.values[self.second :]


def _sections(rate: float) -> Samples:
    """A gentle band-pass, and a notch wherever each mains frequency appears at this rate."""

    def pole(hz: float) -> float:
        return math.exp(-2 * math.pi * hz / rate)

    low, high, near = pole(_LOW), pole(_HIGH), pole(_NOTCH)
    sections = [[1 - high, high - 1, 0, 1, -low - high, low * high]]
    for hz in MAINS:
        turn = -2 * math.cos(2 * math.pi * hz / rate)
        sections.append([1, turn, 1, 1, turn * near, near * near])
    return np.array(sections)


def _widening(front_end: FrontEnd, rate: float) -> Iterator[Samples]:
    """Sections that give a narrow front end's waves and artefacts about their usual sizes."""
    corner, order = front_end.high_pass, front_end.high_pass_order
    if corner > (to := max(_LOWEST, corner / _MOST_GAIN ** (1 / order))):
        yield butterworth.moved_high_pass(corner, to, order, rate)
    corner, order = front_end.low_pass, front_end.low_pass_order
    if 0 < corner < (to := min(_HIGH, corner * _MOST_GAIN ** (1 / order))):
        yield butterworth.moved_low_pass(corner, to, order, rate)


@kernel
def _extend(
    states: Any,
    raw: Samples,
    rate: float,
    step: int,
    sections: Samples,
    delays: Samples,
    values: Samples,
    trusted: NDArray[np.bool_],
) -> int:
    state, one = states[0], np.empty(1)
    for sample in raw:
        state.distrust, state.unbroken = state.distrust - 1 / rate, state.unbroken + 1
        one[0] = _patched(state, sample, rate)
        filter_in_place(one, sections, delays)
        state.sum, state.summed = state.sum + one[0], state.summed + 1
        if state.summed == step:
            value, at = state.sum / step, state.filled
            jerk, rise = value - values[at - 1], value - values[at - _RISING]
            if abs(rise) > state.limits[3]:  # a pop, whose decay looks like a wave
                state.distrust = _AFTER_BREAK
            if abs(jerk) > state.limits[1]:
                state.distrust = max(state.distrust, _AFTER_GLITCH)
            if abs(value) > state.limits[2]:
                state.distrust, state.unbroken = _AFTER_BREAK, 0
            if state.unbroken or not state.lost:
                state.squares[1] += jerk * jerk
                state.squares[2] += value * value
                state.squares[3] += rise * rise
            values[at], trusted[at] = value, state.distrust <= 0
            state.sum, state.summed, state.filled = 0.0, 0, at + 1
    return state.filled


@kernel
def _patched(state: Any, sample: float, rate: float) -> float:
    """The sample less its offset. The last usable one stands in for holes, spikes and flat runs."""
    usable = abs(sample) < LARGEST
    if usable:
        state.equal = state.equal + 1 if sample == state.raw else 0
        if abs(state.raw) < LARGEST:
            state.squares[0] += (sample - state.raw) ** 2
        state.raw, usable = sample, state.equal < _PATCH * rate
    if usable and math.isnan(state.held):
        state.held = state.offset = sample
    if usable and state.lost > _PATCH * rate:  # the level may have moved for good
        state.offset += sample - state.held
    elif usable and abs(sample - state.held) > state.limits[0] * math.sqrt(1 + state.lost):
        state.distrust, usable = max(state.distrust, _AFTER_GLITCH), False
    if usable:
        state.held, state.lost = sample, 0
    else:
        state.lost += 1
        share = state.lost / (_PATCH * rate)
        state.distrust = max(state.distrust, _AFTER_GLITCH * math.sqrt(share))
        if share > 1:
            state.distrust, state.unbroken = _AFTER_BREAK, 0
    return 0.0 if math.isnan(state.held) else state.held - state.offset
