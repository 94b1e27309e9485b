"""Fill the empty cells of a feature table."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression

from streamstage.training.published.arrays import Floats, Labels
from streamstage.training.published.graph import Graph, Value


class RegressionImputer(TransformerMixin, BaseEstimator):
    """Fills an `optional` column by linear regression on the rest, any other with its mean.

    The regression is learnt even if no training cell is empty, so that a model which leans on
    an optional column still stages a table without it.
    """

    def __init__(self, optional: Sequence[int] = ()) -> None:
        self.optional = optional

    def fit(self, X: Floats, y: Labels | None = None) -> Self:
        self.means_ = SimpleImputer(keep_empty_features=True).fit(X).statistics_
        self.weights_ = np.zeros((X.shape[1], X.shape[1]))
        self.offsets_ = self.means_.copy()
        required = np.setdiff1d(np.arange(X.shape[1]), self.optional)
        known = np.where(np.isnan(X), self.means_, X)[:, required]
        for column in self.optional:
            rows = ~np.isnan(X[:, column])
            if rows.sum() > 2 * len(required):
                line = LinearRegression().fit(known[rows], X[rows, column])
                self.weights_[required, column] = line.coef_
                self.offsets_[column] = line.intercept_
        return self

    def transform(self, X: Floats) -> Floats:
        empty = np.isnan(X)
        return np.where(empty, np.where(empty, self.means_, X) @ self.weights_ + self.offsets_, X)

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        empty = graph.op("IsNaN", graph.single(x))
        known = graph.op("Where", empty, self.means_, x)
        return graph.op("Where", empty, graph.affine(known, self.weights_, self.offsets_), x)
