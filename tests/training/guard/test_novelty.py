import numpy as np
import pytest

from streamstage.features.running import MEDIAN_SHARES, SHAPE, shapes
from streamstage.model.novelty import load_novelty
from streamstage.training.guard.examples import features_of
from streamstage.training.guard.novelty import fit_novelty
from tests.signals import eeg_like, sine


def test_the_surprise_is_that_of_the_likeliest_gaussian():
    novelty, (shape,) = load_novelty(), shapes(features_of(eeg_like(30), 100))
    white = np.einsum("gi,gik->gk", shape[:SHAPE] - novelty.centres, novelty.whitenings)
    expected = (0.5 * (white**2).sum(axis=1) - novelty.heights).min()
    assert novelty.surprise(shape) == pytest.approx(expected, abs=1e-3)


def test_a_fitted_mixture_knows_its_own_kind_though_a_table_lacks_columns():
    night = features_of(eeg_like(1800), 100)
    table = night.copy()
    table[:, MEDIAN_SHARES] = np.nan
    novelty = fit_novelty([night, table], [night], pieces=12, gaussians=3)
    eeg = eeg_like(30, seed=5)
    own, other = (shapes(features_of(x, 100))[0] for x in (eeg, eeg + 50 * sine(5, 30, 100)))
    assert novelty.surprise(own) < 10 < 25 < novelty.surprise(other)
