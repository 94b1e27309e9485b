"""What all linear projections share."""

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from streamstage.training.published.arrays import Floats


class Projection(TransformerMixin, BaseEstimator):
    """Maps a row to (row − mean_) @ components_.T."""

    mean_: Floats
    components_: Floats

    def transform(self, X: Floats) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return (X - self.mean_) @ self.components_.T
