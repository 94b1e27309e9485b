"""The installed commands, joined by real LSL and ZeroMQ."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import urllib.request
import uuid

import numpy as np
import pytest
import zmq

from replay.simulator import simulate_eeg, simulate_stages
from streamstage import subscribe
from streamstage.cli import demo
from streamstage.cli.hypnogram import HypnogramDisplay
from streamstage.daemon.config import make_config
from streamstage.daemon.service import Daemon
from streamstage.outputs.zeromq.endpoints import query_endpoint
from streamstage.store.reader import list_nights, open_night
from tests.commands import invoke, refusal, rows_of
from tests.edf_files import write_edf
from tests.processes import free_port, started, wait_for
from tests.wire import CLASSES, ask, check_message, gate, outlet, plain_socket, stage

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def name():
    return uuid.uuid4().hex


@contextlib.contextmanager
def daemon_for(name, folder, **bed):
    settings = {"publish": f"tcp://127.0.0.1:{free_port()}", "web": False, "keep_awake": False}
    settings |= {"bed": [{"source": f"lsl:{name}", **bed}], "data_dir": str(folder)}
    with Daemon(make_config(settings | {"gate": [{"name": "deep", "stages": ["N3"]}]})) as daemon:
        yield daemon


def scored(path, *options):
    return [
        (
            int(row["epoch"]),
            float(row["onset"]),
            row["stage"] or None,
            row["quality"],
            *(float(row[name]) for name in CLASSES if row[name]),
        )
        for row in rows_of(invoke("score", path, *options).stdout)
    ]


def published(subscriber, count):
    """The next stages in the form of `scored`. Every message on the way must fit the schema."""
    rows = []
    while len(rows) < count:
        topic, body = subscriber.recv_multipart()
        message = json.loads(body)
        assert topic.decode() == f"{message['kind']}/{message['bed']}/"
        if message["kind"] != "preview" or message["seq"] < 50:
            check_message(message)
        if message["kind"] == "stage":
            fields = (message[field] for field in ("epoch", "onset", "stage", "quality"))
            rows.append((*fields, *(message["probabilities"] or {}).values()))
    return rows


def test_a_real_night_over_lsl_gives_a_plain_subscriber_what_score_prints(shared, tmp_path, name):
    night, endpoint = shared / "recordings/ucddb018.edf", f"tcp://127.0.0.1:{free_port()}"
    options = ["--publish", endpoint, "--no-web", "--data-dir", tmp_path]
    options += ["--buffer", 86_400]  # The test's machine may stall for longer than 2.4 s.
    with (
        started("run", f"lsl:{name}", *options) as daemon,
        plain_socket(zmq.SUB, endpoint, rcvhwm=0) as subscriber,
    ):
        assert json.loads(subscriber.recv_multipart()[1])["state"] == "waiting"
        with started("replay", night, "--to", f"lsl:{name}", "--speed", 1500) as replay:
            live = published(subscriber, 822)
            assert replay.wait(60) == 0
        daemon.terminate()
        assert daemon.wait(60) == 0
    assert live == scored(night)


@pytest.mark.parametrize(
    ("replayed", "staged"), [(None, None), ("C3-M2", None), (None, "1"), ("M2", None)]
)
def test_holes_units_clipping_and_the_lead_survive_a_replay(tmp_path, name, replayed, staged):
    eeg = simulate_eeg(["W"] * 2 + ["N3"] * 10, rate=200) / 1000
    if replayed != "C3-M2":  # a difference that is sent alone no longer shows the rails
        eeg[6000:12000] *= 100
    signals = {"EOG": np.roll(eeg, 99), "C3": eeg, "M2": 0.1 * eeg[::-1]}
    onsets = np.arange(360) + np.repeat([0, 120, 120.1], 120)
    path = write_edf(tmp_path / "a.edf", signals, 200, unit="mV", limits=(-1, 1), onsets=onsets)
    wanted = replayed or staged
    expected = scored(path, *(["--channel", wanted] if wanted else []))
    assert [row[3] for row in expected[4:8]] == ["gap"] * 4
    arguments = ["replay", str(path), "--to", f"lsl:{name}", "--speed", "1500"]
    with (
        daemon_for(name, tmp_path, **({"channel": staged} if staged else {})) as daemon,
        plain_socket(zmq.SUB, daemon.config.publish) as subscriber,
    ):
        subscriber.poll(60_000)
        invoke(*arguments, *(["--channel", replayed] if replayed else []))
        assert published(subscriber, len(expected)) == expected
        status = ask(query_endpoint(daemon.config.publish), {"query": "state"})["beds"][0]["status"]
    assert (status["unit"], status["simulated"]) == ("uV", False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--to", "udp:x"], "lsl:NAME"),
        (["--speed", "0"], "above 0"),
        (["--speed", "nan"], "above 0"),
        (["--channel", "Oz"], "EEG Fpz-Cz"),
        (["--link", "port"], "serial"),
    ],
)
def test_replay_refuses_bad_options_with_the_remedy(tmp_path, options, cause):
    path = write_edf(tmp_path / "a.edf", simulate_eeg(["W"]))
    assert cause in refusal("replay", path, *options)


def test_replay_need_not_wait_for_a_consumer(tmp_path, name, caplog):
    path = write_edf(tmp_path / f"{name}.edf", simulate_eeg(["W"]))
    with caplog.at_level("INFO", "streamstage"):
        invoke("replay", path, "--no-wait", "--speed", 999)
    assert f"lsl:{name}" in caplog.text
    assert "Sent 3000 samples" in caplog.text


def test_a_new_outlet_continues_the_night_unless_its_rate_differs(tmp_path, name):
    heard = []
    with daemon_for(name, tmp_path) as daemon:
        stages = (one for one in subscribe(daemon.config.publish) if one.kind == "stage")
        for end, source_id, rate, count in (
            (1060, "a", 100, 2),
            (1240, "", 100, 6),
            (1360, "", 200, 2),
        ):
            sender = outlet(name, rate=rate, source_id=source_id)
            assert sender.wait_for_consumers(60)
            sender.push_chunk(simulate_eeg(["N2"] * 2, rate=rate)[:, None], end)
            heard += [next(stages) for _ in range(count)]
            del sender
            wait_for(lambda: daemon.beds["bed1"].state().status.state == "lost")
        query = query_endpoint(daemon.config.publish)
        past = ask(query, {"query": "history", "night": heard[0].night, "since": 6})
    assert [one.epoch for one in heard] == [*range(8), 0, 1]
    assert [one.quality == "gap" for one in heard[:8]] == [False] * 2 + [True] * 4 + [False] * 2
    assert heard[0].night == heard[7].night != heard[8].night
    assert [one["epoch"] for one in past["messages"]] == [6, 7]


def test_watch_catches_up_tells_of_a_stopped_daemon_and_ends_on_a_signal(tmp_path, name):
    sender = outlet(name, rate=100)
    with contextlib.ExitStack() as stack:
        with daemon_for(name, tmp_path) as daemon:
            assert sender.wait_for_consumers(60)
            sender.push_chunk(simulate_eeg(["W"] * 3)[:, None])
            wait_for(lambda: daemon.beds["bed1"].state().status.epochs == 3)
            watch = stack.enter_context(started("watch", daemon.config.publish, "--json", **PIPES))
            lines = map(json.loads, watch.stdout)
            stages = (line["epoch"] for line in lines if line["kind"] == "stage")
            assert [next(stages) for _ in range(3)] == [0, 1, 2]
        assert any(line["kind"] == "silence" and "stopped" in line["detail"] for line in lines)
        watch.send_signal(signal.SIGTERM)
        assert watch.wait(60) == 0
        assert "has stopped" in watch.stderr.read()


def test_the_demo_stages_its_night_plausibly_and_says_that_it_is_simulated(tmp_path):
    addresses = ["--publish", f"tcp://127.0.0.1:{free_port()}", "--web", "127.0.0.1:0"]
    environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
    arguments = ["demo", "--speed", 5000, "--data-dir", tmp_path, *addresses]
    with started(*arguments, env=environment, **PIPES) as process:
        assert "simulated" in process.stdout.readline()
        url = re.search(r"http://\S+", process.stdout.readline())[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url, timeout=60) as page:
            assert page.status == 200
        printed = process.stdout.read()
        assert process.wait(60) == 0
        assert "Traceback" not in process.stderr.read()
    assert "epoch 959" in printed
    assert re.search(r"^gate +=", printed, re.MULTILINE)
    assert "\x1b" not in printed
    (night,) = list_nights(tmp_path)
    with open_night(tmp_path, night.id) as stored:
        stages = [message.stage for message in stored.record().stages]
    assert night.simulated
    assert np.mean(np.array(stages) == simulate_stages(seed=demo.SEED)) > 0.7


def test_the_demo_passes_over_ports_in_use():
    port = free_port()
    with socket.create_server(("127.0.0.1", port + 1)):
        assert demo._port(port, count=2) >= port + 2


def test_in_a_terminal_the_hypnogram_is_redrawn_in_place(monkeypatch, capsys):
    for variable, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(variable, value)
    with HypnogramDisplay(CLASSES, 40) as display:
        display.gate(gate())
        for epoch in range(20):
            display.stage(stage(epoch))
    printed = capsys.readouterr().out
    assert "\x1b[" in printed
    assert "█" * 20 + " " * 20 in printed
    assert "gate deep open" in printed
