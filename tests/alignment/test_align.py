import json

import edfio
import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from streamstage.alignment.search import align
from streamstage.alignment.signals import read_signals
from tests.alignment.pairs import on_device, sleeper, write_pair
from tests.commands import invoke, refusal
from tests.daemon.keeping import Kept
from tests.edf_files import write_edf
from tests.signals import heartbeat, sine


def aligned(*arguments):
    return json.loads(invoke("align", *arguments, "--json").stdout)


def assert_found(found, offset, ppm):
    assert found["offset_seconds"] == pytest.approx(offset, abs=0.1)
    assert found["drift_ppm"] == pytest.approx(ppm, abs=10)


@pytest.mark.parametrize(("offset", "ppm"), [(97.3, 150), (-200.55, -900), (40, 24_000)])
def test_offset_and_drift_are_found_across_rate_filter_and_polarity(tmp_path, offset, ppm):
    found = aligned(*write_pair(tmp_path, offset, ppm))
    assert_found(found, offset, ppm)
    assert (found["confidence"], found["jumps"], found["header_offset_seconds"]) == ("high", [], 0)


def test_a_real_night_is_found_hours_from_where_its_header_puts_it(shared, tmp_path):
    night = shared / "recordings" / "ucddb018.edf"
    source = edfio.read_edf(night).signals[0].data[3 * 3600 * 128 :][: 3600 * 128]
    samples = on_device(source, 12.34, -63, 3000, 250, source_rate=128)
    found = aligned(write_edf(tmp_path / "band.edf", samples, 250), night)
    assert_found(found, 3 * 3600 + 12.34, -63)
    assert found["matched_minutes"] > 45


def test_gaps_that_are_marked_or_filled_keep_their_time(tmp_path):
    _, reference = write_pair(tmp_path)
    records = 800 + on_device(sleeper(0), 50, 80, 1100).reshape(-1, 125)
    records[700:790] = 0
    kept = np.r_[0:200, 431:1100]
    device = write_edf(tmp_path / "gaps.edf", records[kept].ravel(), 125, onsets=kept)
    found = aligned(device, reference)
    assert_found(found, 50, 80)
    assert found["confidence"] == "high"


@pytest.mark.parametrize("lost", [0.6, 75])
def test_samples_that_were_lost_and_not_counted_are_told_as_a_jump(tmp_path, lost):
    _, reference = write_pair(tmp_path)
    samples = on_device(sleeper(0), 50, 80, 1100)
    samples = np.delete(samples, np.s_[500 * 125 : round((500 + lost) * 125)])
    found = align(*map(read_signals, (write_edf(tmp_path / "cut.edf", samples, 125), reference)))
    assert_found(found.summary(), 50, 80)
    (jump,) = found.jumps
    assert jump.after < 500 < jump.before and jump.seconds == pytest.approx(lost, abs=0.02)
    assert found.confidence == "low"
    before, within, after = found.reference_seconds(np.array([100.0, 500.0, 900.0]))
    assert (before, after) == pytest.approx((150, 950 + lost), abs=0.15)
    assert np.isnan(within) == (lost > 5)
    assert found.device_second(after) == pytest.approx(900, abs=0.01)


def test_a_clock_whose_pace_changes_is_followed_and_doubted(tmp_path):
    _, reference = write_pair(tmp_path)
    halves = on_device(sleeper(0), 50, 800, 500), on_device(sleeper(0), 550.4, -800, 500)
    device = write_edf(tmp_path / "warm.edf", np.hstack(halves), 125)
    found = align(*map(read_signals, (device, reference)))
    assert (found.confidence, found.jumps) == ("low", [])
    assert found.reference_seconds(np.array([500.0])) == pytest.approx(550.4, abs=0.05)


def test_another_lead_is_tried_where_the_first_has_nothing_in_common(tmp_path):
    device, _ = write_pair(tmp_path)
    leads = {"EEG F4-M1": sleeper(1), "EEG C4-M1": sleeper(0)}
    reference = write_edf(tmp_path / "two.edf", leads)
    assert aligned(device, reference)["reference_lead"] == "EEG C4-M1"
    assert "belong" in refusal("align", device, reference, "--reference-channel", "F4-M1")
    assert "--reference-channel" in refusal("align", device, reference, "--reference-channel", "O1")


def test_a_filter_that_is_declared_adds_no_delay(tmp_path):
    reference = write_edf(tmp_path / "psg.edf", sleeper(0))
    slow = sosfilt(butter(8, 12, fs=100, output="sos"), sleeper(0)[3000:])
    device = write_edf(tmp_path / "slow.edf", slow)
    assert aligned(device, reference)["offset_seconds"] < 29.95
    told = aligned(device, reference, "--low-pass", 12, "--low-pass-order", 8)
    assert told["offset_seconds"] == pytest.approx(30, abs=0.01)


def test_strangers_are_refused_even_with_the_same_hum_and_a_paced_heartbeat(tmp_path):
    common = 20 * sine(10, 1200, 100) + 150 * np.resize(heartbeat(0.9, 100), 120_000)
    files = [write_edf(tmp_path / f"{seed}.edf", sleeper(seed) + common) for seed in (0, 1)]
    assert "do not seem to belong together" in refusal("align", *files)


def test_a_signal_that_lies_twice_in_the_reference_is_refused(tmp_path):
    device, _ = write_pair(tmp_path)
    twice = write_edf(tmp_path / "twice.edf", np.tile(sleeper(0), 2))
    assert "two places, 1,200 s apart" in refusal("align", device, twice)


def test_too_little_signal_is_refused_and_a_few_minutes_are_not_sure(tmp_path):
    device, reference = write_pair(tmp_path, seconds=180)
    assert aligned(device, reference)["confidence"] == "low"
    for samples in np.zeros(30_000), sleeper(0)[:9000]:
        assert "too little" in refusal("align", write_edf(device, samples), reference)
    assert "no file" in refusal("align", tmp_path / "nothing.edf", reference)


def test_a_stored_night_is_aligned_by_its_name_across_a_gap(tmp_path):
    _, reference = write_pair(tmp_path)
    samples = on_device(sleeper(0), 300, -40, 600, 100)
    with Kept(tmp_path / "data") as bed:
        bed.feed(samples[:20_000])
        bed.feed(samples[24_321:], missing=4321)
    text = invoke("align", "latest", reference, "--data-dir", tmp_path / "data").stdout
    assert "0:05:00 after the reference" in text and "clock gains 0.1" in text
