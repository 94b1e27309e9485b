"""A fault costs only what it touches. These need a part to be broken from within the process."""

import contextlib
import json
import shutil
import socket
import threading

import numpy as np
import pytest
import zmq

from streamstage import InputError
from streamstage.daemon import service, ward
from streamstage.daemon.bed import status, view, writer
from streamstage.daemon.bed.staging import Staging
from streamstage.model.of_features import FeatureModel
from streamstage.outputs.zeromq import queries
from streamstage.sources.lsl.source import LslSource
from streamstage.store.folder import BedLock
from streamstage.store.reader import list_nights, open_night
from streamstage.store.writer import NightFile
from tests.commands import refusal
from tests.daemon.keeping import stored_channels
from tests.daemon.test_service import SAMPLES
from tests.daemon.test_ward import CUE, GATE, Site
from tests.edf_files import write_edf
from tests.model.networks import averaged
from tests.processes import free_port, wait_for
from tests.pulse import pulse_server
from tests.wire import ask, plain_socket


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@contextlib.contextmanager
def hanging(monkeypatch, owner, method, thread):
    """From its next call on, a method does not return to the thread of this name."""
    entered, released, real = threading.Event(), threading.Event(), getattr(owner, method)

    def hang(*given):
        if threading.current_thread().name == thread:
            entered.set()
            released.wait(240)
        return real(*given)

    monkeypatch.setattr(owner, method, hang)
    try:
        yield entered
    finally:
        released.set()


def stages_of(folder):
    with open_night(folder, "latest") as night:
        return night.record().stages


@pytest.mark.parametrize("part", ["spectrum", "model"])
def test_an_error_in_staging_costs_its_epochs_and_neither_samples_nor_the_night(
    site, monkeypatch, caplog, part
):
    band = site.band("a")
    with site.running("preview = 0\n" + site.bed("a")):
        site.sleep("a", band, 0, 40)
        with monkeypatch.context() as patch:
            if part == "model":
                patch.setattr(FeatureModel, "predict", lambda *_: 1 / 0)
            else:
                patch.setattr("streamstage.pipeline.schedule.display_spectrum", lambda _: 1 / 0)
            site.sleep("a", band, 40, 120)
            wait_for(lambda: "staging_failed" in site.status("a").troubles)
        site.sleep("a", band, 120, 240)
        wait_for(lambda: not site.status("a").troubles)
    assert [night.ended for night in list_nights(site.folder)] == [False]
    staged = [stage.stage is not None for stage in stages_of(site.folder)]
    assert staged == [True, False, False, False, True, True, True, True]
    np.testing.assert_array_equal(stored_channels(site.folder)[:, 0], SAMPLES[:24_000])
    assert caplog.text.count("ZeroDivisionError") == 1


def test_every_query_is_answered_while_the_disk_of_a_cued_bed_hangs(site, monkeypatch):
    monkeypatch.setattr(writer, "PATIENCE", 0.2)
    monkeypatch.setattr(view, "PATIENCE", 0.2)
    bands = {name: site.band(name) for name in "ab"}
    text = site.bed("a") + 'wake = "06:30-07:00"\n' + site.bed("b") + GATE + CUE
    with pulse_server(), site.running(text):
        site.sleep("a", bands["a"], 0, 40)
        with hanging(monkeypatch, NightFile, "write", "writer a") as entered:
            site.sleep("a", bands["a"], 40, 70)
            assert entered.wait(60)
            note = ask(site.query, {"query": "note", "bed": "a", "text": "kept"})
            assert "will be stored" in note["error"]
            paused = ask(site.query, {"query": "pause", "bed": "a"})["status"]
            assert (paused["paused"], paused["night"]) == (True, None)
            assert "status" in ask(site.query, {"query": "alarm", "bed": "a", "action": "dismiss"})
            site.sleep("b", bands["b"], 0, 40)
            wait_for(lambda: site.status("b").epochs == 1)
    with open_night(site.folder, site.night("a").id) as night:
        assert (night.epochs, night.progress.ended) == (2, True)
        assert "kept" in [note.text for note in night.record().notes]


def test_a_query_that_waits_holds_up_only_its_own_client_and_only_until_its_limit(
    site, monkeypatch
):
    old = {"query": "history", "night": "2020-01-01T0000-a"}
    with (
        site.running(site.bed("a")),
        hanging(monkeypatch, queries, "open_night", "query") as entered,
        plain_socket(zmq.DEALER, site.query) as client,
    ):
        for query in (old, {"query": "state"}):
            client.send_json(query)
        assert entered.wait(60)
        assert "beds" in ask(site.query, {"query": "state"})
        first, second = (json.loads(client.recv()) for _ in range(2))
    assert "held up" in first["error"] and "beds" in second


