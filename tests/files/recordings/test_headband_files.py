"""OpenMuse's files and a ZMax's folders."""

import contextlib
import gzip
import json
import threading
from datetime import UTC, datetime

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage.base.errors import InputError
from streamstage.files.recordings import open_recording
from streamstage.sources import arrivals, make_source
from tests.commands import invoke, refusal, rows_of
from tests.edf_files import write_edf
from tests.processes import free_port, wait_for
from tests.sources.bench import take_rows

LEFT = simulate_eeg(["W", "N3", "N3"], seed=2, rate=256)
RIGHT = simulate_eeg(["N3", "W", "W"], seed=3, rate=256)


def test_a_real_openmuse_file_is_scored_with_its_gap(shared):
    path = shared / "devices/athena-optics4.txt.gz"
    recording = open_recording(path)
    assert [one.label for one in recording.channels] == ["TP9", "AF7", "AF8", "TP10"]
    assert recording.start.astimezone(UTC).date() == datetime(2025, 10, 11).date()
    qualities = [row["quality"] for row in rows_of(invoke("score", path).stdout)]
    assert [quality == "gap" for quality in qualities] == [0, 0, 0, 1, 1, 1, 0, 0]
    assert len(rows_of(invoke("features", path).stdout)) == 8


def test_a_recording_of_the_athena_of_2026_is_whole_and_lines_cut_out_keep_its_length(
    shared, tmp_path, caplog
):
    path = shared / "devices/athena-firmware-2026.txt.gz"
    blocks = list(open_recording(path).blocks([0]))
    assert sum(len(one.samples) for one in blocks) == 7088
    assert not any(one.missing for one in blocks)
    lines = gzip.decompress(path.read_bytes()).splitlines()
    (path := tmp_path / "night.txt").write_bytes(b"\n".join(lines[:300] + lines[700:]))
    assert sum(one.missing + len(one.samples) for one in open_recording(path).blocks([0])) == 7088
    assert "damaged" not in caplog.text


def test_a_damaged_openmuse_line_is_lost_and_a_folder_is_searched(shared, tmp_path, caplog):
    lines = gzip.decompress((shared / "devices/athena-p21.txt.gz").read_bytes()).splitlines()
    lines[100], lines[-1] = lines[100][:-7], lines[-1][:50]
    (path := tmp_path / "night.txt").write_bytes(b"\r\n".join(lines))
    first, second, *_ = list(open_recording(path).blocks([0]))
    assert 0 < second.missing <= 28 and not first.missing
    assert "2 damaged lines" in caplog.text
    assert len(rows_of(invoke("score", tmp_path).stdout)) == 2


def test_notifications_without_eeg_are_refused(tmp_path):
    line = "2025-09-25T08:02:13+00:00\t273e0001-4c4d-454d-96be-f03bac821358\t017b\n"
    (path := tmp_path / "a.txt").write_text(line)
    assert "no EEG of a Muse S Athena" in refusal("score", path)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "nights" / "2026.12.20").mkdir(parents=True)
    for label, samples in {"EEG L": LEFT, "EEG R": RIGHT[:-256], "BATT": LEFT, "dX": LEFT}.items():
        write_edf(folder / f"{label}.edf", {label: samples}, 256)
    return folder


def test_a_zmax_folder_is_one_recording_with_both_channels(folder, monkeypatch):
    recording = open_recording(folder)
    rows = np.vstack([block.samples for block in recording.blocks([0, 1])])
    assert [one.label for one in recording.channels] == ["EEG L", "EEG R"]
    np.testing.assert_allclose(rows.T, [LEFT, [*RIGHT[:-256], *[np.nan] * 256]], atol=0.02)
    monkeypatch.chdir(folder)
    for label in "EEG L", "EEG R":
        own = invoke("score", f"{label}.edf").stdout
        assert invoke("score", ".", "--channel", label).stdout == own
    assert json.loads(invoke("report", folder, "--json").stdout)


def test_a_cohort_has_one_output_for_a_zmax_folder_and_notices_its_change(folder, tmp_path):
    (folder / "hypnogram.csv").write_text("onset,duration,stage\n0,30,W\n30,60,N3\n")
    assert [row["stage"] for row in rows_of(invoke("features", folder, "--paired").stdout)] == [
        "W",
        "N3",
        "N3",
    ]
    outputs = []
    for samples in LEFT, RIGHT:
        for label in "EEG L", "EEG R":
            write_edf(folder / f"{label}.edf", {label: samples}, 256)
        invoke("score", folder.parent, "--out", tmp_path / "out")
        (output,) = (tmp_path / "out").rglob("*.csv")
        outputs.append(output.read_text())
    assert output.name.startswith("2026.12.20.")
    assert outputs[0] != outputs[1]


def test_files_of_two_nights_are_not_one_recording(folder):
    write_edf(folder / "EEG R.edf", {"EEG R": RIGHT}, 256, start="21.12.2622.30.00")
    with pytest.raises(InputError, match="not one recording"):
        open_recording(folder)


@pytest.mark.parametrize("kind", ["osc", "zmax"])
def test_replay_sends_a_recording_as_a_phone_or_hdserver_would(kind, tmp_path, monkeypatch):
    from streamstage.cli import replay

    monkeypatch.setattr(arrivals, "_TOLERANCE", 1e9)
    monkeypatch.setattr(replay, "until_interrupted", contextlib.nullcontext)
    sent, address = LEFT[:1024] - LEFT[:1024].mean(), f"{kind}:{free_port()}"
    arguments = [str(write_edf(tmp_path / "a.bdf", sent, 256)), "--to", address, "--speed", "50"]
    player = threading.Thread(
        target=replay.command.main, args=[arguments], kwargs={"standalone_mode": False}
    )
    with contextlib.closing(make_source(address, rate=256)) as source:
        assert source.connect() is None
        player.start()
        lead = wait_for(source.connect).leads[0]
        np.testing.assert_allclose(lead.extract(take_rows(source, 1024)), sent, atol=0.04)
    player.join()
