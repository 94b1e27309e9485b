"""What all classifiers share."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from streamstage.training.published.arrays import Floats, Integers, Labels
from streamstage.training.published.export import add_classifier
from streamstage.training.published.graph import Graph, Value
from streamstage.training.published.sampling import fit_with_groups


class Classifier(ClassifierMixin, BaseEstimator, ABC):
    """Checks the input and numbers the classes, for a subclass that does the learning."""

    def fit(self, X: Floats, y: Labels, groups: Labels | None = None) -> Self:
        """Learn from the rows X. `groups` names each row's sleeper, for inner splits."""
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, numbered = np.unique(y, return_inverse=True)
        self._fit(X, numbered, None if groups is None else np.asarray(groups))
        return self

    def predict_proba(self, X: Floats) -> Floats:
        check_is_fitted(self)
        return self._probabilities(validate_data(self, X, dtype=np.float64, reset=False))

    def predict(self, X: Floats) -> Labels:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    @abstractmethod
    def to_onnx(self, graph: Graph, x: Value) -> Value:
        """Add `predict_proba(x)` to the graph."""

    @abstractmethod
    def _fit(self, X: Floats, y: Integers, groups: Labels | None) -> None: ...

    @abstractmethod
    def _probabilities(self, X: Floats) -> Floats: ...


class Member:
    """A fitted classifier, with a column for each of `classes`, seen or not.

    A short night, an inner fold or a bootstrap sample may lack a stage, or hold only one.
    """

    def __init__(self, estimator: Any, seen: Integers, classes: int) -> None:
        self.estimator = estimator
        self._placement = np.eye(classes)[seen]

    @classmethod
    def fit(
        cls, template: Any, X: Floats, y: Integers, classes: int, groups: Labels | None = None
    ) -> Self:
        """Fit a copy of `template`, unless there is only one class to learn."""
        seen, numbered = np.unique(y, return_inverse=True)
        estimator = fit_with_groups(clone(template), X, numbered, groups) if len(seen) > 1 else None
        return cls(estimator, seen, classes)

    def predict_proba(self, X: Floats) -> Floats:
        if self.estimator is None:
            return np.repeat(self._placement, len(X), axis=0)
        return self.estimator.predict_proba(X) @ self._placement

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        if self.estimator is None:
            nothing = np.zeros((1, self._placement.shape[1]))
            return graph.affine(graph.columns(x, [0]), nothing, self._placement[0])
        return graph.op("MatMul", add_classifier(graph, self.estimator, x), self._placement)


def seeded(template: Any, seed: int) -> Any:
    """A copy of an estimator with that seed, if it takes one."""
    copy = clone(template)
    return copy.set_params(random_state=seed) if "random_state" in copy.get_params() else copy
