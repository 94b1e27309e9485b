"""Each repair against the truth: the EEG as it was before the fault was added."""

import numpy as np
import pytest
from scipy import interpolate

from benchmarks import interferers
from streamstage.signal.repair.blocks import block_means, usual_size
from streamstage.signal.repair.envelope import Envelope
from streamstage.signal.repair.interference import Interference
from tests.files.recordings.reading import read
from tests.signals import eeg_like, heartbeat, sine

SECONDS = 180
FAULTS = {
    "line": lambda *on: interferers.line(*on, hertz=23, rms=30, drift=0.2, overtones=1),
    "pops": lambda *on: interferers.pops(*on, height=300, every=8, rise=0.004, decay=0.4),
    "snoring": lambda *on: interferers.snoring(*on, rms=30, band=(25, 60), breath=4, share=0.3),
    "pulse": lambda *on: interferers.pulse(*on, height=120, per_minute=66, shape="notched"),
}


def added(fault, rate):
    return FAULTS[fault](np.arange(SECONDS * rate) / rate, rate, np.random.default_rng(0))


def repaired(samples, rate, **options):
    """The samples of all epochs, and each epoch's faults."""
    epochs = samples.reshape(-1, 30 * rate)
    result = Interference(rate, **options).remove(epochs, range(len(epochs)))
    return result.samples.ravel(), result.faults


@pytest.mark.parametrize("rate", [100, 256])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_taken_out_and_named_for_every_bundle(fault, rate):
    eeg, extra = eeg_like(SECONDS, rate), added(fault, rate)
    samples, faults = repaired(eeg + extra, rate, thorough=False)
    later = slice(60 * rate, None)
    assert (samples - eeg)[later].std() < 0.3 * extra[later].std()
    assert set(faults[2:]) == {(fault,)}


@pytest.mark.parametrize("fault", FAULTS)
def test_gain_offset_and_polarity_change_no_repair(fault):
    spoilt = eeg_like(SECONDS, 128) + added(fault, 128)
    (samples, faults), (other, same) = repaired(spoilt, 128), repaired(-1e-6 * spoilt + 0.05, 128)
    assert same == faults
    np.testing.assert_allclose((other - 0.05) / -1e-6, samples, atol=0.01)


def test_a_tone_a_thousand_times_the_eeg_goes_up_to_the_edges_and_across_holes():
    eeg = eeg_like(30, 250)
    spoilt = eeg + 25_000 * sine(31.25, 30, 250) + 40 * sine(18.3, 30, 250)
    spoilt[np.repeat(np.random.default_rng(0).random(750) < 0.05, 10)] = np.nan
    samples, faults = repaired(spoilt, 250)
    assert faults == [("impedance_tone", "line")]
    np.testing.assert_array_equal(np.isnan(samples), np.isnan(spoilt))
    assert np.nanstd(samples - eeg) < 0.3 * eeg.std()


def test_a_line_among_the_spindles_goes_and_they_stay():
    eeg = eeg_like(SECONDS, 128)
    samples, _ = repaired(eeg + 15 * sine(13, SECONDS, 128), 128)
    assert (samples - eeg)[3840:].std() < 2


def test_a_large_tone_that_sets_in_at_once_is_not_promised_to_be_gone():
    tone = 3000 * sine(31.25, 30, 250) * (np.arange(7500) > 3000)
    assert "unrepaired" in repaired(eeg_like(30, 250) + tone, 250)[1][0]


@pytest.mark.parametrize("rate", [256, 512])
def test_a_sharp_pop_is_found_at_whichever_sample_it_comes(rate):
    eeg, pops = eeg_like(30, rate), np.zeros(30 * rate)
    for count in range(1, 9):
        pops[count * (3 * rate + 1) :][:rate] = 300 * np.exp(-np.arange(rate) / (0.1 * rate))
    assert np.abs(repaired(eeg + pops, rate)[0] - eeg).max() < 80


def test_a_pop_is_followed_into_the_next_epoch():
    eeg, since = eeg_like(60, 128), np.arange(7680) / 128 - 29.7
    samples, _ = repaired(eeg + 800 * (since > 0) * np.exp(-since.clip(0)), 128)
    assert np.abs(samples - eeg).max() < 80


def test_pops_are_found_under_hum_which_is_left_to_the_resampler():
    eeg, extra = eeg_like(SECONDS, 256) + 300 * sine(60, SECONDS, 256), added("pops", 256)
    assert (repaired(eeg + extra, 256)[0] - eeg).std() < 0.3 * extra.std()


def test_blinks_alpha_heartbeats_and_waking_muscle_stay():
    rate, rng = 256, np.random.default_rng(0)
    eeg, time = eeg_like(SECONDS, rate), np.arange(SECONDS * rate) / rate
    blinks = 250 * np.exp(-0.5 * ((time**1.1 % 5 - 2) / 0.08) ** 2)
    alpha = 30 * interferers.band_noise(eeg.size, rate, 9.6, 10.4, rng)
    muscle = 30 * interferers.band_noise(eeg.size, rate, 20, 90, rng) * (time % 17 < 6)
    for extra in (0, blinks, alpha, muscle, 100 * heartbeat(SECONDS, rate)):
        np.testing.assert_array_equal(repaired(eeg + extra, rate)[0], eeg + extra)


@pytest.mark.parametrize("fault", FAULTS)
def test_neither_looks_between_epochs_nor_their_number_at_once_change_a_repair(fault):
    epochs = (eeg_like(SECONDS, 128) + added(fault, 128)).reshape(-1, 3840)
    interference, results = Interference(128), []
    for index, epoch in enumerate(epochs):
        interference.remove(epoch[None, :2560])
        results.append(interference.remove(epoch[None], [index]).samples[0])
    np.testing.assert_array_equal(np.concatenate(results), repaired(epochs.ravel(), 128)[0])


@pytest.mark.parametrize("name", ["ucddb018", "SC4001E0-from-861", "SC4012E0-from-718"])
def test_a_clean_recording_reaches_a_released_bundle_as_it_is(shared, name):
    signal, samples = read(shared / "recordings" / f"{name}.edf")
    np.testing.assert_array_equal(repaired(samples, round(signal.rate), thorough=False)[0], samples)


@pytest.mark.parametrize("lost", [0, 0.02])
@pytest.mark.parametrize("size", [1000, 1003, 1005])
def test_the_envelope_is_the_least_squares_fit_of_a_spline(size, lost):
    rng, places = np.random.default_rng(0), np.arange(size)
    signal, present = rng.normal(size=size), rng.random(size) >= lost
    splines = interpolate.BSpline.design_matrix(places * 10 / size, np.arange(-3, 14), 3).toarray()
    columns = np.hstack([splines * wave(0.13 * places)[:, None] for wave in (np.cos, np.sin)])
    expected = signal - columns @ np.linalg.lstsq(columns[present], signal[present])[0]
    Envelope(signal, present, 0.13 / (2 * np.pi), 10).subtract(signal, 13)
    np.testing.assert_allclose(signal, expected, atol=0.02)


def test_block_means_and_the_usual_size_are_what_they_say():
    values = np.random.default_rng(0).normal(0, 3, 10_001)
    np.testing.assert_allclose(block_means(values, 5), values[:-1].reshape(-1, 5).mean(axis=1))
    values[::200] = 300
    assert usual_size(values) == pytest.approx(3, rel=0.04)
