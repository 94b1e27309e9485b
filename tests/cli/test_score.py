import json
import shutil
from datetime import datetime

import edfio
import numpy as np
import pytest

from streamstage import Stager
from streamstage.files.scorings.reader import read_scoring
from tests.commands import invoke, refusal, rows_of
from tests.edf_files import write_edf
from tests.files.recordings.reading import read
from tests.processes import run
from tests.signals import eeg_like

NO_EEG, SHORT, SLOW = "no EEG", "too short", "too low"
REAL_FILES = {
    "formats/edf/bdfjl_biosemi_16khz.bdf": SHORT,
    "formats/edf/bdfjl_biosemi_256hz.bdf": 2,
    "formats/edf/edfdecoder_newline_in_header.edf": 2,
    "formats/edf/edfize_date_zero_no_records.edf": SHORT,
    "formats/edf/edfize_tiny.edf": SLOW,
    "formats/edf/edfjl_bad_date_trailing_byte.edf": 3,
    "formats/edf/edfjl_bdf_marked_edfplus.bdf": 2,
    "formats/edf/edfjl_plus_without_annotations.edf": 2,
    "formats/edf/mne_biosemi_73ch.bdf": SHORT,
    "formats/edf/mne_duplicate_labels.edf": SHORT,
    "formats/edf/mne_fractional_record.edf": SHORT,
    "formats/edf/mne_status_as_uv.bdf": SHORT,
    "formats/edf/mne_volts_12p8hz.edf": 3,
    "formats/edf/pyedflib_inverted_subsecond_utf8.edf": 23,
    "formats/edf/pyedflib_noninteger_rates.bdf": 1,
    "formats/edf/sleepedf_short_psg.bdf": 10,
    "formats/edf/sleepedf_short_psg.edf": 10,
    "formats/edf/stagpoint_900s_record_with_stages.edf": NO_EEG,
    "formats/edf/stagpoint_count_minus1.edf": NO_EEG,
    "formats/edf/stagpoint_oximeter_plusD.edf": NO_EEG,
    "formats/hypnograms/sleepedf_SC4001EC-Hypnogram.edf": NO_EEG,
    "formats/hypnograms/yasa_labels_30s.txt": NO_EEG,
    "formats/xdf/clock_resets.xdf": 19,
    "formats/xdf/empty_streams.xdf": NO_EEG,
    "formats/xdf/minimal.xdf": SLOW,
    "devices/muselsl-recording.csv": 4,
    "devices/openbci-gui-export.txt": SHORT,
    "devices/thinkgear-capture.bytes": "not text",
}


@pytest.fixture
def night(tmp_path):
    """Five epochs, of which the third is flat."""
    samples = eeg_like(160, 128)
    samples[60 * 128 : 90 * 128] = 0
    return write_edf(tmp_path / "night.edf", samples, 128)


@pytest.fixture
def cohort(tmp_path):
    folder = tmp_path / "cohort"
    for seed, name in enumerate(["a.edf", "one/b.edf", "two/b.edf"]):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_edf(folder / name, eeg_like(60, seed=seed))
    return folder


def outputs(folder):
    return {p.relative_to(folder).as_posix(): p.stat().st_ino for p in folder.rglob("[!.]*.*")}


@pytest.mark.parametrize(("name", "outcome"), REAL_FILES.items())
def test_each_real_file_is_staged_or_refused_for_its_reason(shared, name, outcome):
    if isinstance(outcome, str):
        assert outcome in refusal("score", shared / name)
    else:
        assert len(rows_of(invoke("score", shared / name).stdout)) == outcome


# edfio, the reference, remarks on the flaws for which two of these files were chosen.
@pytest.mark.filterwarnings("ignore:Incomplete data record at the end:UserWarning")
@pytest.mark.filterwarnings("ignore:.DF header indicates .* data records:UserWarning")
def test_each_real_edf_that_is_staged_has_the_samples_that_edfio_reads(shared):
    files = [*(shared / "formats/edf").iterdir(), *(shared / "formats/xdf").iterdir()]
    assert {path.relative_to(shared).as_posix() for path in files} <= REAL_FILES.keys()
    for name, outcome in REAL_FILES.items():
        if "/edf/" in name and outcome != NO_EEG:
            reference = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(shared / name)
            at = 2 if "edfize" in name else 0
            factor = 1e6 if reference.signals[at].physical_dimension == "V" else 1
            expected = reference.signals[at].data * factor
            np.testing.assert_allclose(read(shared / name, str(at))[1], expected, atol=1e-6)


