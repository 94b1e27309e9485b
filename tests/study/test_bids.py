import csv
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
import mne_bids
import numpy as np
import pytest
from msgspec.structs import replace as changed

import streamstage
from streamstage.files.scorings.reader import read_scoring
from streamstage.store.edits import add_note, apply_edit, unblind
from streamstage.store.record import Correct, SetSleeper
from streamstage.study.bids.export import export_bids
from tests.commands import invoke, refusal
from tests.daemon.keeping import MUSE, several
from tests.edf_files import write_edf
from tests.signals import eeg_like
from tests.store.made_up_nights import STARTED, make_record, store, stored_record

STAGES = ["W", "N1", "N2", "gap", "N3", "REM"]
NOTES = [(10, "Lights off."), (50.5, 'Anna said "wake", =1+1 #2 @@ N3'), (400, "Lights on")]
CUES = [("annas-click", 70, False), ("annas-click", 80, True)]
GATES = [("annas-gate", 60, "open"), ("annas-gate", 75, "sham"), ("annas-gate", 90, "closed")]


def night(data, day=0, sleeper="Anna M", *, samples=None, bed="annas-room", **more):
    started = STARTED + 0.25 + 86_400 * day
    id = f"2026-12-{19 + day}T2250-{bed}"
    usual = {"notes": NOTES, "cues": CUES, "gates": GATES, "model": "annas-model", "rate": 100.0}
    record = make_record(STAGES, id=id, bed=bed, started=started, **usual | more)
    record = replace(record, cues=[changed(x, sound="/home/anna/annas.wav") for x in record.cues])
    if samples is None:
        (samples := eeg_like(180, seed=day))[9000:12_000] = np.nan
    apply_edit(path := store(data, record, samples), SetSleeper(sleeper=sleeper))
    return path


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def root(tmp_path):
    return tmp_path / "bids"


def export(data, root, *options, status=0):
    """The signals' files by night."""
    printed = invoke("export", *options, "--bids", root, "--data-dir", data, status=status).stdout
    return {name: Path(file) for name, file in (x.split("\t") for x in printed.splitlines())}


def beside(signals, ending):
    return signals.with_name(signals.name[:-7] + ending)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def in_mne(signals):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(signals), verbose="warning")


def contents(root):
    return {str(x.relative_to(root)): x.read_bytes() for x in root.rglob("*") if x.is_file()}


def import_headband(tmp_path, data, *options, start="06.03.2523.08.18"):
    labels = [*MUSE, "EOG left", "Annas electrode"]
    signals = dict(zip(labels, several(90, channels=7).T, strict=True))
    signals["AF7"][3000:] = 0  # so that the lead changes
    path = write_edf(tmp_path / "annas.edf", signals, start=start)
    more = ["--sleeper", "Anna M", "--store-channels", "all", *options]
    invoke("import", path, *more, "--data-dir", data)
    return path


@pytest.mark.parametrize("options", [[], ["--anonymize"]], ids=["named", "anonymous"])
def test_the_validator_passes_it_and_mne_bids_reads_it(tmp_path, data, root, options):
    night(data, blind=True)
    night(data, 1, "名前", samples=eeg_like(180) + np.repeat([0, 150_000], 9000))
    export(data, root, *options)
    night(data, 2, None, unit="", channel="0", rate=99.9)
    import_headband(tmp_path, data, "--high-pass", 0.5, start="01.01.8500.00.00")
    files = export(data, root, *options).values()
    assert sorted(file.suffix for file in files) == [".bdf", ".edf", ".edf", ".edf"]
    validated = subprocess.run(
        [Path(sys.executable).with_name("bids-validator-deno"), "--format", "json", root],
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")},
        capture_output=True,
    )
    issues = json.loads(validated.stdout)["issues"]["issues"]
    unknown_to_us = re.compile("AUTHORS|KEY_RECOMMENDED")
    assert [issue for issue in issues if not unknown_to_us.search(issue["code"])] == []
    assert validated.returncode == 0
    for file in files:
        assert "Staging: model" in in_mne(file).annotations.description


