"""The routes of nights, stored or running, and `streamstage view`."""

import csv
import re
import socket
import subprocess
import sys
import tempfile
import time
from types import SimpleNamespace
from urllib.parse import quote

import edfio
import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.cli import view
from streamstage.outputs.page.epoch import band_passed
from streamstage.store.edits import apply_edit
from streamstage.store.record import Correct, SetSleeper, Unblind
from streamstage.store.rows import Progress, SampleRow
from tests.outputs.page.asking import ask, get
from tests.outputs.page.beds import ScriptedBed
from tests.processes import wait_for
from tests.store.made_up_nights import make_record, recorder_of, rows_of, store, stored_record

ID = "2026-12-19T2250-bed1"
NIGHT = f"/api/nights/{ID}"
STAGES = ["W", "N2", "N3"]


def wave(hertz, rate=256, seconds=90):
    return np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate)


@pytest.mark.parametrize("rate", [100.0, 249.7, 1000.0])
@pytest.mark.parametrize("epoch", [0, 1, 2])
def test_an_epoch_keeps_its_waves_in_size_and_time_and_loses_its_offset(
    serve, tmp_path, rate, epoch
):
    eeg = 40 * wave(1.3, rate) + 10 * wave(13, rate)
    store(tmp_path, make_record(STAGES, rate=rate), eeg + np.linspace(8000, 8300, len(eeg)))
    shown = get(serve(), f"{NIGHT}/epochs/{epoch}")
    times = 30 * epoch + shown["step"] * np.arange(len(shown["values"]))
    inner = (times > 2) & (times < 88)
    assert (shown["unit"], times[-1]) == ("uV", pytest.approx(30 * epoch + 30, abs=0.02))
    expected = np.interp(times, np.arange(len(eeg)) / rate, eeg)
    np.testing.assert_allclose(np.array(shown["values"])[inner], expected[inner], atol=2)


def test_hum_is_taken_out_and_missing_samples_stay_missing():
    samples = 500 * wave(50) + 500 * wave(60) + 800
    samples[100:200], samples[300] = np.nan, np.inf
    shown = band_passed(samples, 256)
    assert np.flatnonzero(np.isnan(shown)).tolist() == [*range(100, 200), 300]
    assert np.abs(shown[2560:-2560]).max() < 3
    assert np.isnan(band_passed(np.full(9, np.nan), 256)).all()


def test_each_lead_and_each_channel_can_be_looked_at_in_microvolts(serve, tmp_path):
    record = make_record(STAGES)
    channels = [("AF7", "mV"), ("TP10", "uV"), ("AUX", "")]
    montage = Montage(tuple(Channel(name, 256.0, unit) for name, unit in channels), ((0, 1),))
    rows, recorder = rows_of(record), recorder_of(tmp_path, record.info)
    rows.samples = [SampleRow(0, np.outer(wave(4), [0.05, 20, 7]), 0.0, 0, montage)]
    recorder.add(rows)
    recorder.flush(Progress(ended=True))
    recorder.close()
    server = serve()
    for label, unit, peak in [("", "uV", 30), ("AF7", "uV", 50), ("AUX", "", 7)]:
        shown = get(server, f"{NIGHT}/epochs/1?signal={label}")
        assert (shown["unit"], max(shown["values"])) == (unit, pytest.approx(peak, rel=0.01))
    assert shown["labels"] == ["AF7-TP10", "AF7", "TP10", "AUX"]


def test_a_correction_counts_in_the_statistics_and_leaves_the_models_stage(serve, tmp_path):
    store(tmp_path, make_record(STAGES))
    server = serve()
    ask(server, f"{NIGHT}/edit", {"type": "correct", "epoch": 1, "stage": "W"})
    night, (listed,) = get(server, NIGHT), get(server, "/api/nights")
    assert (night["epochs"][1]["stage"], night["page"]["corrections"]) == ("N2", {"1": "W"})
    assert night["statistics"]["total_sleep_minutes"] == listed["total_sleep_minutes"] == 0.5


