"""A running daemon that is told things: real LSL outlets, sockets, disks and a sound server."""

import contextlib
import json
import os
import pty
import socket
import struct
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
import zmq

import streamstage
from streamstage.base.errors import InputError
from streamstage.daemon import resources
from streamstage.daemon.config import make_config
from streamstage.daemon.service import Daemon
from streamstage.daemon.settings_file import read_settings
from streamstage.loop.gates import ClockWindow
from streamstage.outputs.zeromq.queries import QueryServer
from streamstage.outputs.zeromq.security import Security
from streamstage.store.reader import list_nights, open_night
from tests.commands import invoke, refusal
from tests.daemon.keeping import stored_channels, verdicts
from tests.daemon.test_service import SAMPLES, Headband
from tests.model.networks import averaged
from tests.processes import free_port, started, wait_for
from tests.pulse import pulse_server
from tests.wire import MadeUpBed, ask, plain_socket

GATE = '[[gate]]\nname = "any"\nstages = ["W", "N1", "N2", "N3", "REM"]\nhold = 30\n'
CUE = '[[cue]]\nname = "c"\ngate = "any"\n'


class Site:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.query = f"tcp://127.0.0.1:{self.port + 1}"
        self.file = folder / "ward.toml"

    def bed(self, name, stream=None):
        return f'[[bed]]\nname = "{name}"\nsource = "lsl:{self.port}{stream or name}"\n'

    def band(self, stream):
        return Headband(f"{self.port}{stream}")

    def write(self, text):
        top = f'data_dir = "."\nweb = false\npublish = "127.0.0.1:{self.port}"\n'
        self.file.write_text(f"keep_awake = false\n{top}{text}")

    def read(self):
        return make_config(read_settings(self.file))

    @contextlib.contextmanager
    def running(self, text):
        self.write(text)
        with Daemon(self.read(), self.read) as self.daemon:
            yield self

    def tell(self, *arguments):
        return invoke(*arguments, "--query", self.query).stdout

    def status(self, bed):
        return self.daemon.beds[bed].state().status

    def sleep(self, bed, band, first, last):
        """Push these seconds, once the bed is connected, and wait until it has them all."""
        wait_for(lambda: self.daemon.beds[bed].snapshot.montage)
        before = self.status(bed).samples
        band.push(first, last)
        wait_for(lambda: self.status(bed).samples >= before + 100 * (last - first))

    def night(self, bed):
        return next(night for night in reversed(list_nights(self.folder)) if night.bed == bed)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_reload_adds_removes_and_changes_while_a_bed_loses_no_sample(site):
    bands = {name: site.band(name) for name in ("a", "b", "c", "d")}
    with site.running(site.bed("a") + site.bed("b") + site.bed("c")):
        for name in "abc":
            site.sleep(name, bands[name], 0, 40)
        site.write(site.bed("a") + site.bed("c", "d") + site.bed("new", "b") + GATE + CUE)
        bands["a"].push(40, 50)
        assert site.tell("reload").splitlines() == [
            "b: removed",
            "a: changed gate any, cue c",
            "c: changed source, gate any, cue c",
            "new: added",
        ]
        bands["a"].push(50, 100)
        assert wait_for(lambda: site.daemon.beds["a"].state().cue).decided > 60
        site.sleep("new", bands["b"], 40, 60)
        assert site.status("c").source.endswith("d")
        assert site.status("c").night == site.night("c").id
        assert site.status("a").reconnects == 0
        assert site.tell("reload") == "Nothing has changed.\n"
    assert site.night("b").ended
    np.testing.assert_array_equal(
        stored_channels(site.folder, site.night("a").id)[:, 0], SAMPLES[:10_000]
    )


def test_a_bad_file_changes_nothing_and_says_why(site):
    good = site.bed("a") + GATE
    bad = {
        good + "hold = 1": "not valid TOML",
        site.bed("b") + GATE.replace("N3", "N4"): 'names "N4"',
        site.bed("b") + 'model = "nowhere"': "not a model bundle",
        site.bed("b") + GATE + CUE + 'command = ["no-such-lamp"]': "not a program",
        site.bed("b") + GATE + CUE + 'sound = "pink"': "needs to play sound",
        '[[bed]]\nsource = "missing.edf"': "missing.edf",
        "markers = true\n" + good: "cannot change markers",
    }
    with site.running(good):
        bed = site.daemon.beds["a"]
        before = bed.resources
        for text, cause in bad.items():
            site.write(text)
            error = refusal("reload", "--query", site.query)
            assert "Nothing was changed" in error and cause in error
            assert dict(site.daemon.beds) == {"a": bed} and bed.resources is before
        site.file.unlink()
        assert "ward.toml" in refusal("reload", "--query", site.query)
        site.write(good + site.bed("b"))
        assert site.tell("reload") == "b: added\n"


