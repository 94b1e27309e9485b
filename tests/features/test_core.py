import csv
import gzip

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.features.core import COLUMNS, core_features
from streamstage.features.spectrum import FREQUENCIES, display_spectrum
from tests.features.reference import reference_features
from tests.signals import eeg_like, sine


@given(seed=st.integers(0, 999), gain=st.sampled_from([1e-6, 1, 1e6]), offset=st.floats(-200, 200))
def test_the_kernels_agree_with_scipy_and_pywavelets(seed, gain, offset):
    epoch = (eeg_like(30, seed=seed) + offset) * gain
    np.testing.assert_allclose(core_features(epoch), reference_features(epoch), atol=2e-5)


@pytest.mark.parametrize(
    ("excerpt", "first_row"),
    [("SC4012E0-from-718", 135), ("SC4012E0-from-1603", 1020), ("ST7192J0-from-319", 319)],
)
def test_the_kernels_agree_with_the_shared_tables(shared, excerpt, first_row):
    epochs = edfio.read_edf(shared / "recordings" / f"{excerpt}.edf").signals[0].data
    ours = np.array([core_features(epoch.copy()) for epoch in epochs.reshape(-1, 3000)])
    with gzip.open(shared / "sleep-edf/features" / f"{excerpt[:8]}.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))[first_row : first_row + len(ours)]
    table = np.array([[float(row[name] or "nan") for name in COLUMNS] for row in rows])
    np.testing.assert_allclose(ours[:, :19], table[:, :19], atol=6e-5)
    if excerpt.startswith("SC"):  # the tables' last five columns were taken after another filter
        assert np.median(np.abs(ours[:, 19:] / table[:, 19:] - 1)) < 0.02


@pytest.mark.parametrize(
    "epoch", [np.zeros(3000), np.ones(3000), np.eye(3000)[7], sine(25, 30, 100)]
)
def test_a_degenerate_epoch_still_gives_finite_features(epoch):
    assert np.isfinite(core_features(epoch)).all()


def test_the_display_spectrum_is_a_power_density():
    density = 10 ** (display_spectrum(3 * sine(10, 30, 100)).astype(float) / 10)
    assert FREQUENCIES[density.argmax()] == 10
    assert density.sum() * 0.5 == pytest.approx(9, rel=0.01)
