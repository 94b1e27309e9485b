"""Nights of versions 2 and 3 open whole: their channels, cues, edits and blinding."""

import json
import math
import shutil
from datetime import datetime, timedelta
from types import SimpleNamespace

import edfio
import numpy as np
import pytest

import streamstage
from replay.simulator import simulate_eeg
from tests.commands import invoke, rows_of
from tests.edf_files import write_edf
from tests.pulse import pulse_server
from tests.released.live import CLASSES, loopback
from tests.released.programs import calls
from tests.released.release import assert_kept

SCRIPT = ["W", "N2", "N2", "N3", "N3", "N3", "N2"]
SETTINGS = f"""
keep_awake = false
preview = 0

[[gate]]
name = "any"
stages = {list(CLASSES)}
hold = 0

[[cue]]
name = "click"
gate = "any"
on = "interval"
pause = 10
sound = "pink"
sham = 0.5
sham_block = 2
blind = true
"""
EXPORTS = {"edf": edfio.read_edf, "bdf": edfio.read_bdf}
READINGS = {
    "list": "nights --json",
    "one": "nights latest --json",
    "report": "report latest --json",
    "model's report": "report latest --json --stages model",
    "trend": "nights --csv",
    "notes": "nights latest --csv",
}
NIGHTS = ("version 2", "blind", "unblinded")


def run(folder, data):
    """The line that stages two channels, of which twenty seconds of the fifth epoch are missing."""
    signals = {"Fpz": simulate_eeg(SCRIPT), "Oz": simulate_eeg(SCRIPT, seed=1)}
    onsets = [second + 20 * (second >= 120) for second in range(30 * len(SCRIPT))]
    recording = write_edf(folder / "night.edf", signals, onsets=onsets)
    (folder / "run.toml").write_text(SETTINGS)
    places = ["--config", folder / "run.toml", "--data-dir", data, "--publish", loopback()]
    return ["run", recording, "--channel", "Fpz", "--speed", 1e6, "--no-web", *places]


def readings(folder, night, names):
    data = ["--data-dir", folder / night]
    lines = {name: [*READINGS[name].split(), *data] for name in names}
    lines |= {kind: ["export", "latest", folder / f"{night}.{kind}", *data] for kind in EXPORTS}
    return {(night, name): line for name, line in lines.items()}


def edits(data):
    """One of every kind but unblinding, some of them made twice or taken back."""
    early, late = (f"{datetime.now() + timedelta(minutes=n):%F %T}" for n in (1, 3))
    changes = [
        ["--set-sleeper", "S01"],
        ["--set-sleeper", "Zoë 7"],
        ["--add-note", "Lights of", "--at", late],
        ["--add-note", "A mistake", "--at", late],
        ["--add-note", "Took a pill, and drank a glass of water after it", "--at", late],
        ["--edit-note", 1, "--text", "Lights off", "--at", early],
        ["--remove-note", 2],
    ]
    lines = [["nights", "latest", *change, "--data-dir", data] for change in changes]
    reviews = [(0, "W"), (2, "N1"), (5, "REM"), (2, "")]
    return dict(enumerate(lines + [["correct", data, *review] for review in reviews]))


@pytest.fixture(scope="module")
def stored(second, latest, tmp_path_factory):
    """A data folder for each of `NIGHTS`, and what its own release makes of it."""
    folder = tmp_path_factory.mktemp("studies")
    old, blind, unblinded = (folder / night for night in NIGHTS)
    lines = {"store": ["call", "version_2.py", "store", old]}
    printed = second.commands(lines | readings(folder, "version 2", ["list", "report"]))

    lines = {"run": run(folder, blind), **edits(blind)}
    lines["copy"] = ["copy", blind, unblinded]
    lines["unblind"] = ["unblind", "latest", "--data-dir", unblinded]
    for night, stages in (("blind", "model"), ("unblinded", "corrected")):
        lines |= readings(folder, night, READINGS)
        lines[night, "python"] = ["call", "calls.py", "opened", folder / night, stages]
    with pulse_server():
        printed |= latest.commands(lines)
    return SimpleNamespace(folder=folder, lines=lines, printed=printed)


def read(name, data):
    return invoke(*READINGS[name].split(), "--data-dir", data).stdout


def released_report(stored, night):
    return json.loads(stored.printed[night, "report"])


