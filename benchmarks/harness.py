"""What the daemon's benchmarks share: a daemon process, a headband and a plain subscriber."""

import argparse
import contextlib
import csv
import json
import logging
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from streamstage.base.blocks import Samples
from streamstage.base.liblsl import confined_to_loopback, load_pylsl
from streamstage.files.recordings import open_recording

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
NIGHT = SHARED / "recordings" / "ucddb018.edf"
DEEP_FROM = 8400
"""Seconds into that night at which deep sleep is under way."""
GATE = '[[gate]]\nname = "deep"\nstages = ["N3"]\n'
OPEN_GATE = '[[gate]]\nname = "any"\nstages = ["W", "N1", "N2", "N3", "REM"]\nhold = 0\n'
OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
"""Chromium's arguments that keep it on loopback."""

Row = Sequence[object]


def lead_of(path: Path, channel: str | None = None) -> tuple[Samples, int]:
    """The lead of a recording without holes, and its rate."""
    recording = open_recording(path)
    montage = recording.montage(channel, keep="lead")
    samples = np.concatenate([block.samples[:, 0] for block in recording.lead_blocks(montage)])
    return samples, round(montage.rate)


def real_night(rate: int = 128) -> Samples:
    """ucddb018, at its own 128 Hz or resampled."""
    samples, _ = lead_of(NIGHT)
    if rate == 128:
        return samples
    from scipy.signal import resample_poly

    return resample_poly(samples, rate, 128, padtype="mean")


def scored_stages(recording: Path = NIGHT) -> list[str]:
    """The scorer's stage for each epoch of a recording, by default ucddb018."""
    with recording.with_suffix(".hypnogram.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [row["stage"] for row in rows for _ in range(round(float(row["duration"]) / 30))]


def scored_kappa(stages: Sequence[str | None]) -> float:
    """Cohen's kappa against the scorer of ucddb018. An epoch without a stage counts as wrong."""
    from sklearn.metrics import cohen_kappa_score

    return cohen_kappa_score(scored_stages(), [stage or "none" for stage in stages])


def print_tables(tables: Mapping[str, Callable[[], Iterable[Row]]], usage: str | None) -> None:
    """Print those that the command line names, or all, in Markdown. A first row is the head."""
    parser = argparse.ArgumentParser(
        description=usage, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="default: all")
    wanted = parser.parse_args().tables or tables
    if unknown := set(wanted) - set(tables):
        parser.error(f"no table {', '.join(unknown)}; there are {', '.join(tables)}")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for name in wanted:
        print(f"\n{tables[name].__doc__}\n")
        for number, row in enumerate(tables[name]()):
            cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
            print(f"| {' | '.join(cells)} |", flush=True)
            if not number:
                print("|---" * len(row) + "|")


class Headband:
    """A float32 outlet with a Muse's four channels, stamped in signal time, that loops its EEG."""

    def __init__(self, name: str, samples: Samples, rate: int) -> None:
        pylsl = load_pylsl()
        info = pylsl.StreamInfo(name, "EEG", 4, rate, "float32", name)
        info.set_channel_labels(["TP9", "AF7", "AF8", "TP10"])
        self.outlet = pylsl.StreamOutlet(info)
        self.rate, self.position = rate, 0
        self.samples = samples.astype(np.float32, copy=False)
        self.origin = pylsl.local_clock()

    def rows(self, start: int, end: int) -> Samples:
        """Samples by channels. Each channel lags the one before, so that no two are alike."""
        places = np.arange(start, end)[:, None] - self.rate * np.arange(4)
        return self.samples[places % self.samples.size]

    def push(self, count: int) -> None:
        """Send the next samples."""
        end = self.position + count
        self.outlet.push_chunk(self.rows(self.position, end), self.origin + (end - 1) / self.rate)
        self.position = end


class Bench:
    """A scratch folder, a free port and a subscriber that outlives the daemons it listens to."""

    def __init__(self, folder: Path, subscriber: zmq.Socket[bytes]) -> None:
        self.folder, self.nights = folder, folder / "nights"
        self._subscriber = subscriber
        self._endpoints = [f"tcp://127.0.0.1:{_free_port()}" for _ in range(2)]
        subscriber.setsockopt(zmq.RCVHWM, 0)
        subscriber.subscribe(b"")
        subscriber.connect(self._endpoints[0])

    @contextlib.contextmanager
    def daemon(
        self,
        beds: list[str],
        python: str = sys.executable,
        *,
        own_leads: bool = False,
        preview: float = 5,
        gate: str = GATE,
    ) -> Iterator[subprocess.Popen[bytes]]:
        """`streamstage run` with the page, previews and a gate, on LSL streams of these names.

        It stages the first channel, or with `own_leads` a Muse's pairs, each ready to take over.
        """
        config = self.folder / "ward.toml"
        lead = "" if own_leads else "channel = 0\n"
        tables = (f'[[bed]]\nname = "{bed}"\nsource = "lsl:{bed}"\n{lead}' for bed in beds)
        config.write_text("".join(tables) + gate)
        command = [python, "-m", "streamstage", "run", "--config", str(config)]
        command += ["--data-dir", str(self.nights), "--web", "127.0.0.1:0"]
        command += ["--preview", str(preview)]
        command += ["--publish", self._endpoints[0], "--query", self._endpoints[1]]
        with (
            (self.folder / "log").open("ab") as log,
            subprocess.Popen(command, stderr=log, cwd=self.folder) as process,
        ):
            try:
                yield process
            finally:
                process.kill()

    def messages(self, seconds: float) -> Iterator[dict[str, Any]]:
        """What is published within so many seconds, or is already waiting."""
        deadline = time.monotonic() + seconds
        while self._subscriber.poll(max(0, round(1000 * (deadline - time.monotonic())))):
            yield json.loads(self._subscriber.recv_multipart()[1])

    def next(self, kind: str, **fields: object) -> dict[str, Any]:
        """Wait for a message."""
        for message in self.messages(120):
            if message["kind"] == kind and fields.items() <= message.items():
                return message
        raise TimeoutError(f"No {kind} with {fields}:\n{(self.folder / 'log').read_text()[-2000:]}")


@contextlib.contextmanager
def bench(outlets: int = 64) -> Iterator[Bench]:
    """Confine LSL to loopback, with ports for so many outlets. Nights go to TMPDIR, a real disk."""
    with (
        tempfile.TemporaryDirectory(prefix="streamstage-benchmark-") as folder,
        confined_to_loopback(ports=range(17_000, 17_032 + 2 * outlets)),
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.linger = 0
        yield Bench(Path(folder), subscriber)


def peak_megabytes(pid: int | str = "self") -> float:
    """A process's highest resident memory so far, on Linux."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
