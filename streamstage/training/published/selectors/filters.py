"""Filters that judge columns singly or in pairs: Fisher, ReliefF, mRMR, the constraint score."""

import numpy as np
from scipy.stats import rankdata
from sklearn.metrics import mutual_info_score

from streamstage.base.errors import InputError
from streamstage.training.published.arrays import Flags, Floats, Integers
from streamstage.training.published.pairs import nearest, neighbour_pairs
from streamstage.training.published.selectors.base import Selector


def fisher_scores(X: Floats, y: Integers) -> Floats:
    """Each column's scatter between classes over its scatter within them; 0 if constant."""
    within = sum(X[y == label].var(axis=0) * np.sum(y == label) for label in np.unique(y))
    total = X.var(axis=0) * len(X)
    return np.maximum(total - within, 0) / np.maximum(within, 1e-12 * total + 1e-300)


class FisherScore(Selector):
    """Ranks columns by `fisher_scores`. With a `threshold`, only those above it are kept."""

    def __init__(self, count: int = 20, *, threshold: float | None = None) -> None:
        self.count = count
        self.threshold = threshold

    def _score(self, X: Floats, y: Integers) -> Floats:
        scores = fisher_scores(X, y)
        if self.threshold is not None and not scores.max() > self.threshold:
            raise InputError(
                f"No feature's Fisher score is above {self.threshold:g}: the highest is "
                f"{scores.max():.3g}. Give a lower threshold."
            )
        return scores

    def _get_support_mask(self) -> Flags:
        best = super()._get_support_mask()
        return best if self.threshold is None else best & (self.scores_ > self.threshold)


class ReliefF(Selector):
    """Rewards columns in which a row differs from its nearest misses more than from its hits.

    Differences are shares of the column's range, neighbours are nearest by their sum, and the
    misses of each other class count by its prior. `anchors` random rows are examined.
    """

    def __init__(
        self, count: int = 20, *, neighbours: int = 10, anchors: int = 1000, random_state: int = 0
    ) -> None:
        self.count = count
        self.neighbours = neighbours
        self.anchors = anchors
        self.random_state = random_state

    def _score(self, X: Floats, y: Integers) -> Floats:
        X = X / np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), 1)
        drawn = np.random.default_rng(self.random_state).permutation(len(X))[: self.anchors]
        priors = np.bincount(y) / len(y)
        weights = np.zeros(X.shape[1])
        for own in np.unique(y[drawn]):
            rows = drawn[y[drawn] == own]
            for other, prior in enumerate(priors):
                gaps = self._gaps(X, rows, np.flatnonzero(y == other), skip=int(other == own))
                weights += -gaps if other == own else gaps * prior / (1 - priors[own])
        return weights / len(drawn)

    def _gaps(self, X: Floats, rows: Integers, among: Integers, *, skip: int) -> Floats:
        count = min(self.neighbours + skip, len(among))
        found = nearest(X, rows, among, count, metric="manhattan")[:, skip:]
        return np.abs(X[rows, None] - X[found]).sum(axis=(0, 1)) / max(count - skip, 1)


class Mrmr(Selector):
    """Minimum redundancy, maximum relevance, on columns cut into `bins` quantiles.

    Adds the column whose mutual information with the class most exceeds its mean mutual
    information with those already chosen. Scores fall in the order of choice.
    """

    def __init__(self, count: int = 20, *, bins: int = 10) -> None:
        self.count = count
        self.bins = bins

    def _score(self, X: Floats, y: Integers) -> Floats:
        codes = ((rankdata(X, "min", axis=0) - 1) * self.bins // len(X)).astype(int).T
        relevance = np.array([_information(column, y) for column in codes])
        redundancy, scores = np.zeros(len(codes)), np.zeros(len(codes))
        for place in range(min(self.count, len(codes))):
            merit = np.where(scores > 0, -np.inf, relevance - redundancy / max(place, 1))
            chosen = np.argmax(merit)
            scores[chosen] = len(codes) - place
            redundancy += [_information(column, codes[chosen]) for column in codes]
        return scores


def _information(first: Integers, second: Integers) -> float:
    shape = (first.max() + 1, second.max() + 1)
    counts = np.bincount(first * shape[1] + second, minlength=shape[0] * shape[1])
    return mutual_info_score(None, None, contingency=counts.reshape(shape))


class ConstraintScore(Selector):
    """Constraint score 1, inverted: squared differences of cannot-link over must-link pairs."""

    def __init__(
        self, count: int = 20, *, neighbours: int = 50, anchors: int = 1000, random_state: int = 0
    ) -> None:
        self.count = count
        self.neighbours = neighbours
        self.anchors = anchors
        self.random_state = random_state

    def _score(self, X: Floats, y: Integers) -> Floats:
        pairs = neighbour_pairs(
            X, y, anchors=self.anchors, neighbours=self.neighbours, seed=self.random_state
        )
        must, cannot = pairs.covariances(X)
        return np.diag(cannot) / np.diag(must)
