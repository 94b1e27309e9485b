"""Bringing samples to a night's rate, when their own has changed on the way."""

import math

import numpy as np

from streamstage.base.blocks import Samples

_LOBES = 4


class RateChange:
    """Lanczos interpolation. It holds nothing back, and so delays by four of the longer periods."""

    def __init__(self, rate: float, target: float) -> None:
        self.rate = rate
        self._step = rate / target
        self._width = max(1.0, self._step)
        self._reach = math.ceil(_LOBES * self._width)
        self._history: Samples | None = None
        self._taken = 0

    def convert(self, samples: Samples, missing: int) -> tuple[Samples, int]:
        """The next samples, maybe none, and the number missing before them, at the target rate."""
        if missing or self._history is None:
            self._history = np.repeat(samples[:1], 2 * self._reach, axis=0)
        start = self._taken + missing
        before, first, end = (
            math.ceil(count / self._step) for count in (self._taken, start, start + len(samples))
        )
        rows = np.concatenate((self._history, samples))
        self._history, self._taken = rows[-2 * self._reach :], start + len(samples)
        places = np.arange(first, end) * self._step
        whole = np.clip(np.floor(places), start, self._taken - 1)
        taps = np.arange(1, 2 * self._reach + 1)
        distances = (taps - self._reach - (places - whole)[:, None]) / self._width
        weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
        weights /= weights.sum(axis=1, keepdims=True)
        indices, result = whole.astype(int) - start, np.zeros((end - first, samples.shape[1]))
        with np.errstate(invalid="ignore", over="ignore"):
            for tap, weight in zip(taps, weights.T, strict=True):
                result += weight[:, None] * rows[indices + tap]
        return result, first - before
