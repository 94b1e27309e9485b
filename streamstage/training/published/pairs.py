"""Must-link and cannot-link pairs between epochs and their nearest neighbours."""

from dataclasses import dataclass

import numpy as np
from sklearn.neighbors import NearestNeighbors

from streamstage.training.published.arrays import Floats, Integers, Labels

_RIDGE = 1e-3  # of the mean variance; some published features are sums of others


@dataclass(frozen=True)
class Pairs:
    """Row indices [pairs, 2]: must-link pairs share a class, cannot-link pairs do not."""

    must_link: Integers
    cannot_link: Integers

    def covariances(self, X: Floats) -> tuple[Floats, Floats]:
        """Covariances of the differences within (must-link, cannot-link) pairs, regularised."""
        must, cannot = _covariance(X, self.must_link), _covariance(X, self.cannot_link)
        ridge = (_RIDGE * np.trace(must) / len(must) + 1e-12) * np.eye(len(must))
        return must + ridge, cannot + ridge


def neighbour_pairs(X: Floats, y: Labels, *, anchors: int, neighbours: int, seed: int) -> Pairs:
    """Link random rows to their nearest of the same class, and to as many of other classes."""
    drawn = np.random.default_rng(seed).permutation(len(X))[:anchors]
    must, cannot = [np.empty((0, 2), int)], [np.empty((0, 2), int)]
    for label in np.unique(y[drawn]):
        own, other = np.flatnonzero(y == label), np.flatnonzero(y != label)
        count = min(neighbours, len(own) - 1, len(other))
        if count:
            rows = drawn[y[drawn] == label]
            must.append(_link(rows, nearest(X, rows, own, count + 1)[:, 1:]))
            cannot.append(_link(rows, nearest(X, rows, other, count)))
    return Pairs(np.concatenate(must), np.concatenate(cannot))


def nearest(
    X: Floats, rows: Integers, among: Integers, count: int, *, metric: str = "euclidean"
) -> Integers:
    """For each of `rows`, the `count` nearest of the rows `among`, nearest first."""
    search = NearestNeighbors(n_neighbors=count, metric=metric, algorithm="brute").fit(X[among])
    return among[search.kneighbors(X[rows], return_distance=False)]


def _link(rows: Integers, partners: Integers) -> Integers:
    return np.column_stack([np.repeat(rows, partners.shape[1]), partners.ravel()])


def _covariance(X: Floats, pairs: Integers) -> Floats:
    differences = X[pairs[:, 0]] - X[pairs[:, 1]]
    return differences.T @ differences / max(len(pairs), 1)
