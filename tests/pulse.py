"""A PulseAudio server of one's own, with null sinks, and a record of what they played.

with pulse_server("left", "right") as server, server.record("left") as recorder:
    ...  # this process and its children now reach that server and no other
    first, second = recorder.wait_for(2)
"""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest

from tests.processes import wait_for

RATE = 48_000
QUIET = 0.03
"""Seconds of silence that part two sounds."""


class Played(NamedTuple):
    """One stretch of sound."""

    time: float
    """Unix time of its first sample."""
    level: float
    """Its peak, as a share of full scale."""
    seconds: float
    samples: np.ndarray


class SinkRecorder:
    """Reads the left channel of a sink's monitor from parec, and notes when each piece came."""

    def __init__(self, process):
        self._pieces, self._process = [], process
        self.thread = threading.Thread(target=self._read, daemon=True)
        self.thread.start()
        wait_for(lambda: len(self._pieces) > 20)

    def _read(self):
        while piece := os.read(self._process.stdout.fileno(), 1 << 16):
            self._pieces.append((time.time(), piece))

    def sounds(self, *, ended=True):
        """Those so far; with `ended=False` also one that still sounds."""
        pieces = self._pieces[:]
        data = b"".join(piece for _, piece in pieces)
        samples = np.frombuffer(data, "<f4", len(data) // 4)
        ends = np.cumsum([len(piece) for _, piece in pieces]) // 4
        # A piece can come late but not early, so the earliest around a sound gives its time.
        origins = np.array([came for came, _ in pieces]) - ends / RATE
        loud = np.flatnonzero(samples)
        found = []
        for run in np.split(loud, np.flatnonzero(np.diff(loud) > QUIET * RATE) + 1):
            if run.size and (not ended or samples.size - run[-1] > QUIET * RATE):
                piece = np.searchsorted(ends, run[0], side="right")
                began = origins[piece : piece + 20].min() + run[0] / RATE
                sound = samples[run[0] : run[-1] + 1]
                found.append(Played(began, float(np.abs(sound).max()), sound.size / RATE, sound))
        return found

    def wait_for(self, count, *, ended=True):
        """All the sounds, once there are so many."""
        wait_for(lambda: len(self.sounds(ended=ended)) >= count)
        return self.sounds(ended=ended)


class PulseServer:
    """Each sink's name is also its description. The first is the default."""

    def __init__(self, folder, sinks):
        self._folder, self._sinks, self._process = folder, sinks, None
        (folder / "client.conf").write_text("autospawn = no\nenable-shm = no\n")
        self.environment = {
            "PULSE_SERVER": f"unix:{folder}/socket",
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_COOKIE": str(folder / "cookie"),
        }

    def start(self):
        """Also after `kill`."""
        socket = self._folder / "socket"
        socket.unlink(missing_ok=True)
        modules = [f"module-null-sink {_sink(name)}" for name in self._sinks]
        modules.append(f"module-native-protocol-unix auth-anonymous=1 socket={socket}")
        command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disable-shm"]
        command += ["--use-pid-file=no", "--realtime=no", "--high-priority=no"]
        homes = ("HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "PULSE_RUNTIME_PATH")
        private = dict.fromkeys(homes, str(self._folder))
        buses = ("DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS")
        private |= dict.fromkeys(buses, f"unix:path={self._folder}/no-bus")
        log = self._folder / "log"
        with log.open("w") as errors:
            self._process = subprocess.Popen(
                [*command, *(f"--load={module}" for module in modules)],
                env={"PATH": os.environ["PATH"], **self.environment, **private},
                stderr=errors,
            )
        wait_for(lambda: socket.exists() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()

    def kill(self):
        """As a crash would."""
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextlib.contextmanager
    def frozen(self):
        """The server hangs meanwhile."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def pactl(self, *arguments):
        """What pactl prints."""
        environment = os.environ | self.environment
        return subprocess.check_output(["pactl", *arguments], env=environment, text=True)

    def plug(self, name, description=None):
        """Add a sink."""
        self.pactl("load-module", "module-null-sink", _sink(name, description))

    def unplug(self, name):
        """Take a sink away."""
        modules = self.pactl("list", "short", "modules").splitlines()
        (line,) = (line for line in modules if f"sink_name={name} " in line)
        self.pactl("unload-module", line.split()[0])

    @contextlib.contextmanager
    def record(self, sink=None):
        """A recorder of the sink, or of the first, that is already listening."""
        command = ["parec", f"--device={sink or self._sinks[0]}.monitor", "--latency-msec=4"]
        command += ["--format=float32le", f"--rate={RATE}", "--channels=1", "--no-remix"]
        command += ["--channel-map=front-left"]
        environment = os.environ | self.environment
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
            try:
                recorder = SinkRecorder(process)
                yield recorder
            finally:
                process.kill()
            recorder.thread.join()


def _sink(name, description=None):
    # Without rewinds an idle sink sleeps for 50 ms at a time, and not for 2 s.
    return (
        f"sink_name={name} rate={RATE} format=float32le norewinds=1 "
        f"sink_properties=device.description={description or name}"
    )


def require_pulse():
    """Skip the test without PulseAudio, or in CI fail it."""
    if not all(map(shutil.which, ("pulseaudio", "pactl", "parec"))):
        reason = "needs pulseaudio and pulseaudio-utils"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@contextlib.contextmanager
def pulse_server(*sinks):
    """A running server with these sinks, or one called "bedside". Sets the environment for it."""
    require_pulse()
    with tempfile.TemporaryDirectory(prefix="pulse-") as folder:
        server = PulseServer(Path(folder), sinks or ("bedside",))
        with mock.patch.dict(os.environ, server.environment):
            try:
                server.start()
                yield server
            finally:
                server.kill()
