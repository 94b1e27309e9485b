import edfio
import numpy as np
import pytest

from tests.signal.tracking import Tracked
from tests.signals import eeg_like, sine

RATE = 256
EEG = eeg_like(30, RATE)
WHITE = np.random.default_rng(0).normal(size=EEG.size)


def replaced(first, last, value):
    samples = EEG.copy()
    samples[round(first * RATE) : round(last * RATE)] = value
    return samples


CASES = {
    "clean": (EEG, "good"),
    "coarse steps": (np.round(EEG / 4), "good"),
    "zeros": (EEG * 0, "flat"),
    "a constant": (EEG * 0 + 512, "flat"),
    "a flickering last bit": (512.0 + (WHITE > 0), "flat"),
    "stuck for 20 s": (replaced(5, 25, 1.0), "flat"),
    "stuck for 5 s": (replaced(5, 10, 1.0), "noisy"),
    "clipped on both sides": (np.clip(EEG, -15, 15), "railed"),
    "at one rail for 20 s": (replaced(5, 25, 1e4), "railed"),
    "rail to rail": (np.sign(sine(1, 30, RATE)), "railed"),
    "a few clipped peaks": (np.clip(EEG, -60, 60), "good"),
    "missing": (EEG * np.nan, "gap"),
    "missing for 16 s": (replaced(2, 18, np.nan), "gap"),
    "infinite": (replaced(0, 30, np.inf), "gap"),
    "missing for 6 s": (replaced(2, 8, np.nan), "noisy"),
    "missing for 1 s": (replaced(2, 3, np.nan), "good"),
    "missing at the start": (replaced(0, 1, np.nan), "good"),
    "missing at the end": (replaced(29, 30, np.nan), "good"),
    "slight hum": (EEG + 20 * sine(50, 30, RATE), "good"),
    "hum at 50 Hz": (EEG + 250 * sine(50.1, 30, RATE), "noisy"),
    "hum at 60 Hz": (EEG + 250 * sine(60, 30, RATE), "noisy"),
    "broadband noise": (EEG + 100 * WHITE, "noisy"),
}


@pytest.mark.parametrize("gain", [1, -1e-6, 1e6])
@pytest.mark.parametrize("case", CASES)
def test_quality_names_the_fault_whatever_the_gain(case, gain):
    samples, quality = CASES[case]
    (window,) = Tracked(RATE).push(samples * gain)
    assert window.quality == quality
    if quality in ("good", "noisy"):
        assert np.isfinite(window.signal).all()
    else:
        assert window.signal is None


def test_hum_that_folds_into_the_eeg_is_subtracted():
    (window,) = Tracked(100).push(eeg_like(30) + 25 * sine(60, 30, 100))
    (clean,) = Tracked(100).push(eeg_like(30))
    assert window.quality == "good"
    assert (window.signal - clean.signal).std() < 1


def test_a_constant_at_the_sources_limit_is_railed():
    (window,) = Tracked(RATE, limits=(-1000, 1000)).push(EEG * 0 - 1000)
    assert window.quality == "railed"


def test_no_contact_is_the_devices_word_for_most_of_the_epoch():
    cutter = Tracked(RATE)
    cutter.push(EEG[:2000])
    assert cutter.push(EEG[2000:], contact=False)[0].quality == "no_contact"
    assert cutter.push(EEG)[0].quality == "good"


@pytest.mark.parametrize("start", [30, 37, 45, 52])
def test_a_hole_of_two_minutes_costs_four_epochs_wherever_it_begins(start):
    samples = eeg_like(240)
    samples[start * 100 : (start + 120) * 100] = np.nan
    assert [w.quality for w in Tracked(100).push(samples)].count("gap") == 4


def test_a_short_hole_is_bridged_by_a_line():
    samples = eeg_like(30)
    holed = samples.copy()
    holed[100:109] = np.nan
    (window,) = Tracked(100, filtered=False).push(holed)
    np.testing.assert_allclose(window.signal[99:110], np.linspace(samples[99], samples[109], 11))


@pytest.mark.parametrize("name", ["ucddb018", "SC4001E0-from-861", "ST7192J0-from-319"])
def test_real_recordings_are_nearly_all_good(shared, name):
    channel = edfio.read_edf(shared / "recordings" / f"{name}.edf").signals[0]
    windows = Tracked(channel.sampling_frequency).push(channel.data)
    assert np.mean([window.quality == "good" for window in windows]) > 0.97
