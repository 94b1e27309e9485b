import os
from contextlib import nullcontext
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamstage.base.errors import InputError
from streamstage.files.local_times import LocalTimes
from streamstage.files.opening import open_montage
from streamstage.files.recordings import open_recording
from tests.files.recordings.reading import placed, read, read_channels

VALUES = np.random.default_rng(1).normal(0, 30, (5120, 4)).round(3)
EEG = VALUES[:, 0]
TIMES = np.arange(len(VALUES)) / 256
START = datetime(2026, 12, 20, 23, 59, 50)


def write(tmp_path, header, lines):
    path = tmp_path / "night.csv"
    path.write_text("\n".join([*header.splitlines(), *lines]) + "\n", "utf-8")
    return path


def joined(values, separator=","):
    return separator.join(map(str, values))


def muse(tmp_path, times):
    lines = (f"{time:.3f},{joined(row)},0,0" for time, row in zip(times, VALUES, strict=True))
    return write(tmp_path, "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0", lines)


def mind_monitor(tmp_path, times, worn=lambda time: 1):
    lines = []
    for time, row in zip(times, VALUES + 800, strict=True):
        stamp = (START + timedelta(seconds=time)).isoformat(" ", "milliseconds")
        lines.append(f"{stamp},0.5,{joined(row)},{worn(time)}")
        if time == 3:
            lines.append(f"{stamp},,,,,,,/muse/elements/blink")
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,HeadBandOn,Elements"
    return write(tmp_path, header, lines)


@pytest.mark.parametrize("times", [TIMES, 1.8e9 + TIMES * 1.002, 1.8e12 + 1000 * TIMES])
def test_muselsl_gives_the_muse_derivation_at_the_nominal_rate(tmp_path, times):
    signal, samples = read(muse(tmp_path, times))
    assert (signal.label, signal.rate, signal.unit) == ("AF7-TP10", 256, "uV")
    assert_array_equal(samples, VALUES[:, 1] - VALUES[:, 3])


def test_a_jump_in_the_stamps_becomes_a_gap_of_its_length(tmp_path):
    samples = placed(muse(tmp_path, 1.8e9 + TIMES + 60 * (TIMES >= 12)))
    assert_array_equal(np.flatnonzero(np.isnan(samples)), np.arange(12 * 256, 72 * 256))


def test_mind_monitor_is_read_through_midnight_bursts_and_events(tmp_path):
    path = mind_monitor(tmp_path, np.floor(TIMES * 256 / 12) * 12 / 256)
    assert_allclose(placed(path), VALUES[:, 1] - VALUES[:, 3], atol=1e-9)
    assert open_recording(path).start == START
    assert open_recording(path).montage("AF8").signal.rate == 256


def test_a_muses_spare_input_is_offered_whatever_the_case_of_its_name(tmp_path):
    lines = (f"{time},{joined([*row, 1.5], ',')}" for time, row in zip(TIMES, VALUES, strict=True))
    path = write(tmp_path, "timestamps,tp9,af7,af8,tp10,right_aux", lines)
    assert_array_equal(read(path, "right_aux")[1], np.full(len(TIMES), 1.5))


def test_what_mind_monitor_recorded_off_the_head_is_missing(tmp_path):
    samples = placed(mind_monitor(tmp_path, TIMES, worn=lambda time: int(time < 15)))
    assert_array_equal(np.isnan(samples), TIMES >= 15)


@pytest.mark.parametrize("rate", [None, 256])
def test_mind_monitors_default_interval_is_refused_with_the_setting_to_change(tmp_path, rate):
    with pytest.raises(InputError, match=r"too low.*Constant"):
        read(mind_monitor(tmp_path, TIMES * 256), rate=rate)


@pytest.mark.parametrize("mark", [".", ","])
def test_an_older_openbci_gui_is_read_without_its_counter_and_first_zeros(tmp_path, mark):
    rows = np.vstack([np.zeros(8), np.tile(VALUES, 2)[1:]])
    lines = (
        f"{n % 256}, {joined([*row, 0.0, 0.0, 1.0], ', ').replace('.', mark)}, "
        f"{(START + timedelta(seconds=n / 250)).time().isoformat('milliseconds')}"
        for n, row in enumerate(rows)
    )
    path = write(tmp_path, "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz", lines)
    assert [channel.rate for channel in open_recording(path).channels] == [250] * 8
    assert_array_equal(placed(path), [np.nan, *EEG[1:]])