def test_the_printed_table_holds_what_the_stager_gives(night):
    text = invoke("score", night).stdout
    assert text.splitlines()[0] == "epoch,onset,stage,W,N1,N2,N3,REM,quality"
    assert text.splitlines()[3] == "2,60,,,,,,,flat"
    for row, epoch in zip(rows_of(text), Stager(128).push(read(night)[1]), strict=True):
        assert (row["stage"] or None, row["quality"]) == (epoch.stage, epoch.quality)
        assert all(float(row[name]) == p for name, p in (epoch.probabilities or {}).items())


def test_a_recordings_feature_table_scores_as_the_recording_does(night, tmp_path):
    invoke("features", night, "--out", tmp_path / "table.csv")
    assert invoke("score", tmp_path / "table.csv").stdout == invoke("score", night).stdout


def test_a_table_without_median_shares_is_staged_and_agrees_with_its_scorer(shared):
    path = shared / "sleep-edf/features/ST7192J0.csv.gz"
    rows = rows_of(invoke("score", path).stdout)
    scored = read_scoring(path).epochs()
    assert all(0 <= float(row["N2"]) <= 1 for row in rows if row["stage"])
    assert np.mean([a["stage"] == b for a, b in zip(rows, scored, strict=False) if b]) > 0.6


def test_a_hole_in_the_file_gives_gap_epochs_and_keeps_later_ones_in_place(tmp_path):
    onsets = np.arange(120) + 120 * (np.arange(120) >= 60)
    path = write_edf(tmp_path / "a.edf", eeg_like(120), onsets=onsets)
    qualities = [row["quality"] for row in rows_of(invoke("score", path).stdout)]
    assert qualities == ["good"] * 2 + ["gap"] * 4 + ["good"] * 2


@pytest.mark.parametrize("name", ["out.csv", "out.EDF", "new/sub-1_events.tsv"])
def test_each_output_reads_back_as_the_same_scoring(night, tmp_path, caplog, name):
    stages = [row["stage"] or None for row in rows_of(invoke("score", night).stdout)]
    assert not invoke("score", night, "--out", tmp_path / name).stdout
    assert read_scoring(tmp_path / name).epochs() == stages
    assert "a machine's" in caplog.text


def test_other_programs_read_the_edf_output_of_a_long_and_broken_night(tmp_path):
    samples = eeg_like(30 * 300) * (np.arange(3000 * 300) // 3000 % 2)
    invoke("score", write_edf(tmp_path / "a.edf", samples), "--out", tmp_path / "out.edf")
    written = edfio.read_edf(tmp_path / "out.edf")
    assert [note.onset for note in written.annotations] == list(range(0, 9000, 30))
    assert written.annotations[0].text == "Sleep stage ?"
    assert written.starttime == datetime(2026, 12, 20, 22, 30).time()


def test_json_lines_have_null_for_an_epoch_without_a_stage(night, tmp_path):
    invoke("score", night, "--out", tmp_path / "out.jsonl")
    lines = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert [line["epoch"] for line in lines] == [0, 1, 2, 3, 4]
    assert (lines[2]["stage"], lines[2]["probabilities"]) == (None, None)
    assert sum(lines[0]["probabilities"].values()) == pytest.approx(1, abs=1e-3)


def test_a_files_name_cannot_become_a_formula(night, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(night, '=SUM(1,"2").edf')
    names = [row["file"] for row in rows_of(invoke("score", '=SUM(1,"2").edf', night.name).stdout)]
    assert names == ['\'=SUM(1,"2").edf'] * 5 + ["night.edf"] * 5


def test_an_output_never_replaces_a_recording(night, cohort):
    for victim in night, cohort / "a.edf":
        before = victim.read_bytes()
        assert "would be lost" in refusal("score", night, "--out", victim)
        assert victim.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.edf"], "no file absent.edf"),
        (["night.edf", "--channel", "Oz"], "It has: EEG Fpz-Cz"),
        (["night.edf", "--out", "a.xlsx"], "format of a.xlsx"),
        (["night.edf", "--format", "edf"], "not printed"),
        (["night.edf", "b.edf", "--out", "a.edf"], "holds one night"),
        (["night.edf", "--out", "night.edf/a.csv"], "night.edf"),
        (["night.edf", "--model", "nothing"], "not a model bundle"),
    ],
)
def test_bad_input_gets_one_message(night, monkeypatch, arguments, cause):
    monkeypatch.chdir(night.parent)
    assert cause in refusal("score", *arguments)


