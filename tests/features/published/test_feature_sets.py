"""The papers' filters and features, against SciPy, PyWavelets and the plain definitions."""

import subprocess
import sys
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import pywt
from scipy import signal as dsp
from scipy import stats
from scipy.spatial.distance import cdist

from replay.simulator import simulate_eeg
from streamstage.features.published import complexity, satapathy, wavelets, wigner, zhang
from streamstage.features.sets import get_feature_set

SECONDS = np.arange(3840) / 128


def tone(hertz, amplitude=20):
    return amplitude * np.sin(2 * np.pi * hertz * SECONDS)


def eeg(rate):
    return simulate_eeg(["N2"], seed=3, rate=rate) + 0.01


def welch(x, rate):
    frequencies, density = dsp.welch(x, rate, nperseg=4 * rate)
    return lambda low, high: density[(frequencies >= low) & (frequencies < high)] / 4


def test_the_band_pass_is_scipys_tenth_order_butterworth():
    reference = dsp.butter(5, (0.3, 35), "bandpass", fs=100, output="sos")
    assert satapathy.band_pass().shape == (5, 6)
    np.testing.assert_allclose(
        dsp.sosfilt(satapathy.band_pass(), eeg(100)), dsp.sosfilt(reference, eeg(100)), atol=1e-8
    )


def test_the_28_features_follow_their_definitions():
    x = eeg(100)
    bins = welch(x, 100)
    d, t, a, b = powers = [bins(*band).sum() for band in ((0.5, 4), (4, 8), (8, 13), (13, 30))]
    v0, v1, v2 = x.var(), np.diff(x).var(), np.diff(x, 2).var()
    expected = [
        *(x.mean(), x.max(), x.min(), stats.tvar(x), stats.tstd(x), np.median(x)),
        *(np.quantile(x, 0.75), stats.skew(x), stats.kurtosis(x, fisher=False)),
        *(v0, np.sqrt(v1 / v0), np.sqrt(v2 * v0) / v1, np.sum(x[1:] * x[:-1] < 0)),
        *(np.array(powers) / bins(0, 50).sum()),
        *(d / b, d / t, d / a, t / a, t / b, a / b, (t + a) / (a + b), *powers),
    ]
    assert len(expected) == len(satapathy.COLUMNS) == 28
    np.testing.assert_allclose(satapathy.features(x), expected, rtol=1e-9)


def reference_denoising(x):
    approximation, *details = pywt.wavedec(x, "db4", level=7)
    packets = pywt.WaveletPacket(x, "db4", maxlevel=3)
    noise = min(np.median(np.abs(packets[path].data)) for path in ("da", "ddd")) / 0.6745
    kept = pywt.idwt(None, pywt.idwt(packets["dda"].data, None, "db4")[:965], "db4")
    details[-1] = kept[: len(details[-1])]
    shrunk = [pywt.threshold(each, noise * np.sqrt(2 * np.log(len(x)))) for each in details]
    return pywt.waverec([0 * approximation, *shrunk], "db4")


def test_denoising_agrees_with_pywavelets():
    np.testing.assert_allclose(wavelets.denoise(eeg(128)), reference_denoising(eeg(128)), atol=1e-9)


@pytest.mark.parametrize(
    ("hertz", "low", "high"), [(0.05, 0, 0.1), (2, 0.95, 1.05), (13, 0.8, 1.05), (60, 0, 0.1)]
)
def test_denoising_keeps_eeg_and_drops_drift_and_mains(hertz, low, high):
    assert low <= wavelets.denoise(tone(hertz) + 500).std() / tone(hertz).std() <= high


def test_denoising_brings_a_noisy_k_complex_closer_to_the_clean_one():
    noise = np.random.default_rng(0).normal(0, 5, 3840)
    wave = tone(2, 80) * np.exp(-(((SECONDS - 15) / 0.4) ** 2))
    assert np.std(wavelets.denoise(wave + noise) - wave) < 0.4 * noise.std()


def reference_distribution(x):
    """The double sum over time offsets and lags, with a plain Fourier matrix."""
    z = np.pad(dsp.hilbert(x), 100)
    lags, offsets = np.arange(-63, 64), np.arange(-16, 17)
    smoothing = dsp.windows.hamming(33) / dsp.windows.hamming(33).sum()
    fourier = np.exp(-2j * np.pi * np.outer(lags, np.arange(128)) / 128)
    columns = []
    for time in range(100, 100 + len(x), 16):
        centres = time + offsets[:, None]
        products = smoothing @ (z[centres + lags] * z[centres - lags].conj())
        columns.append((products * dsp.windows.hamming(127)) @ fourier)
    return np.real(columns)


def test_the_wigner_kernel_agrees_with_the_double_sum():
    x = eeg(128)[:600]
    np.testing.assert_allclose(wigner.distribution(x), reference_distribution(x), atol=1e-7)


def test_the_wigner_ridge_follows_a_chirp():
    ridge = wigner.distribution(dsp.chirp(SECONDS, 5, 30, 35)).argmax(axis=1) / 2
    np.testing.assert_allclose(ridge[4:-4], (5 + SECONDS[::16])[4:-4], atol=0.3)