def test_an_empty_bed_alarms_unless_it_is_paused_and_stays_paused_through_a_restart(site):
    text = site.bed("a") + "[alert]\nafter = 0.1"
    with site.running(text):
        wait_for(lambda: site.status("a").alerts == ("signal_lost",))
        assert site.status("a").state == "waiting"
        site.tell("bed", "pause")
        assert not site.status("a").alerts
    band = site.band("a")
    with site.running(text):
        band.push(0, 20)
        seq = site.status("a").seq
        wait_for(lambda: site.status("a").seq > seq + 1)
        assert (site.status("a").paused, site.status("a").alerts) == (True, ())
        assert not band.outlet.have_consumers()
        site.tell("bed", "sleeper", "=S 01")
        site.tell("bed", "resume")
        site.sleep("a", band, 20, 40)
        assert site.status("a").sleeper == "=S 01"
        site.tell("bed", "pause")
        assert (site.status("a").night, site.status("a").sleeper) == (None, None)
    with open_night(site.folder, site.night("a").id) as night:
        assert (night.progress.ended, night.record().sleeper) == (True, "=S 01")


def test_a_note_lies_at_its_true_time_from_the_command_python_or_the_socket(site):
    band = site.band("a")
    with site.running(site.bed("a")):
        assert "No night has begun" in refusal("note", "early", "--query", site.query)
        site.sleep("a", band, 0, 100)
        bed = site.daemon.beds["a"]
        heard, began = (
            time.time() - time.monotonic() + bed.snapshot.heard,
            bed.snapshot.night.started,
        )
        assert streamstage.note("python", time=began + 90, query=site.query) == pytest.approx(
            90, abs=0.01
        )
        site.tell("note", "typed", "--at", datetime.fromtimestamp(began + 80).isoformat())
        before = time.time()
        now = ask(site.query, {"query": "note", "text": "<b>now</b>"})["note"]["onset"]
        assert before - 0.01 <= heard + now - 100 <= time.time() + 0.5
        for wrong in (
            {"text": ""},
            {"text": "a", "bed": "b"},
            {"text": "a", "time": "1999-01-01T00:00:00Z"},
        ):
            assert "error" in ask(site.query, {"query": "note"} | wrong)
    with open_night(site.folder, "latest") as night:
        notes = {note.text: note.onset for note in night.record().notes}
    assert notes == pytest.approx({"python": 90, "typed": 80, "<b>now</b>": now}, abs=0.01)


def test_a_note_without_a_daemon_is_refused(site, monkeypatch):
    monkeypatch.setattr("streamstage.client.orders._CONNECT_SECONDS", 0.05)
    with pytest.raises(InputError, match="No daemon answers"):
        streamstage.note("a", query=site.query)


def test_a_socket_that_is_open_without_keys_changes_nothing(site, monkeypatch):
    monkeypatch.setattr("streamstage.outputs.zeromq.endpoints.Endpoint.is_local", False)
    server = QueryServer(site.query, Security(insecure=True), {"a": MadeUpBed("a")}, site.folder)
    with contextlib.closing(server):
        assert "beds" in ask(site.query, {"query": "state"})
        for order in ({"query": "reload"}, {"query": "pause"}, {"query": "note", "text": "a"}):
            assert "changes nothing" in ask(site.query, order)["error"]


def test_a_client_of_the_oldest_protocol_changes_nothing(site):
    body = b'{"query": "reload"}'
    with (
        contextlib.closing(QueryServer(site.query, Security(), {}, site.folder)),
        socket.create_connection(("127.0.0.1", site.port + 1), timeout=60) as client,
    ):
        client.sendall(b"\x01\x00" + struct.pack("BB", len(body) + 1, 0) + body)
        answer = b""
        while b"}" not in answer:
            answer += client.recv(1000)
    assert b"ZeroMQ 4 or later" in answer


