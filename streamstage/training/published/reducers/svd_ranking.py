"""Ranking by SVD from noisy pairwise differences (Algorithm 3 of Prabhakar et al. 2022)."""

import numpy as np

from streamstage.training.published.arrays import Floats, Integers
from streamstage.training.published.selectors.base import Selector
from streamstage.training.published.selectors.filters import fisher_scores


def svd_scores(differences: Floats) -> Floats:
    """Scores r with mean zero, from a skew-symmetric matrix of r_i − r_j (0 if unmeasured)."""
    if not differences.any():
        return np.zeros(len(differences))
    plane = np.linalg.svd(differences)[0][:, :2]
    constant = plane.sum(axis=0)
    direction = plane @ np.array([-constant[1], constant[0]])
    implied = direction[:, None] - direction
    measured = (differences != 0) & (implied != 0)
    if not measured.any():
        return np.zeros(len(differences))
    # The median ratio gives the scale, and its sign is the one with the fewest upsets.
    scores = direction * np.median(differences[measured] / implied[measured])
    return scores - scores.mean()


class SvdRanking(Selector):
    """Keeps the columns that rank highest in pairwise contests.

    Each pair is compared on one of `batches` random parts of the rows, by the difference of
    the correlation ratios (the root of the share of variance that the classes explain).
    """

    def __init__(self, count: int = 20, *, batches: int = 8, random_state: int = 0) -> None:
        self.count = count
        self.batches = batches
        self.random_state = random_state

    def _score(self, X: Floats, y: Integers) -> Floats:
        rng = np.random.default_rng(self.random_state)
        parts = np.array_split(rng.permutation(len(X)), np.clip(len(X) // 50, 1, self.batches))
        fisher = np.array([fisher_scores(X[rows], y[rows]) for rows in parts])
        merits = np.sqrt(fisher / (1 + fisher))
        first, second = np.triu_indices(X.shape[1], 1)
        judge = rng.integers(len(parts), size=len(first))
        differences = np.zeros((X.shape[1], X.shape[1]))
        differences[first, second] = merits[judge, first] - merits[judge, second]
        return svd_scores(differences - differences.T)
