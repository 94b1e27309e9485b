"""Variational Bayesian matrix factorisation, which finds its own rank."""

from typing import Self

import numpy as np
from sklearn.utils.validation import validate_data

from streamstage.training.published.arrays import Floats, Labels
from streamstage.training.published.reducers.base import Projection


class Vbmf(Projection):
    """X ≈ UVᵀ with Gaussian priors and a fully factorised posterior; a row maps to its mean U.

    The noise variance and the prior variance of each column of V are learnt, which switches
    off the factors that only fit noise. At most `count` are kept. On a matrix without holes
    the posterior means lie along the singular vectors, so only their lengths are iterated.
    """

    def __init__(self, count: int | None = None, *, iterations: int = 2000) -> None:
        self.count = count
        self.iterations = iterations

    def fit(self, X: Floats, y: Labels | None = None) -> Self:
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        self.mean_ = X.mean(axis=0)
        _, singular, axes = np.linalg.svd(X - self.mean_, full_matrices=False)
        gains, self.noise_ = self._infer(np.maximum(singular, 1e-9), *X.shape)
        alive = np.count_nonzero(gains * singular > 1e-2 * np.sqrt(len(X)))
        self.rank_ = max(1, min(int(alive), self.count or len(gains)))
        self.components_ = (axes * (gains if alive else np.ones_like(gains))[:, None])[: self.rank_]
        return self

    def _infer(self, singular: Floats, rows: int, columns: int) -> tuple[Floats, float]:
        """What each singular direction is multiplied by to give U, and the noise variance."""
        energy = float(singular @ singular)
        noise = max(float(np.median(singular**2)) / max(rows, columns), 1e-12 * energy / rows)
        v = singular / np.sqrt(rows)
        v_square = v**2
        for _ in range(self.iterations):
            u_variance = noise / (v_square + noise)
            gains = u_variance * v / noise
            u = gains * singular
            u_square = u**2 + rows * u_variance
            v_variance = noise / (u_square + noise * columns / v_square)
            v = v_variance * singular * u / noise
            v_square = v**2 + columns * v_variance
            error = energy - 2 * singular @ (u * v) + u_square @ v_square
            noise = max(float(error), 1e-12 * energy) / (rows * columns)
        return gains, noise
