"""How long the page takes to raise each alarm, from the fault to the words in Chromium.

    python benchmarks/page_alarms.py ../shared/data/recordings/ucddb018.edf

The recording is sent over LSL in real time. For "Electrode off" it gives way to the open inputs in
../shared/data/faults. Needs the `dev` extra and chromium on the PATH. Further arguments choose
alarms by their words. `python -m benchmarks.electrode_off` has more open inputs, without a browser.
"""

import contextlib
import functools
import itertools
import random
import resource
import shutil
import socket
import sys
import tempfile
import threading
import time
import uuid
from pathlib import Path

import edfio
import numpy as np
import psutil
import pylsl
from playwright.sync_api import sync_playwright

ROUNDS = 5
FAULTS = Path(__file__).resolve().parents[2] / "shared" / "data" / "faults"
OPEN_INPUTS = ("humming", "quiet", "drifting")
OPEN_FROM = 1200
"""The second of those files at which the electrode comes off."""
OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def streamstage(*arguments):
    with psutil.Popen([sys.executable, "-m", "streamstage", *arguments]) as process:
        try:
            yield process
        finally:
            process.kill()


class Headband(threading.Thread):
    """Sends a recording, scaled to 20 µV. While `instead` is set, it sends that or nothing."""

    def __init__(self, name, recording):
        super().__init__(daemon=True)
        signal = edfio.read_edf(recording).signals[0]
        self.rate, eeg = signal.sampling_frequency, signal.data - signal.data.mean()
        epochs = np.array_split(eeg, len(eeg) // round(30 * self.rate))
        self.eeg = iter(eeg * 20 / np.median([epoch.std() for epoch in epochs]))
        info = pylsl.StreamInfo(name, "EEG", 1, self.rate, "float32", name)
        self.outlet = pylsl.StreamOutlet(info)
        self.instead = None

    def run(self):
        due = pylsl.local_clock()
        while True:
            due += 16 / self.rate
            time.sleep(max(0, due - pylsl.local_clock()))
            if chunk := [[value] for value in itertools.islice(self.instead or self.eeg, 16)]:
                self.outlet.push_chunk(chunk, due)

    def fall_silent(self):
        self.instead = iter(())

    def come_off(self, kind):
        signal = edfio.read_edf(FAULTS / f"off-{kind}.edf").signals[0]
        times = np.arange(OPEN_FROM, 2 * OPEN_FROM, 1 / self.rate) * signal.sampling_frequency
        self.instead = iter(np.interp(times, np.arange(len(signal.data)), signal.data))

    def go_on(self):
        self.instead = None


def limit_files(process, size):
    process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def delay(page, words, cause, mend, rest=0):
    page.get_by_label("Live EEG, 10 s").wait_for()
    page.locator("#alarms").wait_for(state="hidden")
    time.sleep(rest + 1 + random.random())  # so that the fault falls anywhere between two polls
    began = time.monotonic()
    cause()
    page.wait_for_function("words => document.title.includes(words)", arg=words, polling=20)
    seconds = time.monotonic() - began
    mend()
    return seconds


def main(recording, *chosen):
    name = uuid.uuid4().hex
    (band := Headband(name, recording)).start()
    web, publish, query = (f"127.0.0.1:{free_port()}" for _ in range(3))
    sockets = ["--web", web, "--publish", f"tcp://{publish}", "--query", f"tcp://{query}"]
    with (
        tempfile.TemporaryDirectory() as folder,
        streamstage("run", f"lsl:{name}", *sockets, "--data-dir", folder) as daemon,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        page.set_default_timeout(300_000)
        while not any(f"127.0.0.1:{c.laddr.port}" == web for c in daemon.net_connections()):
            time.sleep(0.2)
        page.goto(f"http://{web}/")
        faults = {
            "Signal lost": (band.fall_silent, band.go_on),
            "Daemon lost": (daemon.suspend, daemon.resume),
            "Not recording": (
                lambda: limit_files(daemon, 0),
                lambda: limit_files(daemon, resource.RLIM_INFINITY),
            ),
        }
        for words, (cause, mend) in faults.items():
            if words in chosen or not chosen:
                delays = [delay(page, words, cause, mend) for _ in range(ROUNDS)]
                print(f"{words}: {min(delays):.1f} to {max(delays):.1f} s in {ROUNDS} rounds")
        for kind in OPEN_INPUTS if "Electrode off" in chosen or not chosen else ():
            cause = functools.partial(band.come_off, kind)
            # The guard compares with the last epochs, which must be EEG again.
            seconds = delay(page, "Electrode off", cause, band.go_on, rest=90)
            print(f"Electrode off, {kind}: {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
