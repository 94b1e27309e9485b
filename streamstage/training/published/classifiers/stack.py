"""The two-layer heterogeneous stack of Satapathy and Loganathan (2022)."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from streamstage.training.published.arrays import Floats, Integers, Labels
from streamstage.training.published.classifiers import library
from streamstage.training.published.classifiers.base import Classifier, Member, seeded
from streamstage.training.published.graph import Graph, Value
from streamstage.training.published.sampling import inner_folds

_FLOOR = 0.02  # keeps the logarithm of a vote of zero finite


class FirstLayer:
    """The mean of three ensembles on the trend, and the median of CARTs on the remainder."""

    def __init__(self, X: Floats, y: Integers, classes: int, *, carts: int, seed: int) -> None:
        trend, remainder = np.hsplit(X, 2)
        self._half = trend.shape[1]
        self.ensembles = [
            Member.fit(seeded(make(), seed), trend, y, classes)
            for make in (library.random_forest, library.gradient_boosting, library.xgboost)
        ]
        cart = library.cart().set_params(max_features="sqrt")
        samples = np.random.default_rng(seed).integers(len(X), size=(carts, len(X)))
        self.carts = [
            Member.fit(seeded(cart, seed + number), remainder[rows], y[rows], classes)
            for number, rows in enumerate(samples)
        ]

    def outputs(self, X: Floats) -> Floats:
        """The class probabilities from the trend, then those from the remainder."""
        trend, remainder = np.hsplit(X, 2)
        mean = np.mean([each.predict_proba(trend) for each in self.ensembles], axis=0)
        median = np.median([each.predict_proba(remainder) for each in self.carts], axis=0)
        return np.hstack([mean, median])

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        trend = graph.columns(x, range(self._half))
        remainder = graph.columns(x, range(self._half, 2 * self._half))
        mean = graph.mean([each.to_onnx(graph, trend) for each in self.ensembles])
        median = _median(graph, [each.to_onnx(graph, remainder) for each in self.carts])
        return graph.op("Concat", mean, median, axis=1)


def _median(graph: Graph, values: list[Value]) -> Value:
    stacked = graph.op("Concat", *(graph.op("Unsqueeze", each, [2]) for each in values), axis=2)
    ordered, _ = graph.op_with_outputs("TopK", 2, stacked, [len(values)], axis=2)
    middle = ((len(values) - 1) // 2, len(values) // 2)
    return graph.mean([graph.op("Gather", ordered, place, axis=2) for place in middle])


class TwoLayerStack(Classifier):
    """A logistic meta-classifier over the out-of-fold outputs of a `FirstLayer`.

    The left half of each row is the features' trend, and the right half their remainder.
    """

    def __init__(self, *, carts: int = 11, folds: int = 3, random_state: int = 0) -> None:
        self.carts = carts
        self.folds = folds
        self.random_state = random_state

    def _fit(self, X: Floats, y: Integers, groups: Labels | None) -> None:
        if X.shape[1] % 2:
            raise ValueError(f"{X.shape[1]} columns cannot be a trend and its remainder.")
        classes = len(self.classes_)
        self.out_of_fold_ = np.empty((len(X), 2 * classes))
        for known, held in inner_folds(len(X), groups, self.folds):
            self.out_of_fold_[held] = self._first_layer(X[known], y[known]).outputs(X[held])
        evidence = np.log(self.out_of_fold_ + _FLOOR)
        self.meta_ = Member.fit(LogisticRegression(solver="newton-cholesky"), evidence, y, classes)
        self.first_layer_ = self._first_layer(X, y)

    def _first_layer(self, X: Floats, y: Integers) -> FirstLayer:
        return FirstLayer(X, y, len(self.classes_), carts=self.carts, seed=self.random_state)

    def _probabilities(self, X: Floats) -> Floats:
        return self.meta_.predict_proba(np.log(self.first_layer_.outputs(X) + _FLOOR))

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        outputs = self.first_layer_.to_onnx(graph, x)
        return self.meta_.to_onnx(graph, graph.op("Log", graph.op("Add", outputs, _FLOOR)))
