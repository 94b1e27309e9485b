"""The sparse group lasso with two-level safe screening (SGL-DLI in Prabhakar et al. 2022)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import AgglomerativeClustering
from sklearn.preprocessing import StandardScaler

from streamstage.training.published.arrays import Flags, Floats, Integers
from streamstage.training.published.selectors.base import Selector, centred_indicators

_STEPS_PER_CHECK = 25
_MAX_CHECKS = 2000


@dataclass(frozen=True)
class Solution:
    """Coefficients, and the groups and single features that screening proved to be zero."""

    coefficients: Floats
    screened_groups: Flags
    screened_features: Flags


class SparseGroupLasso:
    """The problem min ½‖y − Xβ‖² + λ (alpha Σ √n_g ‖β_g‖ + ‖β‖₁), with groups numbered from 0."""

    def __init__(self, X: Floats, y: Floats, groups: Integers, *, alpha: float = 1.0) -> None:
        self._gram, self._xy, self._yy = X.T @ X, X.T @ y, float(y @ y)
        self._groups = groups
        self._members = groups == np.arange(groups.max() + 1)[:, None]
        self._weights = alpha * np.sqrt(self._members.sum(axis=1))
        self._group_norms = np.sqrt([self._curvature(members) for members in self._members])

    def largest_penalty(self) -> float:
        """The λ from which on every coefficient is zero."""
        return self._dual_norm(self._xy)

    def solve(
        self,
        penalty: float,
        *,
        start: Floats | None = None,
        screen: bool = True,
        tolerance: float = 1e-10,
    ) -> Solution:
        """Descend until the duality gap is under `tolerance` times ‖y‖²."""
        beta = np.zeros(len(self._xy)) if start is None else start.copy()
        groups, features = np.zeros(len(self._weights), bool), np.zeros(len(beta), bool)
        for _ in range(_MAX_CHECKS):
            centre, gap = self._dual_point(beta, penalty)
            if screen:
                radius = np.sqrt(2 * (gap + 1e-12 * self._yy)) / penalty
                groups |= self._inactive_groups(centre, radius)
                features |= self._inactive_features(centre, radius) & ~groups[self._groups]
            active = ~(features | groups[self._groups])
            beta[~active] = 0
            if gap <= tolerance * self._yy or not active.any():
                break
            beta[active] = self._descend(beta[active], active, penalty)
        return Solution(beta, groups, features)

    def _inactive_groups(self, centre: Floats, radius: float) -> Flags:
        """Level one: the largest shrunk correlation of a group over the ball is too small."""
        slack = np.minimum((self._members * np.abs(centre)).max(axis=1) - 1, 0)
        largest = self._norms(_shrink(centre, 1)) + slack + radius * self._group_norms
        return largest < self._weights

    def _inactive_features(self, centre: Floats, radius: float) -> Flags:
        """Level two: the largest correlation of a feature over the ball is under 1."""
        return np.abs(centre) + radius * np.sqrt(np.diag(self._gram)) < 1

    def _dual_point(self, beta: Floats, penalty: float) -> tuple[Floats, float]:
        """Xᵀθ for a feasible θ, and the gap. The dual optimum is within √(2 gap) / λ of θ."""
        correlations = self._xy - self._gram @ beta
        residual_y = self._yy - self._xy @ beta
        residual_squared = residual_y - correlations @ beta
        scale = penalty / max(self._dual_norm(correlations), penalty)
        norm = self._weights @ self._norms(beta) + np.abs(beta).sum()
        primal = residual_squared / 2 + penalty * norm
        dual = scale * residual_y - scale**2 * residual_squared / 2
        return correlations * scale / penalty, max(float(primal - dual), 0)

    def _dual_norm(self, correlations: Floats) -> float:
        """The least t with ‖shrink(c_g, t)‖ ≤ t alpha √n_g in every group.

        With the k largest magnitudes above t that is a quadratic in t; the right k is the one
        whose root lies between the k-th magnitude and the next.
        """
        sizes = -np.sort(-(self._members * np.abs(correlations)), axis=1)
        counts = np.arange(1, sizes.shape[1] + 1)
        sums, squares = sizes.cumsum(axis=1), (sizes**2).cumsum(axis=1)
        excess = counts - self._weights[:, None] ** 2
        above = squares - 2 * sizes * sums + excess * sizes**2 <= 0
        last = np.arange(len(sizes)), np.maximum((above & (sizes > 0)).sum(axis=1) - 1, 0)
        root = np.sqrt(np.maximum(sums[last] ** 2 - excess[last] * squares[last], 0))
        return float(np.max(squares[last] / np.maximum(sums[last] + root, 1e-300)))

    def _descend(self, beta: Floats, active: Flags, penalty: float) -> Floats:
        """Accelerated proximal gradient steps on the columns that screening has left."""
        gram, xy = self._gram[np.ix_(active, active)], self._xy[active]
        members, groups = self._members[:, active], self._groups[active]
        step = 1 / max(self._curvature(active), 1e-300)
        ahead = beta
        for count in range(_STEPS_PER_CHECK):
            moved = _shrink(ahead + step * (xy - gram @ ahead), step * penalty)
            norms = np.maximum(np.sqrt(members @ moved**2), 1e-150)
            moved *= np.maximum(1 - step * penalty * self._weights / norms, 0)[groups]
            ahead, beta = moved + count / (count + 3) * (moved - beta), moved
        return beta

    def _norms(self, values: Floats) -> Floats:
        return np.sqrt(self._members @ values**2)

    def _curvature(self, columns: Flags) -> float:
        return max(float(np.linalg.eigvalsh(self._gram[np.ix_(columns, columns)])[-1]), 0)


def _shrink(values: Floats, amount: float) -> Floats:
    return np.sign(values) * np.maximum(np.abs(values) - amount, 0)


class GroupLassoSelector(Selector):
    """Keeps the columns that enter first as the penalty falls, for any class against the rest.

    `groups` names each column's group. Without it, correlated columns are grouped, about four
    to a group.
    """

    def __init__(
        self,
        count: int = 20,
        *,
        groups: Sequence[int] | None = None,
        alpha: float = 0.5,
        screen: bool = True,
    ) -> None:
        self.count = count
        self.groups = groups
        self.alpha = alpha
        self.screen = screen

    def _score(self, X: Floats, y: Integers) -> Floats:
        X = StandardScaler().fit_transform(X)
        named = _correlated_groups(X) if self.groups is None else np.asarray(self.groups)
        groups = np.unique(named, return_inverse=True)[1]
        problems = [
            SparseGroupLasso(X, target, groups, alpha=self.alpha)
            for target in centred_indicators(y).T
        ]
        return self._entries(problems, X.shape[1])

    def _entries(self, problems: list[SparseGroupLasso], width: int) -> Floats:
        """For each column, the steps left on the path when it entered; size breaks ties."""
        path = np.geomspace(0.9, 1e-3, 30)
        scores, betas = np.zeros(width), np.zeros((len(problems), width))
        for place, share in enumerate(path):
            for problem, beta in zip(problems, betas, strict=True):
                penalty = max(share * problem.largest_penalty(), 1e-12)
                solution = problem.solve(penalty, start=beta, screen=self.screen, tolerance=1e-7)
                beta[:] = solution.coefficients
            sizes = np.linalg.norm(betas, axis=0)
            entering = (scores == 0) & (sizes > 1e-4)
            scores[entering] = len(path) - place + np.tanh(sizes[entering])
            if np.count_nonzero(scores) >= min(self.count, width):
                break
        return scores


def _correlated_groups(standardised: Floats) -> Integers:
    count = standardised.shape[1] // 4
    if count < 2:
        return np.arange(standardised.shape[1])
    distances = 1 - np.abs(standardised.T @ standardised) / len(standardised)
    clustering = AgglomerativeClustering(count, metric="precomputed", linkage="complete")
    return clustering.fit_predict(distances)
