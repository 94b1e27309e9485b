"""What an export must not lose, as other readers see it."""

from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace as changed

from streamstage.base.blocks import Signal
from streamstage.base.montage import single
from streamstage.files.edf_writing import number_text
from streamstage.files.recordings import open_recording
from streamstage.files.recordings.boards import CYTON_FULL_SCALE, CYTON_LIMITS
from streamstage.store.export import export_file
from streamstage.store.export_fields import fit_scale
from streamstage.store.rows import Progress
from tests.daemon.keeping import MUSE, Kept, several
from tests.files.recordings.reading import read
from tests.signals import eeg_like
from tests.store.made_up_nights import STARTED, make_record, recorder_of, rows_of, store

BITS = {"edf": 16, "bdf": 24}
both_formats = pytest.mark.parametrize("kind", BITS)


def exported(folder, samples, kind="edf", rate=100.0, **night):
    record = make_record(["N2"] * int(len(samples) / rate // 30), rate=rate, **night)
    warnings = export_file(store(folder, record, samples), out := folder / f"night.{kind}")
    return out, " ".join(warnings)


def marks(raw, text):
    return [(a["onset"], a["duration"]) for a in raw.annotations if a["description"] == text]


@pytest.mark.parametrize("late", [0, 0.004, 1.5, 3600.25])
@pytest.mark.parametrize("length", [6000, 6037])
def test_a_note_after_the_last_sample_keeps_its_time(tmp_path, length, late):
    samples, onset = eeg_like(61)[:length], length / 100 + late
    path, _ = exported(tmp_path, samples, notes=[(onset, "Lights on")], started=STARTED + 0.7)
    raw = mne.io.read_raw(path, verbose="warning")
    assert marks(raw, "Lights on") == [(pytest.approx(onset, abs=1e-4), 0)]
    assert sum(duration for _, duration in marks(raw, "Gap")) * 100 == pytest.approx(
        raw.n_times - length
    )
    np.testing.assert_allclose(read(path)[1], samples, atol=0.01)


def test_the_start_keeps_its_fraction_of_a_second(tmp_path):
    path, _ = exported(tmp_path, eeg_like(30), started=STARTED + 0.6254, notes=[(12.5, "Door")])
    start = datetime(2026, 12, 19, 22, 50, 0, 625_000)
    assert edfio.read_edf(path).startdatetime == open_recording(path).start == start
    assert marks(mne.io.read_raw(path, verbose="warning"), "Note: Door") == [(12.5, 0)]


WILD = {
    "a second": (slice(7000, 7100), 1e9),
    "a smaller one": (slice(7050, 7150), -2e5),
    "the first sample": (slice(0, 1), 1e25),
    "the end": (slice(29_800, 30_000), 2**31),
    "two minutes": (slice(6000, 18_000), 1e9),
    "garbage": (slice(6000, 12_000), np.random.default_rng(0).normal(0, 1e12, 6000)),
    "on the EEG": (slice(6000, 12_000), 1e9 + eeg_like(60)),
}


@both_formats
@pytest.mark.parametrize(("where", "values"), WILD.values(), ids=WILD)
def test_wild_samples_are_clipped_and_marked_and_cost_the_rest_nothing(
    tmp_path, where, values, kind
):
    samples = eeg_like(300) + 800
    samples[where] = values
    path, warning = exported(tmp_path, samples, kind)
    raw, rest = mne.io.read_raw(path, verbose="warning"), np.delete(samples, where)
    step = np.ptp(rest) / 2 ** BITS[kind]
    np.testing.assert_allclose(np.delete(raw.get_data()[0], where) * 1e6, rest, atol=step, rtol=0)
    expected = where.start / 100, (where.stop - where.start) / 100
    assert marks(raw, "Clipped") == [pytest.approx(expected)]
    assert "No electrode could have given" in warning and "coarse" not in warning
    assert np.flatnonzero(np.isnan(read(path)[1])).tolist() == list(range(len(samples)))[where]


@pytest.mark.parametrize(
    "added",
    [
        np.repeat([0, 150_000, -150_000], [10_050, 9950, 10_000]),
        np.linspace(0, 180_000, 30_000),
        np.pad(8000 * np.hanning(200), (9000, 20_800)),
    ],
    ids=["jumps of the offset", "drift", "a movement"],
)
def test_what_an_electrode_can_give_is_not_clipped(tmp_path, added):
    path, warning = exported(tmp_path, samples := eeg_like(300) + added, "bdf")
    np.testing.assert_allclose(read(path)[1], samples, atol=0.02, rtol=0)
    assert not warning


def test_an_amplifier_that_touches_its_rail_is_not_clipped(tmp_path):
    samples, record = eeg_like(60), make_record(["N2"] * 2, rate=100.0)
    samples[1000:1300] = CYTON_FULL_SCALE
    rows = rows_of(record, samples)
    rows.samples[0] = rows.samples[0]._replace(
        montage=single(Signal("C4", 100, "uV", CYTON_LIMITS))
    )
    recorder = recorder_of(tmp_path, changed(record.info, channel="C4"))
    recorder.add(rows)
    recorder.flush(Progress(ended=True))
    recorder.close()
    assert export_file(recorder.path, tmp_path / "n.bdf") == []
    np.testing.assert_allclose(read(tmp_path / "n.bdf")[1], samples, atol=0.02, rtol=0)


def test_a_night_that_is_mostly_no_eeg_keeps_the_eeg_that_it_has(tmp_path):
    railed = 187_500 + np.random.default_rng(0).integers(0, 2, 27_000) * 1e-3
    samples = np.concatenate([railed, eeg_like(30)])
    night = store(tmp_path, make_record(["railed"] * 9 + ["N2"], rate=100.0), samples)
    export_file(night, tmp_path / "n.bdf")
    np.testing.assert_allclose(read(tmp_path / "n.bdf")[1], samples, atol=0.02, rtol=0)


def test_a_wild_electrode_is_marked_in_its_own_signals_alone(tmp_path):
    samples = several(90)
    samples[4000:4100, 1] = 1e9
    with Kept(tmp_path, labels=MUSE) as bed:
        bed.feed(samples)
    export_file(next(tmp_path.glob("*.sqlite")), tmp_path / "n.edf")
    annotations = mne.io.read_raw(tmp_path / "n.edf", verbose="warning").annotations
    clipped = [set(a["ch_names"]) for a in annotations if a["description"] == "Clipped"]
    assert clipped == [{"AF7", "AF7-TP10"}]


@pytest.mark.parametrize("unit", ["uV", ""])
@pytest.mark.parametrize("gain", [1e-12, 1e-7, 1e6, 1e15])
def test_numbers_of_any_size_keep_their_unit_and_value(tmp_path, gain, unit):
    path, warning = exported(tmp_path, samples := eeg_like(30) * gain, "bdf", unit=unit)
    assert (edfio.read_bdf(path).signals[0].physical_dimension, warning) == (unit, "")
    in_mne = mne.io.read_raw(path, verbose="warning").get_data()[0] * (1e6 if unit else 1)
    for values in (in_mne, read(path)[1]):
        np.testing.assert_allclose(values, samples, atol=1e-4 * gain, rtol=0)


@settings(max_examples=300)
@given(st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=2).map(sorted))
def test_any_range_fits_into_a_header(ends):
    scale = fit_scale(*ends, 2**15 - 1)
    assert scale.low <= ends[0] <= ends[1] <= scale.high and scale.step > 0
    for end in (scale.low, scale.high):
        assert len(text := number_text(end)) <= 8 and float(text) == end