@pytest.mark.parametrize("header", ["", "EEG", "# my sketch", "My night\nFp1\nuV"])
@pytest.mark.parametrize("mark", [".", ","])
def test_a_plain_column_needs_only_its_rate(tmp_path, header, mark):
    path = write(tmp_path, header, (str(value).replace(".", mark) for value in EEG))
    assert_array_equal(read(path, rate=128)[1], EEG)
    with pytest.raises(InputError, match="--rate"):
        read(path)


@pytest.mark.parametrize("nothing", ["nan", '""', ""])
def test_a_hole_in_a_plain_column_keeps_later_samples_in_their_place(tmp_path, nothing):
    lines = [nothing if 100 <= n < 400 else str(value) for n, value in enumerate(EEG)]
    samples = read(write(tmp_path, "", lines), rate=100)[1]
    assert np.isnan(samples[100:400]).all()
    assert_array_equal(samples[400:], EEG[400:])


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_counter_or_clock_without_a_name_is_not_taken_for_the_signal(tmp_path, separator):
    lines = (joined([n % 256, n / 250, value], separator) for n, value in enumerate(EEG))
    assert_array_equal(read(write(tmp_path, "", lines), rate=250)[1], EEG)


@pytest.mark.parametrize("spoilt", ["#DIV/0!", "about 12.5"])
def test_a_spoilt_first_sample_is_not_taken_for_the_header(tmp_path, spoilt):
    with pytest.raises(InputError, match=r"line 2: .* is not a number"):
        read(write(tmp_path, "EEG", [spoilt, *map(str, EEG)]), rate=100)


def test_units_in_column_names_are_used(tmp_path):
    lines = (f"{4 * n},{value}" for n, value in enumerate(EEG))
    signal, samples = read(write(tmp_path, "Time (ms),Fp1 [mV]", lines))
    assert (signal.label, signal.rate) == ("Fp1", 250)
    assert_array_equal(samples, EEG * 1000)


def test_times_in_an_unnamed_unit_ask_for_the_rate(tmp_path):
    path = write(tmp_path, "time,eeg", (f"{4 * n},{value}" for n, value in enumerate(EEG)))
    with pytest.raises(InputError, match="--rate"):
        read(path)
    assert read(path, rate=250)[0].rate == 250


def test_stamps_that_a_spreadsheet_rounded_away_ask_for_the_rate(tmp_path, caplog):
    path = muse(tmp_path, 1.8e9 + 0 * TIMES)
    with pytest.raises(InputError, match="--rate"):
        read(path)
    assert len(read(path, rate=256)[1]) == len(VALUES)
    assert "too coarse" in caplog.text


def test_a_rate_that_the_stamps_contradict_is_refused(tmp_path):
    with pytest.raises(InputError, match="show 256 samples a second, not 128"):
        read(muse(tmp_path, TIMES), rate=128)
    with pytest.raises(InputError, match="backwards"):
        read(muse(tmp_path, TIMES[::-1]))


def test_a_last_line_that_was_cut_off_is_dropped(tmp_path):
    path = muse(tmp_path, TIMES)
    path.write_bytes(path.read_bytes()[:-8])
    assert_array_equal(read(path, "TP10")[1], VALUES[:-1, 3])


def test_a_last_line_that_ends_within_a_number_is_dropped(tmp_path):
    path = muse(tmp_path, TIMES)
    path.write_text(path.read_text() + "20.000,-")
    assert_array_equal(read(path, "TP9")[1], VALUES[:, 0])


def test_decimal_commas_between_commas_are_refused(tmp_path):
    path = muse(tmp_path, TIMES)
    path.write_text(path.read_text().replace(".", ","))
    with pytest.raises(InputError, match="line 2: 12 cells stand under 7"):
        read(path)


def test_every_channel_of_a_muse_is_read_and_its_marker_is_not(tmp_path):
    labels, rows = read_channels(muse(tmp_path, TIMES))
    assert labels == ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
    assert_array_equal(rows, np.column_stack([VALUES, 0 * EEG]))
    assert_allclose(read_channels(mind_monitor(tmp_path, TIMES))[1], VALUES + 800)


