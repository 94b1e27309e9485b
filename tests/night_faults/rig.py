"""A daemon as a process, with its headbands, its disk and a subscriber that outlives it."""

import contextlib
import json
import os
import resource
import signal
import sqlite3
import subprocess
import threading
import time
import uuid
from typing import NamedTuple

import zmq

from tests.night_faults.headbands import Headband
from tests.processes import COMMAND, free_port

PATIENCE = 120
"""Seconds. It only keeps a test from hanging."""
ANY_STAGE = {"name": "any", "stages": ["W", "N1", "N2", "N3", "REM"], "hold": 0}
RAMP = {"sound": "pink", "volume": 0.02, "volume_step": 0.001, "max_volume": 0.5}

_BEAT = 0.125


class Stuck(AssertionError):
    """The daemon has ended, or has not done what was awaited."""


class Stored(NamedTuple):
    """What a night's file holds."""

    stages: dict
    cues: list
    notes: list
    delivered: set
    """The `seq` of each cue that was."""


def cue(name, **keys):
    """A `[[cue]]` that fires at an interval in any stage."""
    return {"name": name, "gate": "any", "on": "interval"} | keys


class Rig:
    """`beds` gives each bed's own keys. Edit `gates` and `cues` before a start or a reload."""

    def __init__(self, folder, beds, *, gates=(ANY_STAGE,), cues=(), environment=None):
        self.beds, self.gates, self.cues = beds, [*map(dict, gates)], [*map(dict, cues)]
        self.heard, self.log = [], []
        """Every message, with the Unix time at which it came as `heard`; every line of the log."""
        self.wearings = {}
        """By night, what its headband was sending."""
        self.freezes = []
        """Stretches of Unix time in which the daemon certainly stood still."""
        self.headbands = {bed: Headband(f"{bed}-{uuid.uuid4().hex[:8]}") for bed in beds}
        self._folder, self._environment, self._port = folder, environment or {}, free_port()
        self._process = self._log_reader = None
        self._largest_file = resource.RLIM_INFINITY
        self._context, self._closing = zmq.Context(), threading.Event()
        self._news = threading.Condition()
        self._pump = threading.Thread(target=self._send_and_listen, daemon=True)

    def __enter__(self):
        self._pump.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._closing.set()
        self._pump.join()
        self._context.term()
        for headband in self.headbands.values():
            headband.close()

    def start(self):
        """Returns once the daemon answers and is heard."""
        self.write_config()
        command = [*COMMAND, "run", "--config", self._folder / "ward.toml", "--no-web"]
        since = len(self.heard)
        # The log goes through a pipe, since a full disk would cut a file short.
        self._process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | self._environment
        )
        self._limit_files(self._largest_file)
        self._log_reader = threading.Thread(target=self.log.extend, args=[self._process.stderr])
        self._log_reader.start()
        self.ask("state")
        self.next("status", stopped=False, since=since)

    def kill(self):
        if self._process:
            self._process.kill()
            self._reap()

    def stop(self):
        """As systemd would. Returns the exit status."""
        self._process.terminate()
        try:
            self._process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            raise Stuck("The daemon does not stop.") from None
        return self._reap()

    def put_on(self, bed, **how):
        """Begin to send once the daemon listens, so that its night begins with the first sample."""
        headband = self.headbands[bed]
        self.wait(lambda: headband.connected, f"a connection to {bed}")
        headband.put_on(**how)

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        began = time.time()
        try:
            yield
        finally:
            self.freezes.append((began, time.time()))
            self._process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def full_disk(self, largest_file=0):
        """Also for a daemon that starts meanwhile. With 1,000 bytes, small files still fit."""
        self._limit_files(largest_file)
        try:
            yield
        finally:
            self._limit_files(resource.RLIM_INFINITY)

    @contextlib.contextmanager
    def write_lock(self):
        """Another program is in the middle of writing to each bed's night."""
        with contextlib.ExitStack() as stack:
            for night in filter(None, map(self.night, self.beds)):
                stack.enter_context(self._database(night, "rw")).execute("BEGIN IMMEDIATE")
            yield

    def write_config(self):
        lines = ['data_dir = "nights"', f'publish = "tcp://127.0.0.1:{self._port}"']
        lines.append("keep_awake = false")
        beds = [
            {"name": bed, "source": f"lsl:{self.headbands[bed].name}", "buffer": 3600} | keys
            for bed, keys in self.beds.items()
        ]
        for kind, tables in ("bed", beds), ("gate", self.gates), ("cue", self.cues):
            for table in tables:
                lines += [f"[[{kind}]]", *(f"{k} = {json.dumps(v)}" for k, v in table.items())]
        (self._folder / "ward.toml").write_text("\n".join(lines))

    def ask(self, query, **fields):
        with self._context.socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.connect(f"tcp://127.0.0.1:{self._port + 1}")
            socket.send_json({"query": query, **fields})
            self.wait(lambda: socket.poll(500), f"an answer to {query} {fields}")
            return socket.recv_json()

    def all(self, kind, since=0, **fields):
        """The messages with these fields, from a place in `heard` on."""
        wanted = {"kind": kind, **fields}.items()
        return [message for message in self.heard[since:] if wanted <= message.items()]

    def next(self, kind, where=lambda _: True, *, count=1, since=None, **fields):
        """Wait for so many such messages from now on, and return the last."""
        since = len(self.heard) if since is None else since
        return self.wait(
            lambda: [*filter(where, self.all(kind, since, **fields))][count - 1 :],
            f"{count} {kind} {fields}",
        )[0]

    def wait(self, condition, what):
        """The first true value of `condition()`, for as long as the daemon lives."""
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            if (status := self._process.poll()) is not None:
                self._log_reader.join()
                raise Stuck(f"The daemon ended with {status}: {''.join(self.log[-3:])}")
            if time.monotonic() > deadline:
                last = [self.status(bed) for bed in self.beds]
                raise Stuck(f"Gave up waiting for {what}.\n{last}\n{''.join(self.log[-12:])}")
            with self._news:
                self._news.wait(_BEAT)
        return value

    def status(self, bed):
        """The latest."""
        return next((m for m in self.heard[::-1] if (m["kind"], m["bed"]) == ("status", bed)), {})

    def night(self, bed):
        return self.status(bed).get("night")

    def nights(self, bed):
        """The ids of all that were heard of or have a file."""
        files = (self._folder / "nights").glob(f"*-{bed}*.sqlite*")
        heard = {message["night"] for message in self.heard if message["bed"] == bed}
        return heard - {None} | {path.name.partition(".")[0] for path in files}

    def stored(self, night):
        with self._database(night, "ro") as db:
            db.execute("BEGIN")
            if (verdict := db.execute("PRAGMA quick_check").fetchone()) != ("ok",):
                raise sqlite3.DatabaseError(verdict)
            stages = db.execute("SELECT epoch, message FROM stages").fetchall()
            cues = db.execute("SELECT message FROM cues ORDER BY seq").fetchall()
            outcomes = [json.loads(text) for (text,) in db.execute("SELECT message FROM outcomes")]
            return Stored(
                {epoch: json.loads(message) for epoch, message in stages},
                [json.loads(message) for (message,) in cues],
                [text for (text,) in db.execute("SELECT text FROM notes")],
                {one["cue"] for one in outcomes if one["outcome"] == "delivered"},
            )

    def path(self, night):
        return self._folder / "nights" / f"{night}.sqlite"

    def _database(self, night, mode):
        uri = f"{self.path(night).as_uri()}?mode={mode}"
        return contextlib.closing(sqlite3.connect(uri, PATIENCE, isolation_level=None, uri=True))

    def _limit_files(self, size):
        self._largest_file = size
        if self._process and self._process.poll() is None:
            limits = size, resource.RLIM_INFINITY
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, limits)

    def _reap(self):
        process, self._process = self._process, None
        process.wait()
        self._log_reader.join()
        process.stderr.close()
        return process.returncode

    def _send_and_listen(self):
        with self._context.socket(zmq.SUB) as socket:
            socket.linger, socket.rcvhwm, socket.reconnect_ivl = 0, 0, 50
            socket.subscribe(b"")
            socket.connect(f"tcp://127.0.0.1:{self._port}")
            while not self._closing.is_set():
                for headband in self.headbands.values():
                    headband.send()
                due = time.monotonic() + _BEAT
                while (left := due - time.monotonic()) > 0 and socket.poll(1000 * left):
                    self._hear(json.loads(socket.recv_multipart()[1]))

    def _hear(self, message):
        self.wearings.setdefault(message["night"], self.headbands[message["bed"]].wearing)
        self.heard.append(message | {"heard": time.time()})
        if message["kind"] != "preview":
            with self._news:
                self._news.notify_all()
