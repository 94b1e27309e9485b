"""Subsets of the training epochs: caps on their number, and inner splits of sleepers."""

from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold
from sklearn.utils.validation import has_fit_parameter

from streamstage.training.published.arrays import Floats, Integers, Labels


def stratified_sample(y: Labels, size: int, rng: np.random.Generator) -> Integers:
    """Sorted indices of about `size` rows, with classes in proportion and none left out."""
    if len(y) <= size:
        return np.arange(len(y))
    members = [np.flatnonzero(y == label) for label in np.unique(y)]
    drawn = [rng.permutation(rows)[: max(1, len(rows) * size // len(y))] for rows in members]
    return np.sort(np.concatenate(drawn))


def inner_folds(size: int, groups: Labels | None, count: int) -> list[tuple[Integers, Integers]]:
    """Up to `count` pairs of (training, held-out) indices that never split a sleeper.

    A single sleeper is cut into stretches of time, since neighbouring epochs are alike.
    """
    rows = np.empty((size, 0))
    sleepers = 1 if groups is None else len(np.unique(groups))
    if sleepers == 1:
        return list(KFold(min(count, size)).split(rows))
    return list(GroupKFold(min(count, sleepers)).split(rows, groups=groups))


def fit_with_groups(estimator: Any, X: Floats, y: Labels, groups: Labels | None) -> Any:
    """Fit `estimator`, telling it whose epoch each row is if it makes inner splits."""
    if has_fit_parameter(estimator, "groups"):
        return estimator.fit(X, y, groups=groups)
    return estimator.fit(X, y)
