"""What beds cost at real time, beside a process that only pulls the same streams. Linux only.

Each is an LSL stream of a Muse's four channels at 256 Hz in 12-sample chunks. The daemon has its
store, previews, a gate and the page. CPU time is counted from the first stage on. The gate is on
N3 and stays closed, unless --open-gate puts one on every stage in its place, in sleep. --cue
does that too, and plays a sound on slow waves through PulseAudio. --page keeps the page open in
Chromium. Those two need the `dev` extra.

    python -m benchmarks.ward [BEDS [SECONDS]] [--one-lead] [--no-floor] [--open-gate]
                              [--cue] [--page]
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import (
    DEEP_FROM,
    GATE,
    OFFLINE,
    OPEN_GATE,
    Bench,
    Headband,
    bench,
    peak_megabytes,
    real_night,
)
from streamstage.base.liblsl import load_pylsl
from streamstage.daemon.system import allow_many_files

RATE, CHUNK = 256, 12
CUE = '[[cue]]\nname = "click"\ngate = "any"\non = "slow_wave"\nsound = "pink"\n'


def cpu_seconds(pid: int) -> float:
    """To the nanosecond, by the clock that `clock_getcpuclockid` would give."""
    return time.clock_gettime(~pid << 3 | 2)


class Sleepers:
    """Streams that keep to the clock, and what is heard of them."""

    def __init__(self, rig: Bench, names: list[str], seconds: int, first: int) -> None:
        night = real_night(RATE)[first * RATE :].astype(np.float32)
        self.rig = rig
        self.bands = [Headband(name, night, RATE) for name in names]
        starts = range(0, 9973 * len(names), 9973)
        self.rows = [self.bands[0].rows(at, at + seconds * RATE) for at in starts]
        self.delays: dict[tuple[str, int], float] = {}
        self.status: dict[str, Any] = {}
        self.unstaged = self.cues = 0
        self.open: dict[str, bool] = {}

    def connect(self) -> None:
        while not all(band.outlet.have_consumers() for band in self.bands):
            self.listen(0.1)
        self.start, self.chunks = time.monotonic(), 0
        self.origin = load_pylsl().local_clock()

    def send(self, seconds: float, pid: int) -> float:
        """Returns the share of a core that the process took meanwhile."""
        used, began = cpu_seconds(pid), time.monotonic()
        for _ in range(round(seconds * RATE / CHUNK)):
            self.chunks += 1
            self.listen(self.start + self.chunks * CHUNK / RATE - time.monotonic())
            end = self.chunks * CHUNK
            for band, rows in zip(self.bands, self.rows, strict=True):
                band.outlet.push_chunk(rows[end - CHUNK : end], self.origin + (end - 1) / RATE)
        return (cpu_seconds(pid) - used) / (time.monotonic() - began)

    @property
    def epochs(self) -> int:
        return len(self.bands) * (self.chunks * CHUNK // (30 * RATE))

    @property
    def missing(self) -> int:
        return sum(self.chunks * CHUNK - status["samples"] for status in self.status.values())

    def await_the_rest(self) -> None:
        """For up to half a minute, so that what is only late does not count as lost."""
        for _ in range(30):
            self.listen(1)
            if len(self.delays) == self.epochs and not self.missing:
                return

    def listen(self, seconds: float) -> None:
        for message in self.rig.messages(seconds):
            if message["kind"] == "stage":
                due = self.start + 30 * (message["epoch"] + 1)
                self.delays[message["bed"], message["epoch"]] = time.monotonic() - due
                self.unstaged += message["stage"] is None
            elif message["kind"] == "status":
                self.status[message["bed"]] = message
            elif message["kind"] == "gate":
                self.open[message["bed"]] = message["open"]
            self.cues += message["kind"] == "cue"


def floor(sleepers: Sleepers, seconds: float) -> float:
    command = [sys.executable, Path(__file__).with_name("floor.py"), str(len(sleepers.bands))]
    with subprocess.Popen(command) as process:
        try:
            sleepers.connect()
            sleepers.send(2, process.pid)
            share = sleepers.send(seconds, process.pid)
        finally:
            process.kill()
    while any(band.outlet.have_consumers() for band in sleepers.bands):
        for band in sleepers.bands:  # an outlet notices only by sending that its inlet is gone
            band.push(CHUNK)
        time.sleep(0.05)
    return share


@contextlib.contextmanager
def page_open(rig: Bench) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    address = re.findall(r"http://\S+", (rig.folder / "log").read_text())[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        browser.new_page().goto(address)
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beds", type=int, nargs="?", default=1)
    parser.add_argument("seconds", type=int, nargs="?", default=60)
    parser.add_argument(
        "--one-lead", action="store_true", help="stage TP9, with no lead in reserve"
    )
    for flag in ("--no-floor", "--open-gate", "--cue", "--page"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    allow_many_files()
    names = [f"bed{number}" for number in range(options.beds)]
    gate = OPEN_GATE + CUE if options.cue else OPEN_GATE if options.open_gate else GATE
    with bench(options.beds) as rig, contextlib.ExitStack() as stack:
        if options.cue:
            from tests.pulse import pulse_server

            stack.enter_context(pulse_server("speaker"))
        sleepers = Sleepers(rig, names, options.seconds + 35, 0 if gate == GATE else DEEP_FROM)
        least = None if options.no_floor else floor(sleepers, options.seconds / 2)
        launched = time.monotonic()
        with rig.daemon(names, own_leads=not options.one_lead, gate=gate) as daemon:
            rig.next("status")
            if options.page:
                stack.enter_context(page_open(rig))
            sleepers.connect()
            print(f"{options.beds} beds connected after {time.monotonic() - launched:.0f} s")
            sleepers.send(31.5, daemon.pid)
            share = sleepers.send(options.seconds, daemon.pid)
            lag = time.monotonic() - sleepers.start - sleepers.chunks * CHUNK / RATE
            print(f"gates open at the end: {sum(sleepers.open.values())}; cues: {sleepers.cues}")
            sleepers.await_the_rest()
            memory = peak_megabytes(daemon.pid)
    delays, late = list(sleepers.delays.values()), defaultdict[int, float](float)
    for (_, epoch), delay in sleepers.delays.items():
        late[epoch] = max(late[epoch], round(delay, 2))
    print(f"epochs: {len(delays)} of {sleepers.epochs}, {sleepers.unstaged} without a stage")
    print(f"samples not in their night: {sleepers.missing}; the senders ended {lag:.1f} s late")
    print(f"a stage came {np.median(delays):.3f} s after its epoch")
    print(f"the last stage of each epoch came after {list(late.values())} s")
    print(f"daemon: {1000 * share:.1f} ms a second, {memory:.0f} MB at the peak")
    if least:
        print(f"floor: {1000 * least:.1f} ms a second; ratio {share / least:.2f}")


if __name__ == "__main__":
    main()
