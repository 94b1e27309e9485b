import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from streamstage.files.recordings import open_recording
from streamstage.loop.slow_waves import SlowWaveTracker
from tests.loop import phases

RATE = 100


def lead_of(path):
    recording = open_recording(path)
    blocks = recording.lead_blocks(recording.montage(keep="lead"))
    return np.concatenate([block.samples[:, 0] for block in blocks])


@pytest.fixture(scope="module")
def deep(shared):
    """Ten minutes of N3."""
    return lead_of(shared / "recordings/SC4001E0-from-861.edf")[5370 * RATE : 5970 * RATE]


@pytest.fixture(scope="module")
def short(deep):
    return deep[-120 * RATE :]


def judged(lead, rate, phase=0.0):
    gate = np.arange(lead.size) > 60 * rate
    onsets = phases.allowed(phases.aimed(lead, rate, phase=phase), rate, gate)
    return phases.hits(onsets, phases.reference(lead, rate), rate, gate, phase)


def share_kept(onsets, others):
    """Of the onsets, those that are among the others to within 30 ms."""
    return np.mean(np.abs(onsets[:, None] - others).min(axis=1) < 0.03)


def assert_on_target(hits):
    assert abs(hits.mean) <= 15 and hits.spread <= 35 and hits.per_minute >= 6, hits


@pytest.mark.parametrize(
    ("name", "rate", "sign", "span", "settings"),
    [
        ("ucddb018", 128, -1, (7500, 9000), phases.LENIENT),
        ("SC4001E0-from-861", 100, 1, (4800, 6480), phases.LENIENT),
    ],
)
def test_cues_meet_the_peaks_while_the_gate_is_open(shared, name, rate, sign, span, settings):
    lead = sign * lead_of(shared / f"recordings/{name}.edf")[span[0] * rate : span[1] * rate]
    onsets, gate = phases.through_pipeline(lead, rate, settings)
    assert gate.sum() > 300 * rate
    assert_on_target(phases.hits(onsets[0.1], phases.reference(lead, rate), rate, gate))


@pytest.mark.parametrize("phase", [-90, 90, 180])
def test_any_phase_can_be_aimed_at(deep, phase):
    assert_on_target(judged(deep, RATE, phase))


def test_it_adapts_within_a_minute_to_a_recorder_that_bends_the_waves(deep):
    assert_on_target(judged(sosfilt(butter(2, 1, "high", fs=RATE, output="sos"), deep), RATE))


@pytest.mark.parametrize(("rate", "mains"), [(125, 60), (256, 50), (1000, 60)])
def test_neither_the_rate_nor_hum_matters(short, rate, mains):
    lead = resample_poly(short, rate, RATE)
    hum = 300 * np.sin(2 * np.pi * (mains + 0.05) * np.arange(lead.size) / rate)
    assert share_kept(phases.aimed(short, RATE), phases.aimed(lead + hum, rate)) > 0.75


def test_chunks_gain_offset_and_the_future_change_nothing(short):
    lead = resample_poly(short, 256, RATE)
    lead[9000:9012] = lead[15_000:15_300] = np.nan
    whole = phases.aimed(lead, 256, size=lead.size)
    assert whole.size > 10
    for size in (5, 12, 255):
        assert phases.aimed(lead, 256, size=size) == pytest.approx(whole)
    for gain, offset in ((1e-6, 0.3), (4e3, -8e6)):
        assert phases.aimed(gain * lead + offset, 256) == pytest.approx(whole)
    decided = round((whole[8] - 0.1) * 256)
    assert phases.aimed(lead[: decided + 1], 256) == pytest.approx(whole[:9])


@pytest.mark.parametrize("latency", [0, 0.1, 0.5])
def test_it_aims_only_when_armed_and_just_beyond_the_latency(short, latency):
    tracker = SlowWaveTracker(RATE, latency=latency)
    assert not tracker.push(short[: 60 * RATE], armed=False)
    aims = tracker.push(short[60 * RATE :], armed=True)
    assert aims and all(latency <= aim.ahead < latency + 0.02 for aim in aims)


FAULTS = {
    "hole": lambda part: np.full(30, np.nan),
    "lost packet": lambda part: np.full(5, np.nan),
    "infinity": lambda part: np.full(5, np.inf),
    "spike": lambda part: part[:1] + 1200,
    "zeros": lambda part: np.full(5, -800.0),
    "stuck": lambda part: np.full(40, part[0]),
    "movement": lambda part: part[:40] - 2000 * np.hanning(40),
    "new offset": lambda part: part + 5000,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_no_cue_follows_a_fault_closely_and_cues_come_back(short, fault):
    onsets = phases.aimed(short, RATE)
    onset = onsets[onsets > 50][0]
    lead, start = short.copy(), round((onset - 0.55) * RATE)
    spoilt = FAULTS[fault](lead[start:])
    lead[start : start + spoilt.size] = spoilt
    after = phases.aimed(lead, RATE) - onset
    assert not ((after > -0.3) & (after < 0.2)).any()
    assert (after > 10).sum() >= 0.7 * (onsets > onset + 10).sum()


def test_it_recovers_from_a_wild_start_and_a_change_of_gain(deep):
    lead = np.concatenate([np.full(500, np.nan), 1e4 * deep[:1000], deep[:9000] / 50, deep])
    onsets = phases.aimed(deep, RATE)
    assert share_kept(onsets[onsets > 60], phases.aimed(lead, RATE) - 105) > 0.85


def test_what_has_no_slow_waves_gets_no_cue():
    noise = np.random.default_rng(0).normal(size=120 * RATE)
    alpha = np.sin(2 * np.pi * 10.1 * np.arange(noise.size) / RATE) + noise / 10
    for lead in (noise, alpha, 0 * noise, np.nan * noise):
        assert not phases.aimed(lead, RATE).size