def test_one_bed_that_hangs_alerts_stops_the_watchdogs_feeding_and_takes_no_late_order(
    site, monkeypatch
):
    monkeypatch.setattr(status, "HUNG_SECONDS", 2)
    monkeypatch.setattr(service, "WATCHDOG_SECONDS", 2)
    monkeypatch.setattr(service, "notify_systemd", (told := []).append)
    bands, out = {name: site.band(name) for name in "ab"}, site.folder / "alerts"
    command = json.dumps(["sh", "-c", f'echo "$STREAMSTAGE_BED $STREAMSTAGE_ALERT" >> {out}'])
    alert = f'[alert]\nafter = 0\non = ["bed_hung"]\ncommand = {command}\n'
    with site.running(site.bed("a") + site.bed("b") + alert):
        for name, band in bands.items():
            site.sleep(name, band, 0, 20)
        with hanging(monkeypatch, LslSource, "read", "bed a"):
            wait_for(lambda: out.exists() and "a bed_hung" in out.read_text())
            told.clear()
            assert "nothing was changed" in refusal(
                "bed", "pause", "--bed", "a", "--query", site.query
            )
            site.sleep("b", bands["b"], 20, 40)
            assert ("bed_hung" in site.status("a").troubles, told) == (True, [])
        wait_for(lambda: "WATCHDOG=1" in told)
        assert not site.status("a").paused and not site.status("a").troubles


def test_a_reload_that_cannot_have_a_bed_leaves_every_old_one_running(site):
    write_edf(site.folder / "a.edf", SAMPLES, 100)
    band, others = site.band("b"), [BedLock(site.folder, name) for name in ("a", "c")]
    with site.running('[[bed]]\nname = "a"\nsource = "a.edf"\n' + site.bed("b")):
        site.sleep("b", band, 0, 20)
        for lock in others:
            lock.acquire()
            site.write(site.bed("a") if lock is others[0] else site.bed("c"))
            error = refusal("reload", "--query", site.query)
            assert "Nothing was changed. Another streamstage is recording" in error
            lock.release()
        site.sleep("b", band, 20, 40)
        assert (site.status("a").source.endswith("a.edf"), site.status("b").reconnects) == (True, 0)
    assert not site.night("b").ended


def test_a_reload_that_some_beds_cannot_follow_says_which(site, monkeypatch):
    monkeypatch.setattr(ward, "PATIENCE", 2)
    band, change = site.band("a"), Staging.change

    def failing(staging, resources, *, live):
        return 1 / 0 if resources.bed.name == "b" else change(staging, resources, live=live)

    with site.running(site.bed("a") + site.bed("b")):
        site.sleep("a", band, 0, 20)
        monkeypatch.setattr(Staging, "change", failing)
        site.write(site.bed("a") + site.bed("b") + site.bed("c") + GATE)
        with hanging(monkeypatch, LslSource, "read", "bed a") as entered:
            assert entered.wait(60)
            error = refusal("reload", "--query", site.query)
        assert "Nothing was changed" not in error
        assert "c: added" in error and "a is held up" in error
        assert "b could not take the new settings" in error
        wait_for(lambda: site.daemon.beds["a"].state().gates)


def test_an_alert_command_that_fails_is_a_trouble_until_a_reload(site):
    text = site.bed("a") + '[alert]\nafter = 0\nrepeat = 0\ncommand = ["{}"]\n'
    with site.running(text.format("false")):
        assert "status 1" in wait_for(lambda: site.status("a").troubles.get("alert_failed"))
        site.write(text.format("true"))
        site.tell("reload")
        assert not site.status("a").troubles


def test_a_night_goes_on_without_its_model_its_sounds_its_commands_and_its_page(site):
    model, lamp = averaged(site.folder / "own", "default", "default"), site.folder / "lamp"
    shutil.copy(shutil.which("true"), lamp)
    band, port = site.band("a"), free_port()
    bed = site.bed("a") + f'model = "{model}"\n' + GATE + CUE + f'command = ["{lamp}"]\n'
    text = bed + f'[alert]\ncommand = ["{lamp}"]\n'
    with site.running(text):
        site.sleep("a", band, 0, 40)
    away = model.rename(site.folder / "away"), lamp.rename(site.folder / "lamp.away")
    site.file.write_text(
        site.file.read_text().replace("false\npublish", f'"127.0.0.1:{port}"\npublish')
    )
    with socket.create_server(("127.0.0.1", port)):
        with service.Daemon(site.read(), site.read) as site.daemon:
            site.sleep("a", band, 40, 70)
            assert set(site.status("a").troubles) == {
                *("staging_failed", "cues_stopped", "alert_failed", "output_failed")
            }
            away[0].rename(model), away[1].rename(lamp)
            assert "model" in site.tell("reload")
            site.sleep("a", band, 70, 100)
            wait_for(lambda: set(site.status("a").troubles) == {"output_failed"})
            site.tell("bed", "pause")
        with pytest.raises(InputError, match="in use"), service.Daemon(site.read()):
            pass
    assert [stage.stage is not None for stage in stages_of(site.folder)] == [True, False, True]
    np.testing.assert_array_equal(stored_channels(site.folder)[:, 0], SAMPLES[:10_000])


def test_two_daemons_cannot_record_one_bed_though_its_night_goes_on(site):
    band, other = site.band("a"), Site(site.folder)
    with site.running(site.bed("a")):
        site.sleep("a", band, 0, 20)
        with pytest.raises(InputError, match="Another streamstage"), other.running(site.bed("a")):
            pass


def test_an_alarm_from_the_morning_before_does_not_excuse_a_missing_speaker_at_bedtime(site):
    text = site.bed("a") + 'wake = "06:30-07:00"'
    with pulse_server(), site.running(text):
        wait_for((site.folder / ".a.alarm").exists)
    with pytest.raises(InputError, match="needs to play sound"), site.running(text):
        pass