def test_the_released_nights_hold_all_that_is_to_be_kept(stored):
    versions = [next((stored.folder / night).glob("*.sqlite")).read_bytes()[63] for night in NIGHTS]
    assert versions == [2, 3, 3]
    blind, unblinded = (released_report(stored, night) for night in NIGHTS[1:])
    assert {cue["sham"] for cue in blind["cues"]} == {None}
    assert {cue["sham"] for cue in unblinded["cues"]} == {False, True}
    assert unblinded["unblindings"]
    assert unblinded["mean_eeg"]
    assert [note["id"] for note in blind["notes"]] == [1, 3]
    assert [one["epoch"] for one in blind["epochs"] if one["correction"]] == [0, 5]
    assert "gap" in {one["quality"] for one in blind["epochs"]}


@pytest.mark.parametrize("night", NIGHTS)
def test_the_json_of_nights_and_report_keeps_every_field_and_its_value(stored, night):
    for name, line in READINGS.items():
        if "--json" in line and (night, name) in stored.printed:
            today = json.loads(read(name, stored.folder / night))
            assert_kept(json.loads(stored.printed[night, name]), today, name, within=1e-6)


@pytest.mark.parametrize("name", ["trend", "notes"])
def test_the_csv_of_nights_keeps_its_columns_and_their_values(stored, name):
    released, today = stored.printed["blind", name], read(name, stored.folder / "blind")
    assert rows_of(released)
    for old, new in zip(released.splitlines(), today.splitlines(), strict=True):
        assert f"{new},".startswith(f"{old},")  # columns may be added at the end


@pytest.mark.parametrize("kind", EXPORTS)
@pytest.mark.parametrize("night", NIGHTS)
def test_an_export_keeps_its_signals_and_its_texts(stored, tmp_path, night, kind):
    invoke("export", "latest", tmp_path / f"today.{kind}", "--data-dir", stored.folder / night)
    released = EXPORTS[kind](stored.folder / f"{night}.{kind}")
    today = EXPORTS[kind](tmp_path / f"today.{kind}")
    assert len(released.signals) == 2
    for old, new in zip(released.signals, today.signals[:2], strict=True):
        for field in ("label", "sampling_frequency", "physical_dimension"):
            assert getattr(new, field) == getattr(old, field)
        assert (new.transducer_type, new.prefiltering) == (old.transducer_type, old.prefiltering)
        np.testing.assert_array_equal(new.data[: old.data.size], old.data)
    # A sound may begin just after the last sample, and the file is then filled up to hold its mark.
    assert today.duration == max(released.duration, math.ceil(released.annotations[-1].onset))
    ends = [one.onset for one in today.annotations if one.text == "End of signal"]
    assert ends == [released.duration] * (today.duration > released.duration)
    assert today.startdatetime.replace(microsecond=0) == released.startdatetime
    assert today.patient.code == released.patient.code
    assert released.annotations
    assert set(released.annotations) <= set(today.annotations)
    if night == "blind":
        assert not [one for one in today.annotations if "sham" in one.text.lower()]


@pytest.mark.parametrize("night", NIGHTS[1:])
def test_open_night_returns_what_it_did(stored, night):
    released = dict(stored.printed[night, "python"])
    today = calls.opened(*stored.lines[night, "python"][3:])
    assert set(released.pop("marks")) <= set(today["marks"])
    assert_kept(released, today, within=1e-6)


@pytest.mark.parametrize("way", ["unblind", "report --unblind", "open_night"])
def test_unblinding_a_released_night_reveals_the_same_shams(stored, tmp_path, way):
    data = shutil.copytree(stored.folder / "blind", tmp_path / "data")
    if way == "open_night":
        streamstage.open_night("latest", data, unblind=True)
    else:
        invoke(*way.split(), "latest", "--data-dir", data)
    released, today = released_report(stored, "unblinded"), json.loads(read("report", data))
    assert len(today["unblindings"]) == len(released.pop("unblindings"))
    assert_kept(released, today, within=1e-6)


@pytest.mark.parametrize("night", NIGHTS)
def test_a_new_edit_of_a_released_night_loses_nothing(stored, tmp_path, night):
    data = shutil.copytree(stored.folder / night, tmp_path / "data")
    before = streamstage.open_night("latest", data).samples()
    invoke("nights", "latest", "--set-sleeper", "S08", "--data-dir", data)
    released, today = released_report(stored, night), json.loads(read("report", data))
    released["night"]["sleeper"] = "S08"
    assert_kept(released, today, within=1e-6)
    np.testing.assert_array_equal(streamstage.open_night("latest", data).samples(), before)


def test_reading_changes_no_released_night(stored, tmp_path):
    for night in NIGHTS:
        (path,) = shutil.copytree(stored.folder / night, tmp_path / night).glob("*.sqlite")
        before = path.read_bytes()
        for name in READINGS:
            read(name, path.parent)
        streamstage.open_night(path).samples()
        assert path.read_bytes() == before
