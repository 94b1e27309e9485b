import gzip
import json
import shutil
import time
from datetime import datetime

import numpy as np
import pytest

import streamstage
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.config import BedConfig
from streamstage.store.reader import list_nights
from streamstage.study.importing import night
from tests.commands import invoke, refusal
from tests.daemon.keeping import MUSE, several, stored_channels
from tests.edf_files import write_edf
from tests.files.recordings.reading import read_channels
from tests.signals import eeg_like
from tests.store.made_up_nights import make_record, store

MARCH = "06.03.2523.08.18"


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "old" / "more").mkdir(parents=True)
    write_edf(folder.parent / "a.edf", eeg_like(90), start=MARCH)
    write_edf(folder / "b.edf", eeg_like(60, seed=1), start="07.03.2522.00.00")
    return folder.parent


@pytest.fixture
def berlin(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def imported(data, *arguments, status=0):
    invoke("import", "--jobs", 1, *arguments, "--data-dir", data, status=status)
    return [summary.id for summary in list_nights(data)]


def test_a_night_has_its_own_date_every_sample_and_the_stages_of_score(tmp_path, data, berlin):
    signals, marks = dict(zip(MUSE, several(150).T, strict=True)), [(40, 0, "Lights off")]
    onsets = np.arange(150) + 0.25 + 45 * (np.arange(150) >= 60)
    path = write_edf(tmp_path / "a.edf", signals, start=MARCH, annotations=marks, onsets=onsets)
    assert imported(data, path, "--sleeper", "S07", "--high-pass", 1) == [
        "2025-03-06T2308-imported"
    ]
    stored, scored = streamstage.open_night("latest", data), streamstage.score(path, high_pass=1)
    assert stored.started.isoformat() == "2025-03-06T23:08:18.250000+01:00"
    assert (stored.sleeper, stored.front_end.high_pass) == ("S07", 1)
    assert stored.stages == scored.stages and None in stored.stages
    np.testing.assert_array_equal(stored.probabilities, scored.probabilities)
    np.testing.assert_array_equal(stored_channels(data), read_channels(path)[1])
    assert [(note.onset, note.text) for note in stored.notes] == [(39.75, "Lights off")]
    assert json.loads(invoke("nights", "--json", "--data-dir", data).stdout)[0]["state"] == "ended"
    assert "S07" in invoke("report", "latest", "--data-dir", data).stdout


def test_a_recording_is_stored_once_however_it_is_named_or_packed(folder, data, tmp_path):
    shutil.copy(folder / "a.edf", folder / "copy.edf")
    first = imported(data, folder, folder / "a.edf")
    assert first == ["2025-03-06T2308-imported", "2025-03-07T2200-imported"]
    (moved := tmp_path / "moved.edf.gz").write_bytes(gzip.compress((folder / "a.edf").read_bytes()))
    assert imported(data, folder, moved) == first
    invoke("nights", "--delete", first[0], "--yes", "--data-dir", data)
    assert imported(data, folder) == first


def test_importing_again_names_a_sleeper_but_replaces_none(folder, data, caplog):
    for options in ([], ["--sleeper", "S07"], ["--sleeper", "S08"]):
        imported(data, folder / "a.edf", *options)
    assert streamstage.open_night("latest", data).sleeper == "S07"
    assert "stays a night of S07" in caplog.text


def test_processes_share_out_the_names_of_one_minute_and_a_bad_file_stops_none(
    folder, data, caplog
):
    write_edf(folder / "c.edf", eeg_like(30, seed=2), start=MARCH)
    (folder / "bad.edf").write_text("rubble")
    (empty := folder / "empty").mkdir()
    names = imported(data, "absent.edf", empty, folder, "--jobs", 2, status=2)
    assert [name[:17] for name in names[:2]] == ["2025-03-06T2308-i", "2025-03-06T2308_2"]
    assert sorted(summary.epochs for summary in list_nights(data)) == [1, 2, 3]
    assert all(f"{name} failed" in caplog.text for name in ("bad.edf", "absent.edf", "empty"))


def test_an_interrupted_import_leaves_no_half_night(folder, data, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(night, "_journal", interrupt)
        assert imported(data, folder, status=1) == []
    (data / night.SCRATCH / "2025-03-06T2308-imported").mkdir(parents=True)  # as a kill leaves it
    assert imported(data, folder)[0] == "2025-03-06T2308-imported"
    assert not (data / night.SCRATCH).exists()


def test_plain_text_in_a_folder_is_imported_or_named(tmp_path, data, caplog):
    (folder := tmp_path / "old").mkdir()
    rows = "".join(f'"{n / 100}","{x:.2f}"\n' for n, x in enumerate(eeg_like(30)))
    (folder / "plain.csv").write_text(f'"time","Fpz"\n{rows}')
    (folder / "plain.hypnogram.csv").write_text("onset,stage\n0,W\n")
    (folder / "no-rate.csv").write_text("Fpz\n1.5\n2.5\n")
    assert imported(data, folder) == ["1985-01-01T0000-imported"]
    assert "plain.csv has no date" in caplog.text
    assert "Not taken for recordings: no-rate.csv." in caplog.text


def test_start_dates_one_file(folder, data):
    start = ["--start", "2024-02-29 23:10", "--bed", "home"]
    assert "one recording" in refusal("import", folder, *start, "--data-dir", data)
    assert imported(data, folder / "a.edf", *start) == ["2024-02-29T2310-home"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bed", "../up"], "--bed"),
        (["--start", "1900-01-01 23:00"], "1985 to 2084"),
        (["--unit", "furlong"], "furlong"),
        (["--model", "absent"], "absent"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_stored(folder, data, options, message):
    assert message in refusal("import", folder, *options, "--data-dir", data)
    assert not data.exists()


def test_an_old_night_does_not_become_the_latest(folder, data):
    store(data, record := make_record(["N2"], started=datetime(2026, 1, 1).timestamp()))
    imported(data, folder)
    assert streamstage.open_night("latest", data).id == record.info.id


def test_an_export_comes_back_with_its_notes_its_sleeper_and_its_origin(tmp_path, data):
    notes = [
        (5.0, "Größere Bewegung, dann die Elektrode neu geklebt. " * 3 + "Gut"),
        (20, "Lights off."),
        (900, "Lights on"),
    ]
    record = make_record(["N2"] * 2, rate=100.0, notes=notes, simulated=True)
    path = store(tmp_path, record, eeg_like(60))
    invoke("nights", path, "--set-sleeper", "Zoë Ångström")
    invoke("export", path, tmp_path / "n.edf")
    imported(data, tmp_path / "n.edf")
    stored = streamstage.open_night("latest", data)
    assert [(note.onset, note.text) for note in stored.notes] == notes
    assert (stored.sleeper, stored.simulated, len(stored.stages)) == ("Zoë Ångström", True, 2)


def test_run_says_that_it_dates_an_old_file_today(folder, caplog):
    Connection(BedConfig(source=str(folder / "a.edf")), beds=1, refuse=True)
    assert "dated today, though it was recorded on 2025-03-06" in caplog.text
    assert "streamstage import" in caplog.text