def test_mne_bids_gets_the_samples_the_start_and_every_event(data, root):
    apply_edit(path := night(data), Correct(epoch=1, stage="W"))
    (signals,) = export(data, root).values()
    assert signals == root / "sub-AnnaM/ses-001/eeg/sub-AnnaM_ses-001_task-sleep_eeg.edf"
    raw, stored = in_mne(signals), streamstage.open_night(path).samples()[0]
    assert raw.ch_names == ["EEG AF7-TP10"]
    assert raw.info["meas_date"] == datetime.fromtimestamp(STARTED + 0.25, UTC)
    there = np.flatnonzero(~np.isnan(stored))
    np.testing.assert_allclose(raw.get_data()[0, there] * 1e6, stored[there], atol=0.01)
    marks = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
    stages = ["W", "W", "N2", "?", "N3", "R"]
    assert [mark for mark in marks if mark[2].startswith("Sleep stage")] == [
        (30 * epoch, 30, f"Sleep stage {stage}") for epoch, stage in enumerate(stages)
    ]
    assert {
        (10, 0, "Lights off"),
        (30, 30, "Reviewed: was N1"),
        (50.5, 0, f"Note: {NOTES[1][1]}"),
        (70, 0, "Cue real: annas-click"),
        (80, 0, "Cue sham: annas-click"),
        (90, 30, "BAD_ACQ_SKIP"),
        (400, 0, "Lights on"),
    } <= set(marks)
    assert "Sleep stage R" in [mark.text for mark in edfio.read_edf(signals).annotations]


def test_we_read_its_stages_and_take_them_for_a_machines(data, root, caplog):
    night(data)
    (signals,) = export(data, root).values()
    for path in (signals, beside(signals, "events.tsv")):
        stages = read_scoring(path).fitted(6, None, recording="it")
        assert list(stages) == ["W", "N1", "N2", None, "N3", "REM"]
    assert caplog.text.count("a machine's") == 2 and "not read" not in caplog.text


@pytest.mark.parametrize("options", [[], ["--anonymize"]], ids=["named", "anonymous"])
def test_the_labels_are_standard_and_the_front_end_goes_with_them(tmp_path, data, root, options):
    front_end = {"high_pass": 0.5, "high_pass_order": 2, "low_pass": 40}
    original = import_headband(
        tmp_path, data, *(f"--{key.replace('_', '-')}={value}" for key, value in front_end.items())
    )
    (signals,) = export(data, root, *options).values()
    rows = table(beside(signals, "channels.tsv"))
    others = ["MISC #6", "EOG #7", "EEG #8"] if options else ["MISC Right AUX", "EOG left"]
    expected = ["EEG Staged lead", "EEG TP9", "EEG AF7", "EEG AF8", "EEG TP10", *others]
    assert [row["name"] for row in rows][: len(expected)] == expected
    assert {(row["low_cutoff"], row["high_cutoff"]) for row in rows} == {("0.5", "40")}
    sidecar, info = json.loads(beside(signals, "eeg.json").read_text()), in_mne(signals).info
    assert sidecar["HardwareFilters"]["HighPass"]["Order"] == 2
    assert (info["highpass"], info["lowpass"], sidecar["EOGChannelCount"]) == (0.5, 40, 1)
    again, first = streamstage.score(signals), streamstage.score(original, **front_end)
    np.testing.assert_allclose(again.probabilities, first.probabilities, atol=0.01)


