"""A support vector machine that gives probabilities."""

from itertools import combinations

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from streamstage.training.published.arrays import Floats, Integers, Labels
from streamstage.training.published.classifiers.base import Classifier, Member
from streamstage.training.published.graph import Graph, Value


class SupportVectors(Classifier):
    """scikit-learn's RBF machine, with a softmax over its one-against-one margins.

    `width` multiplies the usual kernel width, the rows' total variance. The softmax is fitted
    on the training margins, which is fair for a machine as smooth as the default one.
    """

    def __init__(self, *, C: float = 1.0, width: float = 1.0) -> None:
        self.C = C
        self.width = width

    def _fit(self, X: Floats, y: Integers, groups: Labels | None) -> None:
        X = X.astype(np.float32).astype(np.float64)  # halves the bundle
        self.gamma_ = 1 / max(self.width * float(X.var(axis=0).sum()), 1e-12)
        machine = SVC(C=self.C, gamma=self.gamma_).fit(X, y)
        self.vectors_, self.offsets_ = machine.support_vectors_, machine.intercept_
        self.weights_ = _pair_weights(machine)
        softmax = LogisticRegression(solver="newton-cholesky")
        self.softmax_ = Member.fit(softmax, self.margins(X), y, len(self.classes_))

    def margins(self, X: Floats) -> Floats:
        """The one-against-one decision values: [rows, pairs of classes]."""
        return rbf_kernel(X, self.vectors_, gamma=self.gamma_) @ self.weights_ + self.offsets_

    def _probabilities(self, X: Floats) -> Floats:
        return self.softmax_.predict_proba(self.margins(X))

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        kernel = graph.gaussian_kernel(x, self.vectors_, self.gamma_)
        return self.softmax_.to_onnx(graph, graph.affine(kernel, self.weights_, self.offsets_))


def _pair_weights(machine: SVC) -> Floats:
    """libsvm's packed dual coefficients as a matrix [support vectors, pairs of classes]."""
    classes = np.arange(len(machine.classes_))
    owner = np.repeat(classes, machine.n_support_)
    packed = machine.dual_coef_
    return np.column_stack(
        [
            packed[second - 1] * (owner == first) + packed[first] * (owner == second)
            for first, second in combinations(classes, 2)
        ]
    )
