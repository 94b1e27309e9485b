"""Nights that the released daemon stored are listed, reported, exported and continued."""

import contextlib
import hashlib
import html
import json
import math
import re
import shutil
import sqlite3
import urllib.request
from types import SimpleNamespace

import edfio
import numpy as np
import pytest
import zmq

from replay.simulator import simulate_night
from tests.commands import invoke
from tests.edf_files import write_edf
from tests.processes import free_port, started, wait_for
from tests.released.live import (
    CLASSES,
    EPOCH,
    LABELS,
    Headband,
    heard,
    loopback,
    of_kind,
    until,
    until_connected,
)
from tests.released.release import assert_kept
from tests.wire import plain_socket

GAP = (4.5, 6)
KILLED_AT, BACK_AT = 56.5, 58
EPOCHS = 62
NOTE = "Took a pill"
SETTINGS = f"""
keep_awake = false

[[gate]]
name = "any"
stages = {list(CLASSES)}
"""
BEDS = ("killed", "ended")
EXPORTS = {"edf": edfio.read_edf, "bdf": edfio.read_bdf}


def add_note(web, night):
    request = urllib.request.Request(
        f"http://{web}/api/beds/killed/notes",
        json.dumps({"night": night, "text": NOTE}).encode(),
        {"Content-Type": "application/json"},
    )
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60).close()


def samples_on_disk(path):
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as night:
        return night.execute("SELECT max(position + count) FROM samples").fetchone()[0]


def record_and_kill(release, headband, config, data):
    """A night with a gap, a gate and a note, cut off in mid-epoch. Returns its stage messages."""
    endpoint, web = loopback(), f"127.0.0.1:{free_port()}"
    options = ["--config", config, "--data-dir", data, "--publish", endpoint, "--web", web]
    with (
        release.started("run", headband.source, "--bed", "killed", *options),
        plain_socket(zmq.SUB, endpoint) as subscriber,
    ):
        until_connected(heard(subscriber))
        headband.send(0, GAP[0])
        headband.send(GAP[1], KILLED_AT)
        stages = of_kind("stage", until(heard(subscriber), kind="stage", epoch=int(KILLED_AT) - 1))
        add_note(web, stages[0]["night"])
        (path,) = data.glob("*killed.sqlite")
        wait_for(lambda: samples_on_disk(path) == KILLED_AT * EPOCH)
    wait_for(lambda: headband.send(KILLED_AT, KILLED_AT + 0.01) or not headband.is_heard())
    return stages


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    """A killed and an ended night, and what the release itself makes of them."""
    folder = tmp_path_factory.mktemp("nights")
    data, config, headband = folder / "data", folder / "gate.toml", Headband(EPOCHS)
    config.write_text(SETTINGS)
    recording = write_edf(folder / "night.edf", simulate_night(seed=1, epochs=40)[0])
    options = ["--config", config, "--data-dir", data, "--publish", loopback(), "--no-web"]
    with release.started("run", recording, "--bed", "ended", "--speed", 1e6, *options) as daemon:
        assert daemon.wait() == 0
    stages = record_and_kill(release, headband, config, data)
    assert list(data.glob("*killed.sqlite-wal")), "a kill leaves the log behind"

    names = {bed: next(data.glob(f"*{bed}.sqlite")).stem for bed in BEDS}
    lines = {"nights": ["nights", "--json"]}
    for bed, name in names.items():
        lines[bed, "html"], lines[bed, "json"] = ["report", name], ["report", name, "--json"]
        lines |= {(bed, kind): ["export", name, folder / f"{bed}.{kind}"] for kind in EXPORTS}
    copy = shutil.copytree(data, folder / "copy")
    printed = release.commands({key: [*line, "--data-dir", copy] for key, line in lines.items()})
    return SimpleNamespace(
        folder=folder, config=config, headband=headband, names=names, stages=stages, printed=printed
    )


@pytest.fixture
def data(stored, tmp_path):
    """The folder as the released daemon left it."""
    return shutil.copytree(stored.folder / "data", tmp_path / "data")


def test_released_nights_are_listed_as_they_were(stored, data):
    released = json.loads(stored.printed["nights"])
    assert {night["bed"]: night["epochs"] for night in released} == {"killed": 56, "ended": 40}
    today = json.loads(invoke("nights", "--json", "--data-dir", data).stdout)
    for night in released:
        night["path"] = str(data / f"{night['night']}.sqlite")
    for night in released + today:
        # A killed night passes for running until some seconds have gone by.
        night["state"] = night["state"].replace("running", "stopped")
    assert_kept(released, today)
    table = invoke("nights", "--data-dir", data).stdout
    assert all(name in table for name in stored.names.values())


@pytest.mark.parametrize("bed", BEDS)
def test_the_json_report_keeps_every_released_field_and_its_value(stored, data, bed):
    released = json.loads(stored.printed[bed, "json"])
    assert released["gates"]["any"]
    assert [note["text"] for note in released["notes"]] == [NOTE] * (bed == "killed")
    today = invoke("report", stored.names[bed], "--json", "--data-dir", data).stdout
    assert_kept(released, json.loads(today))


def entries(page):
    """The words of each table row, headline figure and note."""
    found = re.findall(r"<(?:tr|dt|li)\b[^>]*>(.*?)</(?:tr|dd|li)>", page, re.DOTALL)
    return [html.unescape(re.sub(r"<[^>]*>", " ", entry)).split() for entry in found]