@pytest.mark.parametrize("options", [[], ["--anonymize"]], ids=["named", "anonymous"])
def test_a_blind_night_is_the_same_whichever_cues_were_real(tmp_path, data, options):
    exports = []
    for sham in (False, True):
        cues = [("click", 70, sham), ("click", 80, not sham)]
        path = night(data, blind=True, cues=cues, gates=[("deep", 60, "sham" if sham else "open")])
        export(data, tmp_path / str(sham), *options)
        exports.append(contents(tmp_path / str(sham)))
        assert stored_record(path).blind
        path.unlink()
    assert exports[0] == exports[1]


def test_unblinding_is_recorded_but_not_for_a_refused_folder(data, root, tmp_path):
    path = night(data, blind=True)
    assert "no BIDS" in refusal("export", "--unblind", "--bids", tmp_path, "--data-dir", data)
    assert stored_record(path).blind
    (signals,) = export(data, root, "--unblind").values()
    assert "Cue sham" in beside(signals, "events.tsv").read_text()
    assert stored_record(path).unblindings


def test_an_anonymous_data_set_has_no_name_date_or_free_text(tmp_path, data, root):
    unblind(night(data, blind=True), "annas laptop")
    night(data, 3, channel="Annas left")
    night(data, 4, None)
    import_headband(tmp_path, data)
    files = export(data, root, "--anonymize")
    this_year = datetime.now().year
    secret = json.loads((data / "bids-key.json").read_text())["secret"]
    telling = rf"anna|imported|(2025|2026|{this_year})-|-(MAR|DEC)-|\d\.(03\.25|12\.26)|{secret}"
    for name, content in contents(root).items():
        assert not re.search(telling.encode(), name.encode() + content, re.IGNORECASE), name
    starts = [in_mne(file).info["meas_date"] for file in files.values()]
    assert all(1910 <= start.year < 1925 for start in starts)
    assert starts[2] - starts[1] == timedelta(days=3)
    texts = set(in_mne(list(files.values())[1]).annotations.description)
    assert {"Lights off", "Lights on", "Cue sham: cue1", "Gate open: gate1"} <= texts
    assert len(table(root / "participants.tsv")) == 2
    assert (data / "bids-key.json").stat().st_mode & 0o077 == 0


def test_a_night_without_a_date_does_not_give_the_shift_away(tmp_path, data, root):
    import_headband(tmp_path, data, start="01.01.8500.00.00")
    night(data)
    export(data, root, "--anonymize")
    undated, dated = (table(path)[0]["acq_time"] for path in sorted(root.rglob("*scans.tsv")))
    assert undated == "n/a" and re.fullmatch(r"191\d-\d\d-\d\dT22:50:00.250", dated)


@pytest.mark.parametrize("options", [[], ["--anonymize"]], ids=["named", "anonymous"])
def test_exporting_again_changes_nothing_and_a_new_night_is_added(data, root, options):
    night(data, 1)
    (first,) = export(data, root, *options).values()
    before = contents(root)
    export(data, root, *options)
    assert contents(root) == before
    (second,) = export(data, root, night(data), *options).values()
    assert second.parts[-4:-2] == (first.parts[-4], "ses-002")
    assert before.items() <= contents(root).items()


def test_exports_at_the_same_time_give_each_night_a_session_of_its_own(data, root):
    nights = [night(data, day) for day in range(4)]
    with ThreadPoolExecutor(4) as pool:
        written = pool.map(lambda path: dict(export_bids([path], root))[path.stem], nights)
    assert len(set(written)) == 4


def test_what_the_user_added_survives_a_night_that_is_written_again(data, root):
    path = night(data)
    (signals,) = export(data, root).values()
    sidecar, own = beside(signals, "eeg.json"), {"PowerLineFrequency": 50, "Manufacturer": "Us"}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | own))
    (root / "participants.tsv").write_text("participant_id\tage\r\nsub-AnnaM\t31\r\n")
    (root / "README").write_text("Ours")
    add_note(path, "Later", 20)
    night(data, 1, "Bo")
    export(data, root)
    assert own.items() <= json.loads(sidecar.read_text()).items()
    assert "Note: Later" in beside(signals, "events.tsv").read_text()
    assert [list(row.values()) for row in table(root / "participants.tsv")] == [
        ["sub-AnnaM", "31"],
        ["sub-Bo", "n/a"],
    ]
    assert (root / "README").read_text() == "Ours"


