"""Programs written for the release work against today's daemon."""

import contextlib
import itertools
import json
import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest
import zmq

from tests.processes import started
from tests.released.live import CLASSES, Headband, heard, loopback, of_kind, until, until_connected
from tests.released.release import PROGRAMS, assert_kept
from tests.wire import plain_socket

KINDS = {"stage", "preview", "gate", "status"}
GAP = (4.5, 6)
EARLY, EPOCHS = 10, 72
"""Epochs before any client comes, and in all."""


def clock(**offset):
    return f"{datetime.now() + timedelta(**offset):%H:%M}"


@contextlib.contextmanager
def sleeper(release, folder):
    """Today's daemon with the released examples' gates, whose window is moved to now."""
    gates = (release.folder / "examples/gates.toml").read_text()
    gates = gates.replace("06:30-07:00", f"{clock(hours=-1)}-{clock(hours=20)}")
    (folder / "gates.toml").write_text(f"keep_awake = false\n{gates}")
    headband, endpoint = Headband(EPOCHS, ahead=True), loopback()
    options = ["--config", folder / "gates.toml", "--data-dir", folder, "--publish", endpoint]
    options += ["--buffer", 86_400]  # the signal is fast, and the test's machine may stall
    with (
        started("run", headband.source, "--no-web", *options) as daemon,
        plain_socket(zmq.SUB, endpoint, rcvhwm=0) as subscriber,
    ):
        yield headband, endpoint, daemon, heard(subscriber)


@pytest.fixture(scope="module")
def night(release, tmp_path_factory):
    """What today's daemon published up to its stop, and what two late released clients printed."""
    folder = tmp_path_factory.mktemp("clients")
    with sleeper(release, folder) as (headband, endpoint, daemon, messages):
        published = until_connected(messages)
        headband.send(0, GAP[0])
        headband.send(GAP[1], EARLY)
        published += until(messages, kind="stage", epoch=EARLY - 1)
        with (
            release.program(PROGRAMS / "subscriber.py", endpoint) as subscriber,
            release.started("watch", endpoint) as watch,
        ):
            lines = ({"line": line} for line in watch.stdout)
            watched = until(lines, lambda one: f"epoch {EARLY - 1:4}" in one["line"])
            yielded = until(map(json.loads, subscriber.stdout), kind="stage", epoch=EARLY - 1)
            for epoch in range(EARLY, EPOCHS):
                headband.send(epoch, epoch + 1)
                published += until(messages, kind="stage", epoch=epoch)
                yielded += until(map(json.loads, subscriber.stdout), kind="stage", epoch=epoch)
            watched += until(lines, lambda one: f"epoch {EPOCHS - 1:4}" in one["line"])
            daemon.terminate()
            published += until(messages, kind="status", stopped=True)
            yielded += until(map(json.loads, subscriber.stdout), kind="status", stopped=True)
            watched += until(lines, lambda one: one["line"].endswith("bed1  stopped\n"))
    watched = "".join(one["line"] for one in watched)
    return SimpleNamespace(published=published, yielded=yielded, watched=watched)


def test_the_released_subscribe_yields_every_stage_also_those_before_it_came(night):
    stages = of_kind("stage", night.yielded)
    assert [stage["epoch"] for stage in stages] == list(range(EPOCHS))
    assert {"good", "gap"} <= {stage["quality"] for stage in stages}
    assert_kept(stages, of_kind("stage", night.published))


def test_the_released_subscribe_yields_every_kind_that_it_knew(night):
    assert {message["kind"] for message in night.yielded} >= KINDS


def test_no_message_of_a_released_kind_has_a_value_that_the_release_would_drop(release, night):
    known = [message for message in night.published if message["kind"] in KINDS]
    decoded = release.output("decode.py", given="\n".join(map(json.dumps, known))).split()
    assert decoded == [message["kind"] for message in known]
    assert set(decoded) == KINDS


def test_the_released_watch_prints_every_stage_and_the_gates(night):
    assert re.findall(r"bed1  epoch +(\d+)  (no stage|\w+)", night.watched) == [
        (str(stage["epoch"]), stage["stage"] or "no stage")
        for stage in of_kind("stage", night.published)
    ]
    assert "gate deep" in night.watched


@pytest.fixture(scope="module")
def endpoint(release, tmp_path_factory):
    """A daemon whose sleeper goes on sleeping for as long as the examples need."""
    done = threading.Event()
    with (
        sleeper(release, tmp_path_factory.mktemp("examples")) as (headband, endpoint, _, messages),
        ThreadPoolExecutor(1) as thread,
    ):
        until_connected(messages)

        def sleep():
            for epoch in itertools.count():
                if done.wait(0.12):  # slow enough for a busy daemon, whose queue would overflow
                    return
                headband.send(epoch, epoch + 1)

        thread.submit(sleep)
        try:
            yield endpoint
        finally:
            done.set()


def test_the_released_cue_fires_in_deep_sleep(release, endpoint):
    with release.program(release.folder / "examples/deep_sleep_cue.py", endpoint) as cue:
        assert "cue at" in cue.stdout.readline()


def test_the_released_alarm_rings_in_light_sleep(release, endpoint):
    example = release.folder / "examples/smart_alarm.py"
    with release.program(example, endpoint, "--latest", clock(hours=2)) as alarm:
        assert "sleeping lightly" in alarm.stdout.read()


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_released_javascript_subscriber_prints_stages(release, endpoint):
    command = ["node", release.folder / "examples/subscriber.mjs", endpoint.rpartition(":")[2]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        try:
            first, second = (subscriber.stdout.readline().split() for _ in range(2))
        finally:
            subscriber.kill()
    assert (first[0], int(first[1]) + 1) == ("bed1", int(second[1]))
    assert first[2] in CLASSES