@pytest.mark.parametrize("bed", BEDS)
def test_the_html_report_keeps_every_released_figure(stored, data, bed):
    released = entries(stored.printed[bed, "html"])
    assert any(entry[:2] == ["Total", "sleep"] for entry in released)
    today = entries(invoke("report", stored.names[bed], "--data-dir", data).stdout)
    assert not [old for old in released if not any(new[: len(old)] == old for new in today)]


@pytest.mark.parametrize("kind", EXPORTS)
@pytest.mark.parametrize("bed", BEDS)
def test_an_export_begins_with_the_released_signal_and_keeps_its_annotations(
    stored, data, tmp_path, bed, kind
):
    invoke("export", stored.names[bed], tmp_path / f"today.{kind}", "--data-dir", data)
    released = EXPORTS[kind](stored.folder / f"{bed}.{kind}")
    today = EXPORTS[kind](tmp_path / f"today.{kind}")
    (old,), new = released.signals, today.signals[0]
    for field in ("label", "sampling_frequency", "physical_dimension"):
        assert getattr(new, field) == getattr(old, field)
    np.testing.assert_array_equal(new.data[: len(old.data)], old.data)
    latest = max(mark.onset for mark in released.annotations)  # which MNE dropped, if it was late
    assert today.duration == max(released.duration, math.ceil(latest))
    assert today.startdatetime.replace(microsecond=0) == released.startdatetime
    assert released.annotations
    assert set(released.annotations) <= set(today.annotations)


def contents(folder):
    """All but SQLite's index in shared memory, which any reader of a log rebuilds."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name[-4:] != "-shm")
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def test_reading_changes_no_file_of_a_released_night(stored, data, tmp_path):
    before = contents(data)
    invoke("nights", "--data-dir", data)
    for bed, name in stored.names.items():
        invoke("report", name, "--data-dir", data)
        invoke("export", name, tmp_path / f"{bed}.bdf", "--data-dir", data)
    assert contents(data) == before


@pytest.mark.parametrize("bed", BEDS)
def test_an_edit_upgrades_a_released_night_and_loses_nothing(stored, data, bed):
    night = ["nights", stored.names[bed], "--json", "--data-dir", data]
    before = json.loads(invoke(*night).stdout)
    after = json.loads(invoke(*night, "--set-sleeper", "S07").stdout)
    assert after | {"state": ""} == before | {"state": "", "sleeper": "S07"}
    report = invoke("report", *night[1:]).stdout
    assert_kept(json.loads(stored.printed[bed, "json"]), json.loads(report))


def test_todays_daemon_continues_the_night_of_a_killed_released_one(stored, data, tmp_path):
    name, headband, endpoint = stored.names["killed"], stored.headband, loopback()
    options = ["--config", stored.config, "--data-dir", data, "--publish", endpoint, "--no-web"]
    with (
        started("run", headband.source, "--bed", "killed", *options) as daemon,
        plain_socket(zmq.SUB, endpoint) as subscriber,
    ):
        until(heard(subscriber), kind="status")
        wait_for(headband.is_heard)
        headband.send(BACK_AT, EPOCHS)
        later = of_kind("stage", until(heard(subscriber), kind="stage"))
        assert (later[0]["night"], later[0]["epoch"]) == (name, int(KILLED_AT))
        later += of_kind("stage", until(heard(subscriber), kind="stage", epoch=EPOCHS - 1))
        daemon.terminate()
        assert daemon.wait(60) == 0
    assert [one["seq"] for one in stored.stages + later] == list(range(EPOCHS))
    assert [one["quality"] for one in later[:2]] == ["gap", "gap"]
    assert all(one["stage"] for one in later[2:])

    nights = json.loads(invoke("nights", "--json", "--data-dir", data).stdout)
    assert {one["night"]: one["epochs"] for one in nights} == {
        name: EPOCHS,
        stored.names["ended"]: 40,
    }
    released = json.loads(stored.printed["killed", "json"])
    report = json.loads(invoke("report", name, "--json", "--data-dir", data).stdout)
    assert_kept(released["epochs"], report["epochs"][: int(KILLED_AT)])
    assert_kept(released["notes"], report["notes"])
    assert [one["probabilities"] for one in report["epochs"]] == [
        one["probabilities"] for one in stored.stages + later
    ]

    invoke("export", name, tmp_path / "whole.bdf", "--data-dir", data)
    lead = edfio.read_bdf(tmp_path / "whole.bdf").signals[0]
    assert lead.label == edfio.read_bdf(stored.folder / "killed.bdf").signals[0].label
    electrodes = dict(zip(LABELS, headband.samples.T, strict=True))
    active, _, reference = released["night"]["channel"].partition("-")
    sent = electrodes[active] - electrodes.get(reference, 0)
    arrived = np.concatenate(
        [
            np.arange(round(start * EPOCH), round(end * EPOCH))
            for start, end in ((0, GAP[0]), (GAP[1], KILLED_AT), (BACK_AT, EPOCHS))
        ]
    )
    assert len(lead.data) == len(sent)
    np.testing.assert_allclose(lead.data[arrived], sent[arrived], atol=1e-3)