def test_participants_that_r_or_a_spreadsheet_saved_keep_their_cells(data, root):
    night(data)
    export(data, root)
    saved = '"participant_id"\t note \t\n"sub-AnnaM"\t"woke\nat ""3""\ta.m."\t\n'
    (root / "participants.tsv").write_text(saved)
    night(data, 1, "Bo")
    export(data, root)
    assert (root / "participants.tsv").read_text() == (
        'participant_id\tnote\nsub-AnnaM\t"woke\nat ""3""\ta.m."\nsub-Bo\tn/a\n'
    )


def test_a_quote_that_is_left_open_swallows_no_participant(data, root):
    night(data)
    export(data, root)
    (root / "participants.tsv").write_text('participant_id\tnote\nsub-AnnaM\t"woke\nsub-Bo\tno\n')
    assert "begins with a quote" in refusal("export", "--bids", root, "--data-dir", data)


def test_a_night_moves_to_the_sleeper_that_it_is_given(data, root, caplog):
    path = night(data, sleeper=None)
    export(data, root)
    assert "one subject for each bed: annas-room" in caplog.text
    apply_edit(path, SetSleeper(sleeper="Bo"))
    export(data, root)
    assert [path.name for path in root.glob("sub-*")] == ["sub-Bo"]
    assert table(root / "participants.tsv") == [{"participant_id": "sub-Bo"}]


def test_sleepers_whose_names_differ_only_in_what_bids_forbids_stay_apart(data, root):
    for day, sleeper in enumerate(["S-07", "S07", "s07", "../..", "S-07"]):
        export(data, root, night(data, day, sleeper))
    sessions = sorted(str(path.relative_to(root)) for path in root.glob("sub-*/ses-*"))
    assert sessions == [
        "sub-S07/ses-001",
        "sub-S07/ses-002",
        "sub-S07x2/ses-001",
        "sub-s07x3/ses-001",
        "sub-x/ses-001",
    ]


@pytest.mark.parametrize("anonymous_first", [False, True])
def test_named_and_anonymous_nights_are_never_mixed(data, root, anonymous_first):
    night(data)
    export(data, root, *["--anonymize"] * anonymous_first)
    before, other = contents(root), ["--anonymize"] * (not anonymous_first)
    assert "true names" in refusal("export", *other, "--bids", root, "--data-dir", data)
    assert contents(root) == before


def test_a_sleeper_is_chosen_and_a_damaged_night_stops_no_other(data, root, caplog):
    night(data)
    night(data, 2, None, simulated=True)
    wanted = night(data, 1, "Bo")
    assert list(export(data, root, "--sleeper", "Bo")) == [wanted.stem]
    (data / "2020-01-01T2200-bed2.sqlite").write_text("rubble" * 100)
    assert len(export(data, root, status=2)) == 2
    assert "2020-01-01T2200-bed2 failed" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sleeper", "Cy", "--bids", "b"], "Its sleepers are: Anna M"),
        (["latest", "--sleeper", "Cy", "--bids", "b"], 'not a night of "Cy"'),
        (["latest", "n.edf", "--anonymize"], "Add --bids"),
        (["latest", "n.edf", "--bids", "b"], 'no night "n.edf"'),
        (["latest"], "a night and a file"),
        (["--anonymize", "--bids", "."], "would then hold the true names"),
    ],
)
def test_a_mistake_is_refused_and_writes_nothing(tmp_path, data, monkeypatch, arguments, message):
    night(data)
    monkeypatch.chdir(tmp_path)
    assert message in refusal("export", *arguments, "--data-dir", data)
    assert list(tmp_path.iterdir()) == [data]
