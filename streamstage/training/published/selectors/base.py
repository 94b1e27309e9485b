"""What all selectors share."""

from abc import abstractmethod
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from streamstage.training.published.arrays import Flags, Floats, Integers, Labels


class Selector(SelectorMixin, BaseEstimator):
    """Keeps the `count` columns with the highest `scores_`, or all if there are fewer."""

    count: int

    def fit(self, X: Floats, y: Labels) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        self.scores_ = self._score(X, np.unique(y, return_inverse=True)[1])
        return self

    @abstractmethod
    def _score(self, X: Floats, y: Integers) -> Floats:
        """One score a column, given classes numbered from 0 without a hole."""

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        best = np.argsort(-self.scores_, kind="stable")[: self.count]
        return np.isin(np.arange(len(self.scores_)), best)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def centred_indicators(y: Integers) -> Floats:
    """A regression target for each class against the rest: [rows, classes], mean zero."""
    indicators = np.eye(y.max() + 1)[y]
    return indicators - indicators.mean(axis=0)
