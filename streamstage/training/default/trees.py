"""The boosted trees of the ensemble."""

from collections.abc import Iterator

import numpy as np
import xgboost
from numpy.typing import NDArray

from streamstage.training.default.stretches import Stretch

_SAMPLED = 0.25  # neighbouring epochs say much the same, so more guises of fewer serve better
_BINS = 48


def train_trees(
    material: Iterator[Stretch],
    rng: np.random.Generator,
    *,
    examples: int,
    rounds: int,
    class_weights: NDArray[np.float64],
) -> xgboost.Booster:
    """Boost `rounds` trees for each class on `examples` epochs drawn from the stretches."""
    rows, labels = _draw(material, rng, examples)
    table = xgboost.QuantileDMatrix(
        rows, labels, weight=class_weights[labels], max_bin=_BINS, nthread=1
    )
    settings = {
        "objective": "multi:softprob",
        "num_class": len(class_weights),
        "base_score": 0.5,
        "max_depth": 6,
        "eta": min(0.5, 15 / rounds),
        "max_bin": _BINS,
        "colsample_bytree": 0.25,
        "min_child_weight": min(20, examples / 2000),
        "reg_lambda": 20,
        "nthread": 1,
        "seed": int(rng.integers(2**31)),
    }
    return xgboost.train(settings, table, rounds)


def _draw(
    material: Iterator[Stretch], rng: np.random.Generator, examples: int
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    rows, labels, count = [], [], 0
    while count < examples:
        stretch = next(material)
        drawn = (stretch.labels >= 0) & (rng.random(len(stretch.labels)) < _SAMPLED)
        rows.append(stretch.rows[drawn])
        labels.append(stretch.labels[drawn])
        count += int(drawn.sum())
    return np.vstack(rows), np.hstack(labels)