def test_a_stream_that_sends_during_a_slow_start_loses_nothing(site, monkeypatch):
    band = site.band("a")

    def compile_slowly(*_, **__):
        wait_for(band.outlet.have_consumers)
        band.push(0, 65)

    monkeypatch.setattr(resources, "warm_up", compile_slowly)
    with site.running(site.bed("a")):
        wait_for(lambda: site.status("a").epochs == 2)
    np.testing.assert_array_equal(stored_channels(site.folder)[:, 0], SAMPLES[:6500])


def test_each_bed_sounds_on_its_own_device_and_a_lost_one_is_an_alert(site):
    beds = "".join(f'{site.bed(name)}sound_device = "{name}"\n' for name in ("left", "right"))
    band = site.band("right")
    with pulse_server("left", "right") as server:
        with (
            pytest.raises(InputError, match="left"),
            site.running(
                site.bed("a") + 'sound_device = "nowhere"\n' + GATE + CUE + 'sound = "pink"'
            ),
        ):
            pass
        with (
            server.record("left") as left,
            server.record("right") as right,
            site.running(beds + GATE + CUE + 'sound = "pink"\nvolume = 0.25\nlatency = 0.3'),
        ):
            site.sleep("right", band, 0, 20)
            site.sleep("right", band, 20, 31)
            assert right.wait_for(1)[0].level == pytest.approx(0.25, abs=0.02)
            assert not left.sounds()
            server.unplug("right")
            assert "right" in wait_for(lambda: site.status("right").troubles.get("sound_failed"))
            assert not site.status("left").troubles


def test_an_alarm_rings_with_no_headband_until_it_is_stopped_at_the_terminal(site):
    window = "-".join(f"{datetime.now() - timedelta(minutes=m):%H:%M}" for m in (32, 2))
    start, end = ClockWindow(window, None).next(time.time() - 600)
    (site.folder / ".bed1.alarm").write_text(
        json.dumps({"window": window, "start": start, "end": end})
    )
    options = ["--publish", f"127.0.0.1:{site.port}", "--no-web", "--data-dir", site.folder]
    keys, terminal = pty.openpty()

    def becomes(state):
        while subscriber.recv_multipart()[-1].count(f'"state":"{state}"'.encode()) == 0:
            pass

    with (
        pulse_server() as server,
        server.record() as recorder,
        plain_socket(zmq.SUB, f"tcp://127.0.0.1:{site.port}") as subscriber,
        started("run", f"serial:{site.folder}", "--wake", window, *options, stdin=terminal),
    ):
        becomes("ringing")
        recorder.wait_for(1, ended=False)
        os.write(keys, b"s\n")
        becomes("snoozed")
        assert window[-5:] in site.tell("alarm", "dismiss")
        becomes("set")
        wait_for(lambda: len(recorder.sounds()) == len(recorder.sounds(ended=False)))
    os.close(keys), os.close(terminal)


def test_a_reload_gives_the_night_so_far_to_another_model(site):
    other, band = averaged(site.folder / "other", "default", "default"), site.band("a")
    with site.running(site.bed("a")):
        site.sleep("a", band, 0, 70)
        site.write(site.bed("a") + f'model = "{other}"')
        assert site.tell("reload") == "a: changed model\n"
        site.sleep("a", band, 70, 125)
    with open_night(site.folder, "latest") as night:
        stages = night.record().stages
    assert [stage.model != "default-3" for stage in stages] == [False, False, True, True]
    assert verdicts(stages) == verdicts(streamstage.Stager(100).push(SAMPLES[:12_000]))


def test_a_bed_takes_orders_however_the_accents_of_its_name_are_typed(site):
    server = QueryServer(site.query, Security(), {"e\u0301": MadeUpBed("e\u0301")}, site.folder)
    with contextlib.closing(server):
        assert len(ask(site.query, {"query": "state", "bed": "\xe9"})["beds"]) == 1


@pytest.mark.parametrize(("watched", "ends"), [(600, True), (-1, False)])
def test_a_bed_with_an_alarm_gives_up_on_its_source_only_while_somebody_watches(
    site, monkeypatch, watched, ends
):
    monkeypatch.setattr("streamstage.daemon.ward._WATCHED", watched)
    _band = site.band("a")
    with pulse_server(), site.running(site.bed("a") + 'wake = "06:30-07:00"\nchannel = "Oz"'):
        wait_for(lambda: "Oz" in site.status("a").detail)
        assert site.daemon.beds["a"].snapshot.finished == ends
