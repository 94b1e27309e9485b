"""An LSTM over the epochs of a night, trained with the focal loss (Prabhakar et al. 2022)."""

from typing import Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor, nn
from torch.nn import functional

from streamstage.training.published.arrays import Floats, Integers, Labels
from streamstage.training.published.classifiers.descent import (
    add_layers,
    array,
    minimise,
    reproducible,
)
from streamstage.training.published.graph import Graph, Value

UNSCORED = -1
_ONNX_GATE_ORDER = [0, 3, 1, 2]  # from PyTorch's input, forget, cell, output


def focal_loss(logits: Tensor, labels: Tensor, focus: float) -> Tensor:
    """The mean of −(1 − p)^focus log p, where p is the probability given to the true class."""
    surprise = functional.cross_entropy(logits, labels, reduction="none")
    return ((-torch.expm1(-surprise)).clamp_min(1e-12) ** focus * surprise).mean()


class FocalLstm(ClassifierMixin, BaseEstimator):
    """An LSTM layer and two dense ones. Rows are epochs in time order, and labels integers.

    It trains on `batch` random stretches of `length` epochs a step, so it cannot learn the
    time of night. An epoch labelled −1 is seen but not scored.
    """

    def __init__(
        self,
        *,
        cells: int = 64,
        dropout: float = 0.1,
        focus: float = 2.0,
        batch: int = 128,
        length: int = 32,
        steps: int = 150,
        random_state: int = 0,
    ) -> None:
        self.cells = cells
        self.dropout = dropout
        self.focus = focus
        self.batch = batch
        self.length = length
        self.steps = steps
        self.random_state = random_state

    def fit(self, X: Floats, y: Integers, nights: Labels | None = None) -> Self:
        """`nights` names each row's night; no stretch runs from one into the next."""
        X, y = validate_data(self, X, y, dtype=np.float32)
        self.classes_ = np.unique(y[y != UNSCORED])
        labels = torch.tensor(np.where(y == UNSCORED, UNSCORED, np.searchsorted(self.classes_, y)))
        night = np.zeros(len(X)) if nights is None else np.unique(nights, return_inverse=True)[1]
        with reproducible(self.random_state):
            self.lstm_ = nn.LSTM(X.shape[1], self.cells)
            self.head_ = nn.Sequential(
                nn.Dropout(self.dropout),
                nn.Linear(self.cells, self.cells // 2),
                nn.ReLU(),
                nn.Linear(self.cells // 2, len(self.classes_)),
            )
            self._train(torch.tensor(X), labels, torch.tensor(night))
        self.head_.eval()
        return self

    def _train(self, rows: Tensor, labels: Tensor, night: Tensor) -> None:
        starts = torch.nonzero(labels != UNSCORED)[:, 0]

        def loss() -> Tensor:
            first = starts[torch.randint(len(starts), (self.batch,))]
            wanted = first + torch.arange(self.length)[:, None]
            places = wanted.clamp_max(len(rows) - 1)
            scored = (wanted == places) & (night[places] == night[first])
            scored &= labels[places] != UNSCORED
            hidden = self.lstm_(rows[places])[0]
            return focal_loss(self.head_(hidden[scored]), labels[places][scored], self.focus)

        parameters = [*self.lstm_.parameters(), *self.head_.parameters()]
        minimise(loss, parameters, steps=self.steps, rate=0.005)

    def predict_proba(self, X: Floats) -> Floats:
        """Probabilities for one night, each from its own and earlier epochs."""
        check_is_fitted(self)
        rows = torch.tensor(validate_data(self, X, dtype=np.float32, reset=False))
        return array(self.head_(self.lstm_(rows)[0]).double().softmax(dim=1))

    def predict(self, X: Floats) -> Labels:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def to_onnx(self, graph: Graph, x: Value) -> Value:
        inputs, recurrent, *biases = map(_in_onnx_order, self.lstm_.parameters())
        state = graph.op_with_outputs("Split", 2, graph.state([2, 1, self.cells]), axis=0)
        sequence = graph.op("Unsqueeze", graph.single(x), [1])
        weights = inputs, recurrent, np.concatenate(biases, axis=1)
        hidden, *state = graph.op_with_outputs(
            "LSTM", 3, sequence, *weights, "", *state, hidden_size=self.cells
        )
        graph.carry(graph.op("Concat", *state, axis=0))
        return add_layers(graph, self.head_, graph.double(graph.op("Squeeze", hidden, [1, 2])))


def _in_onnx_order(parameter: Tensor) -> Floats:
    gates = np.split(array(parameter), 4)
    return np.concatenate([gates[each] for each in _ONNX_GATE_ORDER])[None]
