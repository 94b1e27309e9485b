"""A lead at a network's own rate and through its own filter, one epoch at a time.

The features' conditioning will not do: it needs a whole rate, and passes nothing above 47 Hz.
"""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import vector_kernel
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.model.bundle import SampleForm
from streamstage.signal.conditioning import filter_in_place
from streamstage.signal.quality import LARGEST, bridge

LAG = 32
"""Periods of the lower rate by which a resampled epoch lags its source."""

_KAISER_BETA = 6.76  # 70 dB, reached at half the lower rate with the cut-off below
_CUTOFF = 0.466  # of the lower rate
_PHASES_PER_PERIOD = 4096


class _Carried(NamedTuple):
    epoch: int
    offset: float
    last: float
    history: Samples
    delays: Samples


class SampleTrack:
    """Carries the filters' state from one epoch to the next."""

    def __init__(self, rate: float, form: SampleForm) -> None:
        self._second, self._count = int(rate), form.samples
        step = exact_rate(rate) * EPOCH_SECONDS / form.samples
        self._step, self._taps = float(step), _design(step)
        self._sections = np.array(form.sections, float).reshape(-1, 6)
        self._passed = float(np.prod(self._sections[:, :3].sum(1) / self._sections[:, 3:].sum(1)))
        self._carried: _Carried | None = None

    def condition(self, raw: Samples, *, index: int | None = None, start: float = 0.0) -> Samples:
        """Thirty seconds, perhaps with holes. `index` and `start` are as for `LeadSignal`."""
        before = self._carried if self._carried and self._carried.epoch + 1 == index else None
        whole, raw = abs(raw[-1]) < LARGEST, raw.copy()
        bridge(raw, before.last if before else math.nan)
        before = before or self._settled(raw)
        joined = np.concatenate((before.history, raw - before.offset, [0.0]))
        signal = _interpolate(joined, self._taps, start + 1, self._step, self._count)
        delays = before.delays.copy()
        filter_in_place(signal, self._sections, delays)
        if index is not None:
            history = joined[-1 - before.history.size : -1].copy()
            after = _Carried(index, before.offset, raw[-1], history, delays)
            self._carried = after if whole else None
        return signal + self._passed * before.offset

    def _settled(self, raw: Samples) -> _Carried:
        """As after an endless run at the mean of the first second."""
        history, delays = np.zeros(self._taps.shape[1]), np.zeros((len(self._sections), 2))
        return _Carried(0, float(raw[: self._second].mean()), math.nan, history, delays)


@functools.lru_cache(maxsize=4)
def _design(step: Fraction) -> Samples:
    """A Kaiser-windowed sinc, with a row for each place between two samples."""
    if step == 1:
        return np.ones((1, 1))
    period = max(float(step), 1.0)
    phases = min(step.denominator, math.ceil(_PHASES_PER_PERIOD / period))
    ages = np.arange(math.ceil(2 * LAG * period), -1, -1) + np.arange(phases)[:, None] / phases
    time = ages / period - LAG
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (time / LAG) ** 2, 0))) - 1
    taps = np.sinc(2 * _CUTOFF * time) * window
    return taps / taps.sum(axis=1, keepdims=True)


@vector_kernel
def _interpolate(joined: Samples, taps: Samples, first: float, step: float, count: int) -> Samples:
    """`count` weighted sums of `joined`, which begin `step` samples apart from `first` on."""
    signal = np.zeros(count)
    for j in range(count):
        at, phase = divmod(int((first + j * step) * len(taps) + 0.5), len(taps))
        weights, stretch, total = taps[phase], joined[at:], 0.0
        for i in range(weights.size):
            total += weights[i] * stretch[i]
        signal[j] = total
    return signal
