"""The model of what a device does to the features, held against real filters on real EEG."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from streamstage.features.running import shapes
from streamstage.files.opening import open_montage
from streamstage.training.default.augment import vary
from streamstage.training.default.spectra import (
    WIDTHS,
    fit_spectra,
    gather_in_bursts,
    high_pass,
    low_pass,
    reshape,
)
from tests.training.simulated import features_of, night


@pytest.fixture(scope="module")
def samples(shared):
    opened = open_montage(shared / "recordings" / "SC4001E0-from-861.edf")
    return np.hstack([opened.montage.leads[0].extract(b.samples) for b in opened.blocks()])


@pytest.mark.parametrize("device", ["high-pass", "low-pass", "noise"])
def test_features_move_as_they_do_when_the_signal_itself_is_changed(samples, device):
    spread = samples.std() / 4
    noisy = samples + np.random.default_rng(0).normal(0, spread, len(samples))
    changed, passed, noise = {
        "high-pass": (
            sosfilt(butter(2, 1, "high", fs=100, output="sos"), samples),
            high_pass(1, 2),
            0,
        ),
        # So near the Nyquist frequency, a digital filter falls twice as fast as its order says.
        "low-pass": (sosfilt(butter(4, 30, fs=100, output="sos"), samples), low_pass(30, 8), 0),
        "noise": (noisy, 1, spread**2 * WIDTHS / 50),
    }[device]
    features = features_of(samples)
    spectra = fit_spectra(features)
    modelled = shapes(reshape(features, spectra, spectra * passed, 0 * spectra + noise))
    real, clean = shapes(features_of(changed)), shapes(features)
    assert abs((real - clean).mean(axis=0)).max() > 1
    assert abs((real - modelled).mean(axis=0)).max() < 0.25


def test_features_move_as_they_do_when_bursts_are_added_to_the_signal(samples):
    spread, duty = samples.std() / 2, 0.1
    on = np.arange(len(samples)) % 3000 // 300 == 4
    noisy = samples + on * np.random.default_rng(0).normal(0, spread / duty**0.5, len(samples))
    features = features_of(samples)
    spectra = fit_spectra(features)
    bursts = 0 * spectra + spread**2 * WIDTHS / 50
    modelled = reshape(features, spectra, spectra, bursts)
    gather_in_bursts(modelled, spectra, bursts, duty, 0)
    real = shapes(features_of(noisy))
    assert abs((real - shapes(features)).mean(axis=0)).max() > 2
    assert abs((real - shapes(modelled)).mean(axis=0)).max() < 0.35


def test_an_unchanged_spectrum_changes_no_feature():
    features = night(0).features
    spectra = fit_spectra(features)
    assert reshape(features, spectra, spectra, 0 * spectra) == pytest.approx(features, abs=1e-5)


def test_variants_are_finite_and_leave_the_night_alone():
    features, rng = night(0).features, np.random.default_rng(0)
    spectra = fit_spectra(features)
    stages = night(0).labels
    for count, narrow in product((1, 2, 30) * 40, (False, True)):
        assert np.isfinite(
            shapes(vary(features[:count], spectra[:count], stages[:count], rng, narrow=narrow))
        ).all()
    assert np.array_equal(features, night(0).features)
    assert np.array_equal(spectra, fit_spectra(features))