def test_a_running_night_is_changed_through_its_bed_and_is_not_deleted(serve, tmp_path):
    bed = ScriptedBed(id=ID)
    path, server = store(tmp_path, bed.night), serve(bed)
    for night in (NIGHT, f"{NIGHT}.sqlite"):
        ask(server, f"{night}/edit", {"type": "correct", "epoch": 1, "stage": "N3"})
        assert ask(server, f"{night}/delete", {}).status == 409
    assert ask(server, f"{NIGHT}/notes", {"text": "Cough", "onset": 45}).status == 200
    assert bed.edits[:2] == [Correct(epoch=1, stage="N3")] * 2
    assert [note.onset for note in bed.night.notes] == [45]
    assert (stored_record(path).corrections, stored_record(path).notes) == ({}, [])


def test_a_night_that_has_lain_on_its_bed_all_day_still_takes_a_backdated_note(serve):
    bed = ScriptedBed(id=ID, started=time.time() - 86_400)
    bed.now = 86_400
    assert ask(serve(bed), f"{NIGHT}/notes", {"text": "Lights on", "onset": 80}).status == 200
    assert [note.onset for note in bed.night.notes] == [80]


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        (f"{NIGHT}/edit", {"type": "correct", "epoch": 3, "stage": "W"}, "no epoch 3"),
        (f"{NIGHT}/edit", {"type": "correct", "epoch": 0, "stage": "S4"}, "W, N1"),
        (f"{NIGHT}/edit", {"type": "unblind", "time": "", "by": "somebody"}, "cannot be read"),
        (f"{NIGHT}/edit", {"type": "remove_note", "id": 7}, "no note 7"),
        (f"{NIGHT}/notes", {"text": "Early", "onset": -600}, "outside the night"),
        (f"{NIGHT}/unblind", {}, "not blind"),
        (f"{NIGHT}/epochs/3", None, "not on disk"),
        (f"{NIGHT}/epochs/-1", None, "a whole number"),
        (f"{NIGHT}/export.edf", None, "no samples"),
        ("/api/nights/latest/delete", {}, "no night"),
        (f"/api/nights/..%2F{ID}/delete", {}, "no night"),
    ],
)
def test_what_a_night_does_not_allow_is_refused_in_words(serve, tmp_path, path, body, words):
    file = store(tmp_path, make_record(STAGES))
    before = file.read_bytes()
    response = ask(serve(), path, body)
    assert (response.status, file.read_bytes()) == (400, before)
    assert words in response.content.decode()


