"""The Butterworth filters that best explain what became of a square wave."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft, optimize

from streamstage.base.blocks import Samples
from streamstage.base.front_end import HIGHEST_HIGH_PASS, FrontEnd
from streamstage.doctor.bench.square_wave import Phasors, Wave
from streamstage.signal.butterworth import response

Kind = Literal["analogue", "digital", "linear"]
"""Before the converter; after it; or with a low-pass that only delays, as a decimator's does."""

NEAR = 0.05
"""The share of a wave that may stay unexplained by filters that are called its own."""

_KINDS: tuple[Kind, ...] = ("analogue", "digital", "linear")
_ORDERS = range(9)
_PRECISION = 0.003
"""Of a harmonic's size. No filter is its formula more exactly."""
_WORTH = 12.0  # by which a further filter, or a higher order, must lower the misfit
_FOLDS = np.array([-3, -2, -1, 1, 2, 3])
_SLOW_HZ, _FAST_HZ = np.array([0.5, 1.0]), np.array([10.0, 20.0, 30.0])
_ALIKE = 0.12


class Shape(NamedTuple):
    """What is chosen and not fitted. An order of 0 is no filter."""

    kind: Kind
    high_order: int
    low_order: int


@dataclass(frozen=True)
class Fit:
    """Corners are in Hz at the rate that was given."""

    front_end: FrontEnd
    height: float
    """From low to high, before the filters, in the samples' unit."""
    unexplained: float
    """The share of the wave's RMS that neither it nor noise explains."""
    high_pass_sure: bool
    low_pass_sure: bool
    """False if another filter fits as well, and would do something else to EEG."""


class _Trial(NamedTuple):
    shape: Shape
    values: Samples
    """The logarithms of the corners, the delay in periods, the duty, and the share folded back."""
    misfit: float
    doubts: Samples
    """The standard errors of the first two values."""

    def front_end(self, shift: float = 0.0) -> FrontEnd:
        """With both corners moved by so many standard errors."""
        return _front_end(self.shape, *np.exp(self.values[:2] + shift * self.doubts))


def fit_filters(wave: Wave, rate: float) -> Fit:
    """Tries the usual orders, then those beside the best, and prefers the simplest that fits."""
    model, around = _Model(wave, rate), None
    usual = product((0, 1, 2, 4), repeat=2)
    closest = model.closest(Shape("analogue", high, low) for high, low in usual)
    while closest != around:
        around = closest
        closest = model.closest(_beside(around))
    best = model.simplest()
    front_end, (height, unexplained) = best.front_end(), model.outcome(best)
    others = [one.front_end() for one in model.rivals(best)] + [
        best.front_end(2),
        best.front_end(-2),
    ]
    low, high = front_end.low_pass, front_end.high_pass
    if 0 < low < high and front_end.low_pass_order == front_end.high_pass_order:
        # Such a pair does the same with its corners swapped, but for the gain.
        front_end = _front_end(best.shape, low, high)
        height *= (low / high) ** best.shape.low_order
    near = unexplained <= NEAR
    return Fit(
        front_end,
        height,
        unexplained,
        near and all(_alike(front_end, one, _SLOW_HZ, phase=True) for one in others),
        near and all(_alike(front_end, one, _FAST_HZ, phase=False) for one in others),
    )


def _beside(shape: Shape) -> list[Shape]:
    _, high, low = shape
    lows = [Shape(kind, high, order) for kind in _KINDS for order in (0, low - 1, low, low + 1)]
    highs = [shape._replace(high_order=order) for order in (0, 1, high - 1, high + 1)]
    return [one for one in lows + highs if one.high_order in _ORDERS and one.low_order in _ORDERS]


def _front_end(shape: Shape, high: float, low: float) -> FrontEnd:
    return FrontEnd(
        high_pass=float(high) if shape.high_order else 0.0,
        high_pass_order=shape.high_order or 1,
        low_pass=float(low) if shape.low_order else 0.0,
        low_pass_order=shape.low_order or 1,
    )


def _alike(one: FrontEnd, other: FrontEnd, hz: Samples, *, phase: bool) -> bool:
    """Apart from their gain at 5 Hz."""
    ratio = np.divide(*(response(each, np.append(hz, 5.0)) for each in (one, other)))
    ratio = (ratio if phase else np.abs(ratio)) / abs(ratio[-1])
    return bool(np.abs(ratio - 1).max() < _ALIKE)


