"""How long the page takes to raise each alarm, from the fault to the words in Chromium.

    python benchmarks/page_alarms.py ../shared/data/recordings/ucddb018.edf

The recording is replayed over LSL in real time. Needs the `dev` extra and chromium on the PATH.
"""

import contextlib
import random
import resource
import shutil
import socket
import sys
import tempfile
import time
import uuid

import psutil
from playwright.sync_api import sync_playwright

ROUNDS = 5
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


def limit_files(process, size):
    process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def delay(page, words, cause, mend):
    page.get_by_label("Live EEG, 10 s").wait_for()
    page.locator("#alarms").wait_for(state="hidden")
    time.sleep(1 + random.random())  # so that the fault falls anywhere between two polls
    began = time.monotonic()
    cause()
    page.wait_for_function("words => document.title.includes(words)", arg=words, polling=20)
    seconds = time.monotonic() - began
    mend()
    return seconds


def main(recording):
    stream = f"lsl:{uuid.uuid4().hex}"
    web, publish, query = (f"127.0.0.1:{free_port()}" for _ in range(3))
    sockets = ["--web", web, "--publish", f"tcp://{publish}", "--query", f"tcp://{query}"]
    with (
        tempfile.TemporaryDirectory() as folder,
        streamstage("run", stream, *sockets, "--data-dir", folder) as daemon,
        streamstage("replay", recording, "--to", stream) as replay,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        while not any(f"127.0.0.1:{c.laddr.port}" == web for c in daemon.net_connections()):
            time.sleep(0.2)
        page.goto(f"http://{web}/")
        faults = {
            "Signal lost": (replay.suspend, replay.resume),
            "Daemon lost": (daemon.suspend, daemon.resume),
            "Not recording": (
                lambda: limit_files(daemon, 0),
                lambda: limit_files(daemon, resource.RLIM_INFINITY),
            ),
        }
        for words, (cause, mend) in faults.items():
            delays = [delay(page, words, cause, mend) for _ in range(ROUNDS)]
            print(f"{words}: {min(delays):.1f} to {max(delays):.1f} s in {ROUNDS} rounds")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
