import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.base.channels import Channel
from streamstage.signal.repair.electrode import mend
from tests.files.recordings.reading import read
from tests.signals import eeg_like, heartbeat

rates = st.sampled_from([100, 128, 256, 512])
seeds = st.integers(0, 999)


def blanked(samples, rate):
    ((_, faults),), (mended,) = mend(samples[None], Channel("EEG", rate))
    return np.flatnonzero(np.isnan(mended)).tolist(), faults


@given(
    rate=rates,
    seed=seeds,
    height=st.sampled_from([300, -1200, 1e6]),
    gain=st.sampled_from([1, 1e-6]),
)
def test_spikes_and_nothing_else_are_blanked_even_at_an_epochs_ends(rate, seed, height, gain):
    samples = eeg_like(30, rate, seed)
    places = [0, *range(40 + seed % 50, samples.size - 40, 3 * rate + seed), samples.size - 1]
    samples[places] += height
    assert blanked(samples * gain, rate) == (places, ("spikes",))


def test_spikes_in_a_row_are_blanked():
    samples = eeg_like(30, 256)
    samples[[1000, 1001, 3000, 3002]] += [1200, -900, 1200, 1200]
    assert set(blanked(samples, 256)[0]) - {3001} == {1000, 1001, 3000, 3002}


@given(rate=rates, seed=seeds, offset=st.sampled_from([-300, 800, 50_000]))
def test_packets_of_zeros_on_an_offset_are_blanked(rate, seed, offset):
    samples = eeg_like(30, rate, seed) + offset
    lost = np.repeat(np.random.default_rng(seed).random(samples.size // 12) < 0.05, 12)
    lost[:12] = lost[-12:] = True
    samples[lost] = 0
    assert blanked(samples, rate) == (np.flatnonzero(lost).tolist(), ("filled_packets",))


@pytest.mark.parametrize("rate", [128, 256])
def test_steps_heartbeats_and_clipped_peaks_are_left_alone(rate):
    eeg = eeg_like(30, rate)
    step = 500.0 * (np.arange(eeg.size) > 1000)
    for samples in (eeg + step, eeg + 100 * heartbeat(30, rate), eeg.clip(-50, 50)):
        assert blanked(samples, rate) == ([], ())


@pytest.mark.parametrize("name", ["ucddb018", "SC4001E0-from-861", "ST7192J0-from-319"])
def test_no_sample_of_a_clean_recording_is_touched(shared, name):
    signal, samples = read(shared / "recordings" / f"{name}.edf")
    rate = round(signal.rate)
    assert not any(blanked(epoch, rate)[0] for epoch in samples.reshape(-1, 30 * rate))


@pytest.mark.parametrize(
    "counter",
    [
        np.arange(2560.0),
        np.arange(2560.0) % 256,
        np.arange(2560.0) // 12,
        np.random.default_rng(0).integers(0, 4, 2560).cumsum() % 256.0,
    ],
)
def test_a_counter_is_not_eeg(counter):
    assert mend(counter[None], Channel("", 256)).findings == [("no_contact", ("not_eeg",))]