class _Model:
    def __init__(self, wave: Wave, rate: float) -> None:
        self._wave, self._rate, self._hz = wave, rate, rate / wave.period
        sizes = np.abs(wave.harmonics)
        # An even harmonic is as uncertain as its neighbours, whatever its own size.
        around = np.maximum(sizes, np.append(sizes[1:], sizes[-1]))
        self._errors = np.hypot(wave.errors, _PRECISION * around + 1e-5 * sizes.max())
        self._trials: dict[Shape, _Trial] = {}
        lowest = math.log(min(self._hz / 5, 1.0))
        self._bounds = np.array(
            [
                [math.log(0.002), lowest, -np.inf, 0.3, 0.0],
                [math.log(1.2 * HIGHEST_HIGH_PASS), math.log(0.499 * rate), np.inf, 0.7, 1.0],
            ]
        )

    def closest(self, shapes: Iterable[Shape]) -> Shape:
        """Of these and all that were tried before."""
        for shape in shapes:
            self._fitted(shape)
        return min(self._trials, key=lambda shape: self._trials[shape].misfit)

    def simplest(self) -> _Trial:
        """Of those that fit about as well as the closest."""
        near = self.rivals(self._trials[self.closest(())])
        return min(near, key=lambda one: (sum(one.shape[1:]), one.misfit))

    def rivals(self, best: _Trial) -> list[_Trial]:
        """All that were tried and fit about as well."""
        return [one for one in self._trials.values() if self._as_good(one, best)]

    def outcome(self, trial: _Trial) -> tuple[float, float]:
        """The wave's height, and the share that is unexplained."""
        expected, wave = self._expected(trial.shape, trial.values), self._wave
        height = self._height(expected)
        left = np.sum(np.abs(wave.harmonics - height * expected) ** 2 - wave.errors**2)
        return abs(height), math.sqrt(max(left, 0.0) / np.sum(np.abs(wave.harmonics) ** 2))

    def _as_good(self, one: _Trial, best: _Trial) -> bool:
        # Where nothing fits within the noise, differences count for less.
        return one.misfit - best.misfit < _WORTH * max(1.0, best.misfit / self._errors.size / 2)

    def _fitted(self, shape: Shape) -> _Trial:
        if shape.kind == "linear" and not shape.low_order:
            shape = shape._replace(kind="analogue")
        if shape not in self._trials:
            start = self._start(shape)
            folds = self._wave.synchronous and shape.kind != "linear"
            free = np.array([shape.high_order > 0, shape.low_order > 0, True, True, folds])

            def residuals(varied: Samples) -> Samples:
                start[free] = varied
                expected = self._expected(shape, start)
                left = (self._wave.harmonics - self._height(expected) * expected) / self._errors
                return math.sqrt(2) * left.view(np.float64)

            bounds = self._bounds[:, free]
            found = optimize.least_squares(
                residuals, start[free], bounds=bounds, x_scale="jac", ftol=1e-4, max_nfev=30
            )
            start[free], misfit, doubts = found.x, 2 * found.cost, np.zeros(start.size)
            variances = np.abs(np.diag(np.linalg.pinv(found.jac.T @ found.jac)))
            doubts[free] = np.sqrt(variances * max(1.0, misfit / found.fun.size))
            self._trials[shape] = _Trial(shape, start, misfit, np.minimum(doubts[:2], 2.0))
        return self._trials[shape]

    def _start(self, shape: Shape) -> Samples:
        """The best of a coarse grid of corners, each at its best delay."""
        high, low = self._bounds[:, :2].T + np.array([0.01, -0.01])
        highs = np.linspace(math.log(0.05), high[1], 11) if shape.high_order else high[:1]
        lows = np.linspace(low[0], low[1], 14) if shape.low_order else low[:1]
        numbers, hz = self._wave.numbers, self._wave.numbers.astype(np.float64) * self._hz
        slow = np.array([self._gain(shape._replace(low_order=0), x, 0, hz) for x in highs])
        fast = np.array([self._gain(shape._replace(high_order=0), 0, x, hz) for x in lows])
        # Tempered weights, since a coarse grid fits no harmonic within its error.
        weights = 1 / np.hypot(self._errors, 0.02 * np.abs(self._wave.harmonics).max())
        expected = (slow[:, None] * fast).reshape(-1, hz.size) * _square(numbers, 0.5) * weights
        expected /= np.linalg.norm(expected, axis=1, keepdims=True)
        if shape.high_order and shape.low_order:
            expected[(highs[:, None] > lows).ravel()] = 0
        size = fft.next_fast_len(8 * int(numbers[-1]) + 64)
        products = np.zeros((len(expected), size // 2 + 1), np.complex64)
        seen = self._wave.harmonics * weights
        products[:, numbers] = expected * seen.conj() / np.linalg.norm(seen)
        row, lag = divmod(int(np.argmax(fft.irfft(products, size))), size)
        return np.array([highs[row // lows.size], lows[row % lows.size], -lag / size, 0.5, 0.5])

    def _gain(self, shape: Shape, log_high: float, log_low: float, hz: Samples) -> Phasors:
        corners = np.exp([log_high, log_low])
        if shape.kind == "digital":
            corners, hz = np.tan(np.pi * corners / self._rate), np.tan(np.pi * hz / self._rate)
        slow = response(_front_end(shape._replace(low_order=0), *corners), hz)
        fast = response(_front_end(shape._replace(high_order=0), *corners), hz)
        return slow * (np.abs(fast) if shape.kind == "linear" else fast)

    def _expected(self, shape: Shape, values: Samples) -> Phasors:
        """The harmonics of a wave of height 1."""
        log_high, log_low, delay, duty, folded = values
        numbers, period = self._wave.numbers, self._wave.period

        def passed(at: np.ndarray) -> Phasors:
            gain = self._gain(shape, log_high, log_low, at.ravel() * self._hz).reshape(at.shape)
            return np.asarray(_square(at, duty) * gain * np.exp(-2j * np.pi * at * delay))

        direct = passed(numbers)
        if not self._wave.synchronous or shape.kind == "linear":
            return direct
        if shape.kind == "digital":  # its edges are then as sharp as samples can be
            return np.asarray(direct * (1 + folded * (1 / np.sinc(numbers / period) - 1)))
        return np.asarray(
            direct + folded * passed(numbers + round(period) * _FOLDS[:, None]).sum(0)
        )

    def _height(self, expected: Phasors) -> float:
        weighted = expected / self._errors**2
        return float(
            np.vdot(weighted, self._wave.harmonics).real / np.vdot(weighted, expected).real
        )


def _square(numbers: np.ndarray, duty: float) -> Samples:
    return np.asarray(duty * np.sinc(numbers * duty))
