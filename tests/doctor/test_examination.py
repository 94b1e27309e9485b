import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from firmware_bridge.thinkgear import ThinkGearDecoder
from replay.simulator import simulate_eeg
from streamstage.base.blocks import Signal
from streamstage.base.montage import single
from streamstage.doctor.delivery import true_rate
from streamstage.doctor.examination import examine
from streamstage.doctor.listening import Heard
from tests.files.recordings.reading import read
from tests.firmware_bridge.packets import decode
from tests.loop.phases import montage_of
from tests.signals import drift, sine

OF_FRONT_END = {"Slow waves", "Fast waves", "Resolution", "Noise"}
RATE = 256
EEG = simulate_eeg(["N2"], seed=1, rate=RATE)[: 20 * RATE]
TIME = np.arange(len(EEG)) / RATE


def complaints(samples=EEG, *, rate=RATE, unit="uV", limits=None, detached=None, **heard):
    """Whatever is not ok, by subject."""
    stretch = Heard(
        montage=single(Signal("EEG", rate, unit, limits)),
        samples=samples[:, None],
        detached=np.zeros(len(samples), np.uint32)
        if detached is None
        else detached.astype(np.uint32),
        **heard,
    )
    found = examine(stretch)
    return {subject: f"{verdict}: {text}" for verdict, subject, text in found if verdict != "ok"}


def arriving(rate, *, every=0.05):
    return [(time, round(time * rate)) for time in np.arange(0, 20, every)]


def hum(hz, times):
    return EEG + times * EEG.std() * np.sqrt(2) * np.sin(2 * np.pi * hz * TIME)


def test_good_eeg_draws_no_complaint_whatever_its_offset_or_unknown_scale():
    assert complaints(EEG + 75_000, arrivals=arriving(255), battery=0.9, high_pass=0.16) == {}
    assert complaints(EEG * 1e-6, unit="") == {}


@pytest.mark.parametrize(
    ("heard", "subject", "words"),
    [
        ({"arrivals": arriving(250)}, "Rate", "warning: 250.0 Hz"),
        ({"arrivals": arriving(125)}, "Rate", "problem: 125.0 Hz"),
        ({"samples": np.where(np.arange(len(EEG)) % 20, EEG, np.nan)}, "Loss", "warning: 5.00%"),
        ({"samples": np.where(TIME % 5 < 4, EEG, np.nan)}, "Loss", "problem: 20.00%"),
        ({"samples": EEG * 1e-6}, "Amplitude", "too small"),
        ({"samples": EEG * 100}, "Amplitude", "too large"),
        ({"samples": hum(50, 2)}, "Mains hum", "warning: At 50 Hz, 2."),
        ({"samples": hum(60, 30)}, "Mains hum", "marked noisy"),
        ({"samples": EEG.clip(-40, 40), "limits": (-40, 40)}, "Clipping", "warning"),
        ({"samples": EEG * 0 + 9, "limits": (-9, 9)}, "Clipping", "problem: The signal is railed"),
        ({"samples": EEG * 0}, "Contact", "problem: The signal is flat"),
        ({"detached": TIME > 5}, "Contact", "problem: The device reported no contact for 75%"),
        ({"high_pass": 1.0}, "Slow waves", "about 1 Hz"),
        ({"battery": 0.3}, "Battery", "30%"),
        ({"samples": EEG[:RATE]}, "Signal", "too little"),
        ({"interruption": "it was unplugged"}, "Connection", "problem"),
    ],
)
def test_each_fault_is_named_and_no_other(heard, subject, words):
    found = complaints(**heard)
    unstaged = ["Electrode", "Lead"] * (words.startswith("problem: The"))
    assert list(found) == [*unstaged, subject]
    assert words in found[subject]


def test_broadband_noise_is_named():
    noise = np.random.default_rng(0).normal(size=len(EEG)) * 5 * EEG.std()
    assert "marked noisy" in complaints(EEG + noise)["Noise"]


def test_bursts_jitter_and_an_opening_backlog_do_not_disturb_the_true_rate():
    delays = np.random.default_rng(0).exponential(0.03, 40)
    bursts = [(max(3.0, at / 2 + delay), at * 125) for at, delay in enumerate(delays)]
    assert true_rate(bursts) == pytest.approx(250, abs=0.3)


def test_a_high_pass_that_nobody_declares_shows_in_real_eeg(shared):
    _, night = read(shared / "recordings" / "ucddb018.edf")
    filtered = sosfilt(butter(2, 2, "high", fs=128, output="sos"), night)
    for start in range(128 * 600, len(night) - 2560, 128 * 1800):
        assert "Slow waves" not in complaints(night[start : start + 2560], rate=128)
        assert "N3" in complaints(filtered[start : start + 2560], rate=128)["Slow waves"]


def test_the_high_pass_of_a_real_thinkgear_shows_in_its_signal_alone(shared):
    batches = decode(ThinkGearDecoder(), (shared / "devices/thinkgear-capture.bytes").read_bytes())
    samples = np.concatenate([batch.values[:, 0] for batch in batches])
    assert "Slow waves" in complaints(samples[20 * 512 :], rate=512)


@pytest.mark.parametrize("slope", [0, 1, 1.5, 2, 3])
@pytest.mark.parametrize("mains", [0, 30])
def test_twenty_seconds_of_an_open_input_are_a_problem(slope, mains):
    found = complaints(20 * drift(20, RATE, slope) + mains * sine(50, 20, RATE))
    assert found["Electrode"].startswith("problem: EEG gives no EEG")


@pytest.fixture(scope="module")
def real(shared):
    """Ten minutes of sleep, at 128 Hz and with about 20 µV."""
    night = read(shared / "recordings" / "ucddb018.edf")[1][128 * 12_000 : 128 * 13_800].reshape(
        -1, 3840
    )
    return 20 * (night[:20].ravel() - night.mean()) / np.median(night.std(axis=1))


def passed(order, hz, kind):
    return lambda eeg: sosfilt(butter(order, hz, kind, fs=128, output="sos"), eeg)


@pytest.mark.parametrize("unit", ["uV", ""])
@pytest.mark.parametrize(
    ("device", "subject"),
    [
        (passed(1, 1, "high"), "Slow waves"),
        (passed(2, 15, "low"), "Fast waves"),
        (lambda eeg: 20 * np.round(eeg / 20), "Resolution"),
        (lambda eeg: eeg + np.random.default_rng(0).normal(0, 12, eeg.size), "Noise"),
    ],
)
def test_a_poor_front_end_is_named_with_its_cost(real, device, subject, unit):
    found = complaints(device(real), rate=128, unit=unit)
    assert found.keys() & OF_FRONT_END == {subject} and "of kappa" in found[subject]


def test_neither_a_good_front_end_nor_a_declared_one_is_warned_of(real):
    assert not complaints(real, rate=128).keys() & OF_FRONT_END
    narrow = passed(1, 1, "high")(passed(2, 15, "low")(real))[:, None]
    montage = montage_of(rate=128, high_pass=1, low_pass=15, low_pass_order=2)
    heard = Heard(montage=montage, samples=narrow, detached=np.zeros(real.size, np.uint32))
    assert not {one.subject for one in examine(heard) if one.verdict != "ok"} & OF_FRONT_END
