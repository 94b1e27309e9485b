"""Filling in the median shares for training."""

from collections.abc import Sequence

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.features.running import ALWAYS, SHAPE, shapes

_STEADY = [1, 2, 4, 7, 8, 11, 12, 13, 14, 22]
"""The numbers of a shape that drift and filters hardly touch."""


class MedianGuess:
    """Stand-ins for the median shares that some tables lack, by regression on the other columns.

    A live signal always has them. Were they always absent from one cohort, the model would use
    what it learns from that cohort only when they are absent, which is never.
    """

    def __init__(self, nights: Sequence[Samples]) -> None:
        described = np.vstack([shapes(night[::5]) for night in nights])
        whole = described[np.isfinite(described).all(axis=1)]
        self._known = len(whole) > 10 * ALWAYS
        if self._known:
            inputs, medians = self._inputs(whole), whole[:, ALWAYS:SHAPE]
            ridge = 0.01 * len(whole) * np.diag(np.append(np.ones(inputs.shape[1] - 1), 0))
            self._weights = np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ medians)
            self._errors = medians - inputs @ self._weights

    def fill(self, described: Samples, rng: np.random.Generator) -> None:
        """Add a real error to each guess, so that it cannot be told by its smoothness."""
        lacking = np.isnan(described[:, ALWAYS])
        if self._known and lacking.any():
            at = rng.integers(len(self._errors)) + np.arange(lacking.sum())
            guesses = self._inputs(described[lacking]) @ self._weights
            described[lacking, ALWAYS:SHAPE] = guesses + self._errors[at % len(self._errors)]

    @staticmethod
    def _inputs(described: Samples) -> Samples:
        return np.column_stack([described[:, _STEADY], np.ones(len(described))])
