"""A regression from the last seconds of a trace to the slow wave a moment ahead, kept up online.

The wave is the analytic signal behind a zero-phase second-order Butterworth filter. That is known
three seconds late, so each second gives examples with their answers. No weights are stored: the
regression starts from the best one for a plain spectrum of sleep.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamstage.base.blocks import Samples
from streamstage.loop.wave_trace import WaveTrace

BAND = (0.5, 2.0)
REACH = 3.0
"""Seconds to either side, beyond which the zero-phase filter has died away."""

_MEMORY, _PRIOR = 240.0, 8.0
"""Seconds in which examples fade, and that the plain spectrum counts for."""
_KNOTS_APART = 0.14
_FAINT = 0.03
"""Of the gain at 1 Hz. What comes through more weakly is not brought back."""
_EVERY = 3
_GRID = 4096


class WaveForecast:
    """`taps`, times the latest values of a trace, give the wave's two parts `ahead` seconds on.

    The wave is turned back by `phase` degrees: at that phase it is real and positive.
    """

    def __init__(self, trace: WaveTrace, *, ahead: float, phase: float) -> None:
        self._span = span = trace.past // 2
        hz = np.fft.fftfreq(_GRID, 1 / trace.rate).astype(np.float64)
        cleaning, rising = trace.response(hz), (hz > 0) & (hz < 10)
        wanted = np.zeros(_GRID, complex)
        turn = np.exp(2j * np.pi * hz[rising] * ahead - 1j * math.radians(phase))
        passed = cleaning[rising]
        faint = (
            _FAINT * abs(trace.response(np.array([1.0]))[0]) if trace.front_end.high_pass else 0.0
        )
        undone = passed.conj() / (np.abs(passed) ** 2 + faint**2)
        wanted[rising] = 2 * _band_power(hz[rising]) * turn * undone
        answer = np.fft.ifft(wanted)[np.arange(span - 1, -span - 1, -1)]
        self._answer = np.column_stack([answer.real, answer.imag])
        self._basis = _hats(span, round(_KNOTS_APART * trace.rate))

        power = np.abs(cleaning) ** 2 * hz**2 / (hz**2 + 0.3**2) * (1 / (1 + hz**2) + 0.001)
        power *= _PRIOR / power.mean()
        lags = np.arange(span)
        within = np.fft.ifft(power).real[np.abs(lags[:, None] - lags)]
        across = np.fft.ifft(power * wanted)[lags[::-1]]
        columns = np.column_stack([within @ self._basis, across.real, across.imag])
        self._prior = self._basis.T @ columns
        self._moments = np.zeros_like(self._prior)
        self.seconds = 0
        """How many it has learnt from."""
        self.taps = self._solve()

    def learn(self, values: Samples) -> None:
        """From the second in the middle of a full trace. Loud and quiet seconds count alike."""
        scaled = values / math.sqrt(values @ values / values.size)
        windows = np.ascontiguousarray(sliding_window_view(scaled, 2 * self._span)[::_EVERY])
        inputs = windows[:, : self._span] @ self._basis
        examples = np.column_stack([inputs, windows @ self._answer])
        self._moments *= 1 - 1 / _MEMORY
        self._moments += inputs.T @ examples / len(inputs)
        self.seconds += 1
        self.taps = self._solve()

    def _solve(self) -> Samples:
        moments = self._moments + self._prior
        return self._basis @ np.linalg.solve(moments[:, :-2], moments[:, -2:])


def _band_power(hz: Samples) -> Samples:
    """The gain of the filter run forwards and backwards."""
    low, high = BAND
    return 1 / (1 + ((hz**2 - low * high) / (hz * (high - low))) ** 4)


def _hats(span: int, widest: int) -> Samples:
    """A column for each input: the newest values one by one, and older ones ever more coarsely."""
    knots = [0]
    while knots[-1] < span - 1:
        knots.append(min(span - 1, knots[-1] + min(max(1, knots[-1] // 2), widest)))
    ages = np.arange(span)[::-1]
    return np.column_stack([np.interp(ages, knots, one) for one in np.eye(len(knots))])
