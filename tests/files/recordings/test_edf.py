import contextlib
import tracemalloc
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamstage.base.errors import InputError
from streamstage.files.recordings import open_recording
from tests.edf_files import write_edf
from tests.files.recordings.reading import read, read_channels

EEG = np.random.default_rng(0).normal(0, 20, 4000)
# Where the fields of the first of two signals begin. The second's follow at once.
LABEL, UNIT, LOW, HIGH, DIGITAL_LOW, DIGITAL_HIGH, SAMPLES = 256, 448, 464, 480, 496, 512, 688


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("edf") / "clean.edf"
    signals, rates = {"EEG Fpz-Cz": EEG, "Resp": EEG[:80]}, {"EEG Fpz-Cz": 100, "Resp": 2}
    return write_edf(path, signals, rates, limits=(-200.5, 200.5), record_seconds=2.5)


def edited(clean, path, changes):
    content = bytearray(clean.read_bytes())
    for at, text in changes.items():
        content[at : at + max(8, len(text))] = text.ljust(8)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    "changes",
    [
        {236: b"-1"},
        {236: b"0"},
        {236: b"99999999"},
        {236: b"3"},
        {236: b""},
        {244: b"2,5", LOW: b"-200,5", HIGH: b"200,50", SAMPLES: b"250,0", 184: b"768,0"},
        {244: b" +2.5\0\0\0", 184: b"?"},
        {168: b"20:12:26", 176: b"22:30:00"},
        {168: b"00.00.00", 176: b"midnight"},
        {UNIT: "µV".encode("latin-1"), 8: "Zoë\n".encode("latin-1")},
        {UNIT: "µV".encode(), 8: "Zoë".encode()},
        {UNIT: "μV".encode("shift-jis")},
        {UNIT: "µV".encode("cp437")},
        {LOW + 8: b"1", HIGH + 8: b"1"},
        {DIGITAL_LOW + 8: b"broken", DIGITAL_HIGH + 8: b"1e99"},
        {LABEL + 16: b"EEG Fpz-Cz"},
        {192: b"EDF+C"},
    ],
    ids=str,
)
def test_an_odd_header_gives_exactly_the_clean_result(clean, tmp_path, changes):
    signal, samples = read(edited(clean, tmp_path / "odd.edf", changes), "Fpz-Cz")
    assert signal == read(clean)[0]
    assert_array_equal(samples, read(clean)[1])


def test_a_header_padded_by_letters_instead_of_bytes_is_not_read_askew(clean, tmp_path):
    content = clean.read_bytes().replace(b"X X X X ", "X X X É ".encode(), 1)
    for shifted in content, content.replace(b"uV      ", "μV      ".encode(), 1):
        (tmp_path / "a.edf").write_bytes(shifted)
        assert read(tmp_path / "a.edf")[0] == read(clean)[0]
        assert_array_equal(read(tmp_path / "a.edf")[1], read(clean)[1])


@pytest.mark.parametrize("name", ["N.EDF", "n.Rec", "n.bdf", "n.dat"])
def test_the_content_decides_the_format_whatever_the_name(clean, tmp_path, name):
    assert_allclose(read(edited(clean, tmp_path / name, {}))[1], EEG, atol=0.01)


def test_a_cut_off_record_is_dropped_with_a_warning(clean, tmp_path, caplog):
    (tmp_path / "cut.edf").write_bytes(clean.read_bytes()[:-101])
    assert_array_equal(read(tmp_path / "cut.edf")[1], read(clean)[1][:-250])
    assert "promises 16 records, but the file holds 15" in caplog.text


@pytest.mark.parametrize(("unit", "factor"), [("V", 1e6), ("mV", 1e3), ("", 1)])
def test_samples_come_in_microvolts_where_the_unit_is_known(tmp_path, unit, factor):
    signal, samples = read(write_edf(tmp_path / "a.bdf", EEG / factor, unit=unit))
    assert signal.unit == ("uV" if unit else "")
    assert_allclose(samples, EEG, atol=1e-4)


def test_an_inverted_range_inverts_the_signal_and_keeps_its_limits(clean, tmp_path):
    signal, samples = read(edited(clean, tmp_path / "a.edf", {LOW: b"200.5", HIGH: b"-200.5"}))
    assert_allclose(samples, -EEG, atol=0.01)
    assert signal.limits == pytest.approx((-200.5, 200.5))


