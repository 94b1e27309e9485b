import numpy as np
import pytest

from streamstage.signal.repair.heartbeat import remove_heartbeats
from tests.signals import drift, eeg_like, heartbeat


def remove_heartbeat(signal, rate):
    return remove_heartbeats(signal[None], rate)[0]


@pytest.mark.parametrize(("pulse", "width"), [(45, 0.009), (66, 0.012), (110, 0.018)])
@pytest.mark.parametrize("height", [100, -100])
def test_most_of_the_heartbeat_is_taken_out(pulse, width, height):
    eeg, beats = eeg_like(30), height * heartbeat(30, 100, pulse, width)
    signal = eeg + beats
    assert remove_heartbeat(signal, 100)
    assert np.diff(signal - eeg).var() < 0.1 * np.diff(beats).var()


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_gain_changes_nothing(gain):
    plain = eeg_like(30) + 80 * heartbeat(30, 100)
    scaled = gain * plain
    assert remove_heartbeat(plain, 100)
    assert remove_heartbeat(scaled, 100)
    np.testing.assert_allclose(scaled / gain, plain, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_signal_without_beats_is_left_as_it_is(seed):
    few = 200.0 * (np.random.default_rng(seed).random(3000) < 0.002)
    for signal in (
        eeg_like(30, seed=seed),
        drift(30, seed=seed),
        eeg_like(30) + few,
        np.zeros(3000),
    ):
        kept = signal.copy()
        assert not remove_heartbeat(signal, 100)
        np.testing.assert_array_equal(signal, kept)
