"""Resampling and filtering of a stream, one epoch at a time."""

import functools
import math
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel
from streamstage.base.stages import EPOCH_SECONDS

NATIVE_RATE = 100
"""Input at this rate is not resampled."""
DELAY = 0.39
"""Seconds by which an epoch that is resampled for the features lags its source."""

_Floats = NDArray[np.floating[Any]]

_KAISER_BETA = 6.76  # 70 dB, which a kernel of twice DELAY reaches 2.8 Hz past its cut-off
_PHASES_PER_SECOND = 500_000  # timing errors stay 70 dB below a 45 Hz wave


class LowPass(NamedTuple):
    """A resampler's Kaiser-windowed sinc. A trained model depends on every field."""

    cutoff: float
    """Hz."""
    delay: float
    """Seconds, which is half its length."""
    phases_per_second: Fraction | int
    """How finely an output is placed between two samples."""
    lowered: float
    """Taken off the window, whose ends are at 1."""
    precision: Literal["float32", "float64"]


class FilterState(NamedTuple):
    """What one epoch leaves to the next."""

    history: Samples
    delays: Samples


class Conditioner:
    """A polyphase `low_pass` to `target` Hz, then second-order `sections`.

    Without a `low_pass` the two rates must be the same.
    """

    def __init__(
        self, rate: Fraction, target: Fraction | int, low_pass: LowPass | None, sections: Samples
    ) -> None:
        self._step = float(rate / target)
        self._second = int(rate)
        self._count = int(target * EPOCH_SECONDS)
        in_fifths = rate.denominator == 1 and self._count % 5 == 0
        self._fifth = self._second * EPOCH_SECONDS // 5 if in_fifths else 0
        self._sections = np.ascontiguousarray(sections, dtype=np.float64)
        self._taps = _design(rate, target, low_pass) if low_pass else None

    @classmethod
    def for_features(cls, rate: Fraction, target: int, sections: Samples) -> "Conditioner":
        """With a low-pass that stops at 50 Hz, before the mains."""
        cutoff = min(50, float(rate) / 2, target / 2) - 3
        low_pass = LowPass(cutoff, DELAY, _PHASES_PER_SECOND, 0, "float32")
        return cls(rate, target, None if rate == target == NATIVE_RATE else low_pass, sections)

    def settle(self, raw: Samples) -> FilterState:
        """The state after an endless run at the mean of the first second of `raw`."""
        first = raw[: self._second]
        level = float(first.sum()) / first.size
        history = np.full(0 if self._taps is None else self._taps.shape[1], level)
        delays = np.empty((len(self._sections), 2))
        for delay, (b0, b1, b2, _, a1, a2) in zip(delays, self._sections.tolist(), strict=True):
            output = level * (b0 + b1 + b2) / (1 + a1 + a2)
            delay[:] = output - b0 * level, b2 * level - a2 * output
            level = output
        return FilterState(history, delays)

    def apply(self, raw: Samples, state: FilterState, start: float) -> tuple[Samples, FilterState]:
        """Condition one epoch that begins `start` samples (over -1, up to 0) from `raw[0]`."""
        history, delays = state.history, state.delays.copy()
        if self._taps is None:
            signal = raw.copy()
        else:
            signal = self._resample(history, raw, self._taps, start)
            history = raw[-history.size :].copy()
        filter_in_place(signal, self._sections, delays)
        return signal, FilterState(history, delays)

    def _resample(self, history: Samples, raw: Samples, taps: _Floats, start: float) -> Samples:
        joined = np.empty(history.size + raw.size + 1, taps.dtype)
        level, signal = _join(history, raw, joined), np.empty(self._count)
        _convolve(joined, level, taps, start, self._step, self._fifth, signal)
        return signal


@functools.lru_cache(maxsize=12)
def _design(rate: Fraction, target: Fraction | int, low_pass: LowPass) -> _Floats:
    """One row per phase, oldest sample first, each summing to 1."""
    cutoff, delay, phases_per_second, lowered, precision = low_pass
    phases = min((rate / target).denominator, math.ceil(phases_per_second / rate))
    length = 16 * math.ceil((2 * delay * rate + 1) / 16)  # whole SIMD blocks
    ages = np.arange(length)[::-1] + np.arange(phases)[:, None] / phases
    time = ages / float(rate) - delay
    inside = 1 - (time / delay) ** 2
    window = np.where(inside >= 0, np.i0(_KAISER_BETA * np.sqrt(np.abs(inside))) - lowered, 0)
    taps = np.sinc(2 * cutoff * time) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(precision)


@lean_vector_kernel
def _join(history: Samples, raw: Samples, joined: _Floats) -> float:
    """Returns the level that is taken out, since in float32 an offset would swallow the EEG."""
    level, recent = raw[0], joined[history.size :]
    for i in range(history.size):
        joined[i] = history[i] - level
    for i in range(raw.size):
        recent[i] = raw[i] - level
    joined[-1] = 0  # the last output can be rounded to a place past the last sample
    return float(level)


@lean_vector_kernel
def _convolve(
    joined: _Floats,
    level: float,
    taps: _Floats,
    start: float,
    step: float,
    fifth: int,
    out: Samples,
) -> None:
    """Where a `fifth` of the epoch is a whole number of samples, five outputs share their taps."""
    phases, count = np.uint32(len(taps)), out.size // 5 if fifth else out.size
    for j in range(count):
        tick = np.uint32((start + j * step + 1) * phases + 0.5)
        first = np.uint32(tick // phases)
        row, x = taps[np.uint32(tick - first * phases)], joined[first:]
        a = b = c = d = e = taps.dtype.type(0)
        if fifth:
            x1, x2, x3, x4 = x[fifth:], x[2 * fifth :], x[3 * fifth :], x[4 * fifth :]
            for i in range(row.size):
                a, b, c = a + row[i] * x[i], b + row[i] * x1[i], c + row[i] * x2[i]
                d, e = d + row[i] * x3[i], e + row[i] * x4[i]
            out[j + count], out[j + 2 * count] = b + level, c + level
            out[j + 3 * count], out[j + 4 * count] = d + level, e + level
        else:
            for i in range(row.size):
                a += row[i] * x[i]
        out[j] = a + level


@lean_kernel
def filter_in_place(signal: Samples, sections: Samples, delays: Samples) -> None:
    """Run second-order sections in transposed direct form II, and advance their `delays`."""
    for s in range(len(sections)):
        b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
        a1, a2 = sections[s, 4], sections[s, 5]
        z1, z2 = delays[s, 0], delays[s, 1]
        c1, c2 = b1 - a1 * b0, b2 - a2 * b0  # keeps the output off the loop's critical path
        for i in range(signal.size):
            x = signal[i]
            signal[i] = b0 * x + z1
            z1, z2 = (c1 * x + z2) - a1 * z1, c2 * x - a2 * z1
        delays[s, 0], delays[s, 1] = z1, z2