def reference_entropies(x):
    def matches(length, count):
        templates = np.lib.stride_tricks.sliding_window_view(x, length)[:count]
        return cdist(templates, templates, "chebyshev") <= 0.2 * x.std()

    n = len(x)
    sample = -np.log((matches(3, n - 2).sum() - (n - 2)) / (matches(2, n - 2).sum() - (n - 2)))
    two, three = (np.log(matches(length, n).mean(axis=1)).mean() for length in (2, 3))
    return sample, two - three


@pytest.mark.parametrize("step", [1e-9, 4.0], ids=["continuous", "quantised"])
def test_the_entropy_kernels_agree_with_the_definitions(step):
    x = np.round(eeg(128)[:700] / step) * step
    np.testing.assert_allclose(complexity.sample_and_approximate_entropy(x), reference_entropies(x))
    orders = Counter(tuple(np.argsort(x[i : i + 3], kind="stable")) for i in range(len(x) - 2))
    assert complexity.permutation_entropy(x) == pytest.approx(stats.entropy(list(orders.values())))


def test_white_noise_a_random_walk_and_a_line_have_their_known_complexity():
    noise = np.random.default_rng(0).normal(size=3840)
    chance_of_a_match = 2 * stats.norm.cdf(0.2 / np.sqrt(2)) - 1
    sample, _ = complexity.sample_and_approximate_entropy(noise)
    assert sample == pytest.approx(-np.log(chance_of_a_match), abs=0.04)
    assert complexity.permutation_entropy(noise) == pytest.approx(np.log(6), abs=0.005)
    dimensions = [complexity.fractal_dimension(x) for x in (noise, noise.cumsum(), SECONDS)]
    np.testing.assert_allclose(dimensions, [2, 1.5, 1], atol=0.04)


def reference_image_features(x):
    energy = np.abs(reference_distribution(x))
    decibels = 10 * np.log10(np.clip(energy / energy.max(), 1e-6, 1))
    grey, hertz = np.round((decibels + 60) / 60 * 255), np.arange(128) / 2
    bands = ((0.5, 4), (4, 8), (8, 12), (12, 30), (30, 50))
    parts = [grey[:, (hertz >= low) & (hertz < high)].ravel() for low, high in bands]
    counts = [stats.mode(part).count for part in parts]
    aspects = [count / (np.ptp(part) + 1) for count, part in zip(counts, parts, strict=True)]
    return [*counts, *(part.std() for part in parts), *aspects]


def test_the_77_features_follow_their_definitions():
    x = reference_denoising(eeg(128))
    bins = welch(x, 128)
    bands = ((0.5, 4), (4, 8), (8, 12), (12, 16), (16, 30), (30, 40))
    shares = [bins(*band).sum() / bins(0.5, 40).sum() for band in bands]
    levels = pywt.wavedec(x, "db4", level=4)[::-1]
    magnitudes = np.array([np.abs(level).mean() for level in levels])

    def edges(low, high):
        running = np.cumsum(bins(low, high)) / bins(low, high).sum()
        half, most = (low + np.argmax(running >= share) / 4 for share in (0.5, 0.95))
        return half, most, most - half

    sample, approximate = complexity.sample_and_approximate_entropy(x)
    expected = [
        *shares,
        *(above / below for above, below in combinations(shares, 2)),
        *magnitudes[1:],
        *(np.mean(level**2) for level in levels[1:]),
        *(level.std() for level in levels[1:]),
        *(magnitudes[1:] / magnitudes[:-1]),
        *reference_image_features(x),
        *(x.min(), x.max(), x.mean(), stats.mode(np.round(x)).mode),
        *np.quantile(x, [0.25, 0.5, 0.75]),
        *(x.max() - x.min(), stats.tstd(x), stats.tvar(x), stats.tstd(x) / np.abs(x).mean()),
        *(stats.skew(x), stats.kurtosis(x, fisher=False), np.sum(x[1:] * x[:-1] < 0)),
        *edges(0.5, 50),
        *edges(8, 16),
        *(sample, complexity.permutation_entropy(x), approximate, stats.entropy(bins(0.5, 50))),
        complexity.fractal_dimension(x),
    ]
    assert len(expected) == len(set(zhang.COLUMNS)) == 77
    np.testing.assert_allclose(zhang.features(eeg(128)), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["satapathy", "zhang"])
def test_odd_epochs_give_finite_features(name):
    features = get_feature_set(name)
    count = np.arange(30.0 * features.rate)
    noise = np.random.default_rng(0).normal(size=count.size)
    for odd in (0 * count, count, count % 2, 1.0 * (count == 99), noise * 1e-12, noise * 1e12):
        assert np.isfinite(features.compute(odd).astype(np.float32)).all()


def test_the_papers_features_load_only_on_demand_and_need_no_training_library():
    script = """
import sys, numpy, streamstage.stager
from streamstage.features.sets import get_feature_set
assert not [name for name in sys.modules if "published" in name]
for name in ("satapathy", "zhang"):
    features = get_feature_set(name)
    features.sections(), features.compute(numpy.sin(numpy.arange(30.0 * features.rate)))
assert not {"scipy.signal", "sklearn", "pywt", "torch", "onnx", "xgboost"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