def test_a_clipped_sample_lies_exactly_on_a_limit(tmp_path):
    signal, samples = read(
        write_edf(tmp_path / "a.edf", EEG / 1e3, unit="mV", limits=(-0.013, 0.037))
    )
    assert (samples.min(), samples.max()) == signal.limits


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({LOW: b"5", HIGH: b"5"}, "Fpz-Cz.* is broken: its physical range"),
        ({244: b"0"}, "record duration"),
        ({SAMPLES + 8: b"many"}, "number of samples"),
        ({252: b"9999"}, "promises 9999 signals"),
        ({192: b"EDF+D"}, "discontinuous"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_with_its_cause(clean, tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(edited(clean, tmp_path / "a.edf", changes))


def test_the_holes_of_a_discontinuous_file_become_gaps(tmp_path):
    onsets = np.arange(40) + 0.25 + 61.5 * (np.arange(40) >= 10)
    path = write_edf(tmp_path / "a.edf", EEG, onsets=onsets)
    assert_allclose(read(path)[1], np.insert(EEG, 1000, np.full(6150, np.nan)), atol=0.01)
    assert open_recording(path).start == datetime(2026, 12, 20, 22, 30, 0, 250_000)


def test_holes_in_a_file_marked_as_continuous_are_reported(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf", EEG, onsets=[*range(39), 100])
    assert len(read(edited(path, path, {192: b"EDF+C"}))[1]) == len(EEG)
    assert "at 100 s instead of 39" in caplog.text


@pytest.mark.parametrize("last", [0, 1e12])
def test_records_out_of_order_are_never_joined(tmp_path, last):
    with pytest.raises(InputError, match="record 39 is timed"):
        read(write_edf(tmp_path / "a.edf", EEG, onsets=[*range(39), last]))


def test_filler_under_a_gap_is_missing_and_padding_is_no_signal(tmp_path):
    notes = [(0, 0.5, "Gap"), (10.01, 5, "Gap"), (20, 5, "Gaping"), (39.4, 0.6, "Gap")]
    notes += [(11, 1, "Gap"), (14, 2, "Gap")]
    expected = EEG[:3940].copy()
    expected[:50] = expected[1001:1600] = np.nan
    assert_allclose(
        read(write_edf(tmp_path / "a.bdf", EEG, annotations=notes))[1], expected, atol=1e-4
    )


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("record_seconds", [0.02, 1, 30, 1500])
def test_records_of_any_size_read_as_edfio_reads_them(tmp_path, suffix, record_seconds):
    long = np.tile(EEG[:3000], 50)
    signals = {"ECG": -long, "C3": long}
    path = write_edf(tmp_path / f"a{suffix}", signals, record_seconds=record_seconds)
    reference = edfio.read_bdf(path) if suffix == ".bdf" else edfio.read_edf(path)
    assert_allclose(read(path)[1], reference.signals[1].data, atol=1e-9)


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = write_edf(tmp_path / "a.bdf", {f"EEG {n}": np.ones(256) for n in range(64)}, 256)
    with path.open("r+b") as file:
        file.truncate(65 * 256 + 64 * 256 * 3 * 7200)
    recording = open_recording(path)
    tracemalloc.start()
    count = sum(
        len(block.samples) for block in recording.lead_blocks(recording.montage(keep="lead"))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 256 * 7200
    assert peak < 5e6


@settings(max_examples=150)
@given(
    changes=st.dictionaries(
        st.sampled_from([0, 168, 184, 192, 236, 244, 252, LABEL, UNIT, LOW, DIGITAL_HIGH, SAMPLES]),
        st.binary(max_size=4) | st.from_regex(rb"-?[0-9]{1,3}([.,e]-?[0-9]{1,2})?", fullmatch=True),
        max_size=3,
    )
)
def test_any_header_is_read_or_refused_but_never_crashes(clean, changes):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(edited(clean, clean.with_name("any.edf"), changes))[1]).all()


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_every_eeg_channel_of_the_leads_rate_is_read(tmp_path, suffix):
    signals = {"O1": EEG[::-1], "ECG": 2 * EEG, "C3": EEG, "P3": EEG[:2000]}
    path = write_edf(tmp_path / f"a{suffix}", signals, dict.fromkeys(signals, 100) | {"P3": 50})
    labels, rows = read_channels(path)
    assert labels == ["O1", "C3"]
    assert_allclose(rows, np.column_stack([EEG[::-1], EEG]), atol=0.01)


def test_a_gap_that_names_a_channel_is_missing_from_that_one_alone(tmp_path):
    notes = [(1, 2, "Gap@@O1"), (5, 1, "Gap"), (9, 1, "Gap@@Cz"), (39.5, 0.5, "Gap@@O1")]
    path = write_edf(tmp_path / "a.bdf", {"C3": EEG, "O1": -EEG}, annotations=notes)
    expected = np.column_stack([EEG, -EEG])
    expected[100:300, 1] = expected[500:600] = expected[3950:, 1] = np.nan
    assert_allclose(read_channels(path)[1], expected, atol=1e-4)


def test_a_label_that_is_there_twice_gets_a_warning_without_being_asked_for(shared, caplog):
    open_recording(shared / "formats/edf/mne_duplicate_labels.edf").montage()
    assert caplog.text.count('"EEG F1-Ref" more than once, at 0 and 2') == 1