def test_an_empty_cell_is_missing_from_its_own_channel_only(tmp_path):
    lines = (f"{n / 256},{a},{'' if n == 900 else b}" for n, (a, b, *_) in enumerate(VALUES))
    expected = VALUES[:, :2].copy()
    expected[900, 1] = np.nan
    assert_array_equal(read_channels(write(tmp_path, "time,Fp1,O1", lines))[1], expected)


@pytest.mark.parametrize("header", ["timestamps,TP9,AF7,AF8,TP10", "time,a,b,c,d"])
@pytest.mark.parametrize("share", [0.07, 0.14, 0.3])
def test_lost_packets_do_not_lower_the_rate(tmp_path, header, share):
    kept = np.repeat(np.random.default_rng(3).random(427) >= share, 12)[: len(TIMES)]
    kept[:12] = kept[-20:] = True
    lines = (f"{t:.3f},{joined(row)}" for t, row in zip(TIMES[kept], VALUES[kept], strict=True))
    path = write(tmp_path, header, lines)
    assert read(path)[0].rate == 256
    assert_array_equal(np.isnan(placed(path)), ~kept)


def test_unix_time_is_found_in_a_file_without_a_header(tmp_path):
    lines = (f"{value}\t{1.8e9 + n / 125:.6f}\t0" for n, value in enumerate(EEG))
    signal, samples = read(write(tmp_path, "", lines))
    assert signal.rate == 125
    assert_array_equal(samples, EEG)


@pytest.fixture
def zone(request, monkeypatch):
    from time import tzset

    with monkeypatch.context() as patch:
        patch.setenv("TZ", request.param)
        tzset()
        yield
    tzset()


BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


@pytest.mark.skipif(os.name != "posix", reason="the zone cannot be set")
@pytest.mark.parametrize(
    ("zone", "before", "after", "gap", "warning"),
    [
        ("UTC", "2026-03-29 01:59:50", "2026-03-29 03:00:00", 0, "change of the clocks"),
        ("UTC", "2026-10-25 02:59:50", "2026-10-25 02:00:00", 0, "change of the clocks"),
        ("UTC", "2026-03-29 01:59:50", "2026-03-29 03:01:00", 3660, "an hour too long"),
        ("UTC", "2026-03-29 01:59:50+01:00", "2026-03-29 03:01:00+02:00", 60, ""),
        ("UTC", "2026-06-09 01:20:00", "2026-06-09 02:20:10", 3600, ""),
        ("UTC", "2026-06-09 08:00:00", "2026-06-09 22:00:10", 50_400, ""),
        (BERLIN, "2026-03-29 01:59:50", "2026-03-29 03:01:00", 60, ""),
        (BERLIN, "2026-10-25 02:59:50", "2026-10-25 02:01:00", 60, ""),
    ],
    indirect=["zone"],
)
def test_a_change_of_the_clocks_is_no_gap(tmp_path, caplog, zone, before, after, gap, warning):
    starts = [datetime.fromisoformat(text) for text in (before, after)]
    times = [start + timedelta(seconds=n / 100) for start in starts for n in range(1000)]
    lines = (f"{t.isoformat(' ', 'milliseconds')},{x}" for t, x in zip(times, EEG, strict=False))
    assert len(placed(write(tmp_path, "time,Fp1", lines))) == 2000 + 100 * gap
    assert [warning in one.message for one in caplog.records] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("before", "after", "days"),
    [
        ("2026-01-31", "2031-02-01", 1826),
        ("01/02/2026", "02/02/2026", 0),
        ("1 May 2026", "2 May 2026", 0),
    ],
)
def test_a_date_that_jumps_shows_in_the_stamps_and_midnight_does_not(before, after, days):
    cells = np.array([f"{before} 23:59:59", f"{after} 00:00:01"], "S")
    stamps = LocalTimes(pytest.fail).seconds(cells)
    assert np.diff(stamps) == 2 + 86_400 * days


@pytest.mark.parametrize("days", [30, 33])
def test_gaps_of_over_a_month_in_all_are_refused(tmp_path, days):
    jumps = np.clip(np.arange(len(VALUES)) // 10 - 400, 0, 2 * days)
    blocks = open_montage(muse(tmp_path, 1.8e9 + TIMES + 43_200 * jumps)).blocks()
    with pytest.raises(InputError, match="over 31 days") if days > 31 else nullcontext():
        assert sum(len(block.samples) for block in blocks) == len(VALUES)