def test_the_export_is_a_download_that_leaves_no_copy_behind(serve, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    name = "2026-12-19T2250-Bett ü"
    store(tmp_path, make_record(STAGES, id=name), 50 * wave(2))
    response = ask(serve(), f"/api/nights/{quote(name)}/export.edf")
    assert response.getheader("Content-Disposition").endswith(f"''{quote(name)}.edf")
    exported = edfio.read_edf(response.content).signals[0].data
    np.testing.assert_allclose(exported, 50 * wave(2), atol=0.01)
    wait_for(lambda: not list(tmp_path.glob("streamstage-*")))


def test_the_trend_is_written_for_one_sleeper_or_bed(serve, tmp_path):
    for day, bed, sleeper in [(1, "a", "=1+1"), (2, "b", "=1+1"), (3, "a", "s2")]:
        path = store(tmp_path, make_record(STAGES, id=f"2026-12-0{day}T2250-{bed}", bed=bed))
        apply_edit(path, SetSleeper(sleeper=sleeper))
    server = serve()

    def days(query):
        text = ask(server, f"/api/trend.csv?{query}").content.decode()
        return [row["night"][9] for row in csv.DictReader(text.splitlines())]

    assert (days(""), days("bed=a")) == (["1", "2", "3"], ["1", "3"])
    assert [night["id"][9] for night in get(server, "/api/trend?bed=a&weeks=4")] == ["1", "3"]
    assert ask(server, "/api/trend.csv?weeks=-1").status == 400
    assert (days("sleeper=%3D1%2B1"), days("sleeper=s2&bed=b")) == (["1", "2"], [])


@pytest.mark.parametrize("running", [True, False])
def test_no_route_tells_real_from_sham_until_the_night_is_unblinded(serve, tmp_path, running):
    def study(sham):
        gates = [("deep", 30, "sham" if sham else "open")]
        cues = [("click", 40, sham), ("click", 50, sham)]
        bed = ScriptedBed(id=ID, gates=gates, cues=cues, blind=True)
        bed.status = {"samples": 1}
        if not sham:
            bed.renewal = replace(bed.night.gates[0], seq=9, onset=39.0)
        (folder := tmp_path / str(sham)).mkdir()
        store(folder, bed.night, 50 * wave(1))
        return serve(*[bed] * running, folder=folder)

    paths = [NIGHT, f"/report/{ID}", f"{NIGHT}/export.edf"]
    paths += ["/api/ward", "/api/beds/bed1/night"] * running
    real, sham = study(False), study(True)
    for path in [*paths, "/api/nights", "/api/trend.csv", f"{NIGHT}/epochs/1"]:
        one, other = ask(real, path), ask(sham, path)
        assert (one.status, one.content) == (200, other.content), path

    assert ask(sham, f"{NIGHT}/unblind", {}).status == 200
    shown = get(sham, NIGHT)["page"]
    assert (shown["blind"], shown["cues"][0]["shams"]) == (False, [40, 50])
    assert shown["unblindings"][0]["by"] == "a viewer at 127.0.0.1, on the page"
    for bed in get(sham, "/api/ward")["beds"]:
        assert bed["gates"][0]["sham"] and bed["cue"]["sham"]


def test_the_ward_shows_an_unblinding_from_elsewhere_without_waiting_for_an_epoch(serve):
    bed = ScriptedBed(cues=[("click", 40, True)], blind=True)
    server = serve(bed)
    assert not get(server, "/api/ward")["beds"][0]["cue"]["sham"]
    bed.edit(Unblind(time="2026-12-20T07:00:00.000Z", by="ada"))
    assert get(server, "/api/ward")["beds"][0]["cue"]["sham"]


def test_serving_the_page_loads_nothing_for_exports_and_reports():
    code = "import sys, streamstage.outputs.page.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    late = {"streamstage.store.export", "streamstage.report.document", "pyedflib", "scipy.signal"}
    assert not late & set(loaded)


def test_view_takes_folder_and_token_from_the_configuration_and_makes_way_for_a_daemon(
    tmp_path, monkeypatch
):
    (tmp_path / "nights").mkdir()
    store(tmp_path / "nights", make_record(STAGES))
    printed, answers = [], []

    def look_and_interrupt(_):
        server = SimpleNamespace(url=re.search(r"http://\S+", printed[0])[0])
        answers.append(ask(server, "/api/nights"))
        answers.append(ask(server, "/api/nights", Authorization="Bearer correct horse"))
        raise KeyboardInterrupt

    monkeypatch.setattr(view.click, "echo", printed.append)
    monkeypatch.setattr(view, "time", SimpleNamespace(sleep=look_and_interrupt))
    with socket.create_server(("127.0.0.1", 0)) as daemon:
        web = f"127.0.0.1:{daemon.getsockname()[1]}"
        config = tmp_path / "ward.toml"
        config.write_text(f'data_dir = "nights"\ntoken = "correct horse"\nweb = "{web}"')
        assert CliRunner().invoke(view.command, ["--config", config]).exit_code == 0
        refused = CliRunner().invoke(view.command, ["--config", config, "--web", web])
    assert [response.status for response in answers] == [401, 200]
    assert ID.encode() in answers[1].content
    assert "in use" in str(refused.exception)


@pytest.mark.parametrize("digits", [30, 4000, 5000, 100_000])
def test_a_huge_number_in_a_request_gets_a_short_refusal(serve, tmp_path, caplog, digits):
    store(tmp_path, make_record(STAGES), wave(10))
    server, huge = serve(), "9" * digits
    edits = (
        '{"type": "correct", "epoch": N, "stage": "W"}',
        '{"type": "remove_note", "id": N}',
        '{"type": "change_note", "id": N, "onset": N}',
    )
    for path, body in (
        (f"{NIGHT}/epochs/{huge}", None),
        (f"/api/nights/{huge}", None),
        (f"/report/{huge}", None),
        (f"{NIGHT}/notes", '{"text": "a", "onset": N}'),
        *((f"{NIGHT}/edit", edit) for edit in edits),
    ):
        response = ask(server, path, body and body.replace("N", huge).encode())
        assert response.status in (400, 404, 413) and len(response.content) < 400, path[:60]
    assert "Traceback" not in caplog.text
