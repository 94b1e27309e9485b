import contextlib
import itertools
import re
import shutil
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage.daemon.config import make_config
from streamstage.daemon.service import Daemon
from streamstage.daemon.settings_file import read_settings
from tests.processes import free_port, wait_for
from tests.pulse import pulse_server
from tests.wire import outlet

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
CYCLE = ["W"] * 14 + ["N2"] * 10 + ["N3"] * 12 + ["N2"] * 6 + ["REM"] * 16


@contextlib.contextmanager
def example(program, name, *arguments):
    command = [program, EXAMPLES / name, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def sleeper(folder, name=None, *, bed=None, cue=None):
    """A daemon with an example's configuration, whose sleeper goes through CYCLE, and its port."""
    port, sender = free_port(), outlet(folder.name, rate=100)
    settings = read_settings(EXAMPLES / f"{name}.toml") if name else {}
    beds = [settings.get("bed", [{}])[0] | {"source": f"lsl:{folder.name}"} | (bed or {})]
    cues = [one | (cue or {}) for one in settings.get("cue", [])]
    settings |= {"bed": beds, "cue": cues, "data_dir": str(folder)}
    settings |= {"publish": f"tcp://127.0.0.1:{port}", "web": False, "keep_awake": False}
    depth = np.repeat([1.5 if stage == "N3" else 1 for stage in CYCLE], 3000)  # sure in every cycle
    samples, done = depth * simulate_eeg(CYCLE, seed=3), threading.Event()

    def send():
        for epoch in itertools.cycle(samples.reshape(len(CYCLE), -1, 1)):
            if done.wait(0.08):
                return
            sender.push_chunk(epoch)

    with Daemon(make_config(settings)) as daemon, ThreadPoolExecutor(1) as thread:
        thread.submit(send)
        try:
            yield port, daemon
        finally:
            done.set()


def test_the_manual_shows_each_configuration_as_it_is():
    manual = "".join((EXAMPLES.parent / "docs" / x).read_text() for x in ("alarm.md", "gates.md"))
    shown = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", manual, re.S)]
    examples = [tomllib.loads(path.read_text()) for path in EXAMPLES.glob("*.toml")]
    assert examples and [one for one in examples if one not in shown] == []


def test_the_alarm_rings_in_light_sleep_and_swells(tmp_path):
    window = "-".join(f"{datetime.now() + timedelta(hours=h):%H:%M}" for h in (-1, 2))
    with (
        pulse_server() as server,
        server.record() as recorder,
        sleeper(tmp_path, "smart_alarm", bed={"wake": window}) as (_, daemon),
    ):
        first = recorder.wait_for(1, ended=False)[0]
        assert daemon.beds["bed1"].state().status.wake.state == "ringing"
    assert first.level < 0.1


def test_the_rem_cue_sounds_in_rem_and_rises(tmp_path):
    with (
        pulse_server() as server,
        server.record() as recorder,
        sleeper(tmp_path, "rem_cue", cue={"after_onset": 600}) as (_, daemon),
    ):
        recorder.wait_for(1, ended=False)
        cues = wait_for(
            lambda: daemon.beds["bed1"].record().cues[2:] and daemon.beds["bed1"].record().cues
        )
    stages = daemon.beds["bed1"].record().stages
    assert stages[int(cues[0].onset // 30) - 1].stage == "REM"
    assert [cue.volume for cue in cues[:3]] == [0.02, 0.025, 0.03]


def test_the_study_gives_real_and_sham_cues_in_deep_sleep_and_shows_neither(tmp_path):
    with (
        pulse_server() as server,
        server.record() as recorder,
        sleeper(tmp_path, "slow_wave_study") as (port, daemon),
        example(sys.executable, "own_stimulator.py", f"tcp://127.0.0.1:{port}") as stimulator,
    ):
        assert recorder.wait_for(1, ended=False)
        assert "click at" in stimulator.stdout.readline()
        wait_for(lambda: len(daemon.beds["bed1"].record().cues) >= 10)
        record = daemon.beds["bed1"].record()
    assert sum(cue.sham for cue in record.cues[:10]) == 5
    assert not any(cue.sham for cue in record.shown().cues)


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_javascript_subscriber_prints_stages(tmp_path):
    with sleeper(tmp_path) as (port, _), example("node", "subscriber.mjs", port) as subscriber:
        first, second = (subscriber.stdout.readline().split() for _ in range(2))
    assert (first[0], int(first[1]) + 1) == ("bed1", int(second[1]))
    assert first[2] in ("W", "N1", "N2", "N3", "REM")