def test_an_absurd_rate_in_a_header_is_refused_at_once(night):
    content = night.read_bytes()
    night.write_bytes(content[:244] + b"1e-12   " + content[252:])
    assert "too high" in refusal("score", night)


def test_a_folder_gives_its_recordings_and_tables_but_not_its_scorings(night, tmp_path):
    invoke("features", night, "--out", tmp_path / "table.csv")
    (tmp_path / "night.txt").write_text("W\nN2\n")
    rows = np.column_stack([np.arange(7680) / 256, *(eeg_like(30, 256, n) for n in range(4))])
    header = "timestamps,TP9,AF7,AF8,TP10"
    np.savetxt(tmp_path / "muse.csv", rows, "%.4f", ",", header=header, comments="")
    files = {row["file"] for row in rows_of(invoke("score", tmp_path).stdout)}
    assert files == {str(tmp_path / name) for name in ("night.edf", "table.csv", "muse.csv")}


def test_a_bad_file_is_reported_and_the_rest_are_done(cohort, tmp_path, caplog):
    (cohort / "bad.edf").write_bytes(b"0       nonsense")
    message = refusal("score", cohort, "--out", tmp_path / "out")
    assert "1 of 4 files failed" in message
    assert "bad.edf is not a readable EDF" in caplog.text
    assert sorted(outputs(tmp_path / "out")) == [
        "a.stages.csv",
        "one/b.stages.csv",
        "two/b.stages.csv",
    ]


def test_a_second_run_redoes_only_what_is_missing_or_has_changed(cohort, tmp_path):
    out = tmp_path / "out"
    arguments = ["score", *sorted(cohort.rglob("*.edf")), "--out", out]

    def redone(*more):
        before = outputs(out)
        invoke(*arguments, *more)
        return sorted(name for name, inode in outputs(out).items() if before.get(name) != inode)

    assert len(redone()) == 3
    assert redone() == []
    (out / "a.stages.csv").unlink()
    write_edf(cohort / "two/b.edf", eeg_like(90))
    assert redone() == ["a.stages.csv", "two/b.edf.stages.csv"]
    assert len(redone("--unit", "mV")) == len(redone("--overwrite")) == 3


def test_work_that_is_not_ours_stays_unless_overwriting_is_asked_for(night, tmp_path):
    night = night.rename(tmp_path / "sub-1_task-sleep_eeg.edf")
    events = tmp_path / "sub-1_task-sleep_events.tsv"
    events.write_text("a person's scoring")
    arguments = ["score", night, "--out", tmp_path, "--format", "bids"]
    assert "--overwrite" in refusal(*arguments)
    invoke(*arguments, "--overwrite")
    assert events.read_text().startswith("onset\tduration\ttrial_type")
    events.write_text("corrected by a person")
    invoke(*arguments)
    assert events.read_text() == "corrected by a person"


def test_jobs_give_the_same_table_in_the_same_order_without_any_extra(
    cohort, tmp_path, monkeypatch
):
    for package in "dask", "distributed", "matplotlib", "pywt", "pyxdf", "sklearn", "torch":
        (tmp_path / f"{package}.py").write_text("raise ImportError('an extra')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result = run("score", cohort, "--jobs", 2)
    assert (result.returncode, result.stdout) == (0, invoke("score", cohort).stdout)
    assert run("features", cohort / "a.edf").returncode == 0
