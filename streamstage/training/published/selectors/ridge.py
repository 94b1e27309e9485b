"""One-shot distributed ridge with limiting optimal weights (RR-LWS in Prabhakar et al. 2022)."""

from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted, validate_data

from streamstage.training.published.arrays import Floats, Integers
from streamstage.training.published.selectors.base import Selector, centred_indicators

_GRID = np.geomspace(1 / 8, 8, 7)


class Site:
    """One share of the rows, under the model y = Xβ + ε with β ~ N(0, σ²α²/p), ε ~ N(0, σ²)."""

    def __init__(self, X: Floats, y: Floats) -> None:
        self._rows, self._width = X.shape
        spectrum, self._axes = np.linalg.eigh(X.T @ X / len(X))
        self._spectrum = np.maximum(spectrum, 0)
        self._xy = self._axes.T @ X.T @ y / len(X)
        self._yy = float(y @ y) / len(X)

    def estimate(self) -> tuple[float, float]:
        """Maximum-likelihood noise variance σ² and signal-to-noise ratio α²."""

        def noise(penalty: float) -> float:
            return max(self._yy - float(np.sum(self._xy**2 / (self._spectrum + penalty))), 1e-300)

        def deviance(log_penalty: float) -> float:
            penalty = np.exp(log_penalty)
            return self._rows * np.log(noise(penalty)) + np.log1p(self._spectrum / penalty).sum()

        best = float(np.exp(minimize_scalar(deviance, bounds=(-14, 10), method="bounded").x))
        return noise(best), self._width / (self._rows * best)

    def ridge(self, penalty: float) -> Floats:
        """(XᵀX + nλI)⁻¹ Xᵀy."""
        return self._axes @ (self._xy / (self._spectrum + penalty))

    def weight(self, penalty: float, *, snr: float, sites: int) -> float:
        """The limit α²(1 − λm) / (F + qG) of the best weight; σ² cancels.

        m and m' are the mean first and second powers of 1 / (eigenvalue + λ). G is the product
        that the estimates of two sites share, and F what a site's own square adds to that.
        """
        m = np.mean(1 / (self._spectrum + penalty))
        slope = np.mean(1 / (self._spectrum + penalty) ** 2)
        aspect, spread = self._width / self._rows, m - penalty * slope
        unshared = aspect * (penalty * spread) ** 2 / (1 - aspect + aspect * penalty**2 * slope)
        f = snr * unshared + aspect * spread
        g = snr * (1 - 2 * penalty * m + penalty**2 * slope - unshared)
        return float(snr * (1 - penalty * m) / max(f + sites * g, 1e-300))


class DistributedRidge(RegressorMixin, BaseEstimator):
    """Ridge regressions on `sites` equal shares of the rows, summed with limiting weights.

    The penalty is chosen around qp / (n snr) on a tenth of the rows, which no site sees. There
    is no intercept: centre X and y first.
    """

    def __init__(self, sites: int = 4, *, random_state: int = 0) -> None:
        self.sites = sites
        self.random_state = random_state

    def fit(self, X: Floats, y: Floats) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2, y_numeric=True)
        order = np.random.default_rng(self.random_state).permutation(len(X))
        held, shared = np.split(order, [max(1, len(X) // 10)])
        shares = np.array_split(shared, min(self.sites, len(shared)))
        sites = [Site(X[rows], y[rows]) for rows in shares]
        self.noise_, self.snr_ = np.mean([site.estimate() for site in sites], axis=0)
        guess = len(sites) * X.shape[1] / (len(shared) * self.snr_)
        self.penalty_ = min(
            guess * _GRID,
            key=lambda penalty: np.sum((X[held] @ self._sum(sites, penalty) - y[held]) ** 2),
        )
        self.coef_ = self._sum(sites, self.penalty_)
        return self

    def predict(self, X: Floats) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, reset=False) @ self.coef_

    def _sum(self, sites: list[Site], penalty: float) -> Floats:
        weights = [site.weight(penalty, snr=self.snr_, sites=len(sites)) for site in sites]
        return np.array(weights) @ np.array([site.ridge(penalty) for site in sites])


class RidgeSelector(Selector):
    """Ranks standardised columns by their distributed ridge coefficients, over all classes."""

    def __init__(self, count: int = 20, *, sites: int = 4, random_state: int = 0) -> None:
        self.count = count
        self.sites = sites
        self.random_state = random_state

    def _score(self, X: Floats, y: Integers) -> Floats:
        X = StandardScaler().fit_transform(X)
        ridge = DistributedRidge(self.sites, random_state=self.random_state)
        return np.linalg.norm(
            [ridge.fit(X, each).coef_ for each in centred_indicators(y).T], axis=0
        )
