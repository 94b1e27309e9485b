"""The KISS and XQDA metrics, as projections after which Euclidean distance is the learnt one."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.linalg import eigh
from sklearn.utils.validation import validate_data

from streamstage.training.published.arrays import Floats, Labels
from streamstage.training.published.pairs import neighbour_pairs
from streamstage.training.published.reducers.base import Projection


class PairMetric(Projection, ABC):
    """A Mahalanobis metric learnt from must-link and cannot-link pairs.

    If no direction tells the two kinds of pair apart, the metric stays Euclidean.
    """

    def __init__(self, *, neighbours: int = 50, anchors: int = 1000, random_state: int = 0) -> None:
        self.neighbours = neighbours
        self.anchors = anchors
        self.random_state = random_state

    def fit(self, X: Floats, y: Labels) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64)
        pairs = neighbour_pairs(
            X, y, anchors=self.anchors, neighbours=self.neighbours, seed=self.random_state
        )
        root = self.root(*pairs.covariances(X))
        self.mean_ = X.mean(axis=0)
        self.components_ = root if len(root) else np.eye(X.shape[1])
        return self

    @staticmethod
    @abstractmethod
    def root(must: Floats, cannot: Floats) -> Floats:
        """L such that the metric is LᵀL, from the covariances of the pairs' differences."""


class Kiss(PairMetric):
    """The positive semi-definite part of must⁻¹ − cannot⁻¹."""

    @staticmethod
    def root(must: Floats, cannot: Floats) -> Floats:
        values, vectors = eigh(np.linalg.inv(must) - np.linalg.inv(cannot))
        return (vectors[:, values > 0] * np.sqrt(values[values > 0])).T


class Xqda(PairMetric):
    """KISS within the directions in which cannot-link pairs differ more than must-link ones."""

    @staticmethod
    def root(must: Floats, cannot: Floats) -> Floats:
        # In these directions the must-link covariance is I and the cannot-link one diagonal.
        ratios, directions = eigh(cannot, must)
        return (directions[:, ratios > 1] * np.sqrt(1 - 1 / ratios[ratios > 1])).T
