"""docs/firmware.md, step by step. All is simulated, so it says nothing about accuracy."""

import contextlib
import re
import socket
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from streamstage.store.reader import list_nights
from tests.doctor.boards import Board
from tests.edf_files import write_edf
from tests.firmware_bridge.test_c_sender import library, send  # noqa: F401
from tests.manual.guide import Guide, running
from tests.processes import free_port, wait_for
from tests.training.simulated import STAGES, samples_of

SOURCE = "tcp:192.168.1.50:7000"
BOARD = Board(rate=250, high_pass=(0.5, 1), low_pass=(35, 2))
LATE_SECONDS = 67.4
NOT_IN_A_PRODUCT = [
    *("aiohttp", "bleak", "click", "edfio", "filelock", "miniaudio", "paho", "platformdirs"),
    *("pyedflib", "pylsl", "serial", "pythonosc", "zmq", "rich", "tzlocal", "torch", "sklearn"),
]


def worn(seed):
    """What the board makes of a sleeper, from when it was switched on."""
    samples = resample_poly(samples_of(seed), 5, 2)[round(LATE_SECONDS * 250) :]
    for kind, (corner, order) in ("high", BOARD.high_pass), ("low", BOARD.low_pass):
        samples = sosfilt(butter(order, corner, kind, fs=250, output="sos"), samples)
    return samples


def write_reference(name, seed):
    write_edf(f"lab/{name}.edf", samples_of(seed))
    Path(f"lab/{name}.hypnogram.csv").write_text("\n".join(["stage", *STAGES]))


@contextlib.contextmanager
def sending(port, data, pieces):
    """A board that sends to its first caller, a piece every 20 ms."""
    done = threading.Event()

    def serve(server):
        with contextlib.suppress(OSError), server.accept()[0] as caller:
            for piece in np.array_split(np.frombuffer(data, np.uint8), pieces):
                caller.sendall(piece.tobytes())
                if done.wait(0.02):
                    return
            done.wait()

    with socket.create_server(("127.0.0.1", port)) as server, ThreadPoolExecutor(1) as thread:
        server.settimeout(60)
        thread.submit(serve, server)
        try:
            yield
        finally:
            done.set()


def test_a_maker_gets_from_bytes_to_a_product(send):  # noqa: F811
    port = free_port()
    source = f"tcp:127.0.0.1:{port}"
    guide = Guide("firmware.md", {SOURCE: source})

    def firmware(microvolts):
        return send(" ".join(f"p {round(2 * value)}" for value in microvolts))

    def follow(name, board=None):
        if board is None:
            return guide.follow(name).stdout
        with sending(port, firmware(board), len(board) // 50):
            return guide.follow(name, "--seconds", 5).stdout

    assert re.search(r"ok +Noise", follow("doctor", BOARD.recorded(height=0, seconds=90)))
    pasted = follow("doctor", BOARD.recorded(seconds=90)).partition("# For the [[bed]]")[2]
    (config,) = guide.blocks("toml")
    shown = tomllib.loads(config.partition(f'"{source}"')[2])
    assert tomllib.loads(f"#{pasted}") == pytest.approx(shown, rel=0.05)
    Path("headband.toml").write_text(config)

    assert "Ready" in follow("doctor", worn(0)[-90 * 250 :])
    night, epochs = firmware(worn(0)), len(worn(0)) // (30 * 250)
    with sending(port, night, 100), running(guide.take("run")):
        wait_for(lambda: any(one.epochs >= epochs for one in list_nights(Path("nights"))), 200)
    Path("lab").mkdir()
    for seed, name in enumerate(("anna", "ben", "cy")):
        write_reference(name, seed)
    offset = re.search(r"Offset +(\S+)", follow("align"))[1]
    assert float(offset) == pytest.approx(LATE_SECONDS, abs=0.1)

    assert float(re.search(r"kappa +(\S+)", follow("evaluate"))[1]) > 0.5
    (stored,) = Path("nights").glob("*.sqlite")
    others = (write_edf(f"nights/{seed}.edf", worn(seed), 250) for seed in (1, 2))
    header, *rows = guide.blocks("csv")[0].splitlines()
    rows = [row.partition(",")[2] for row in rows] + ["cy,lab/cy.edf"]
    rows = [f"{file},{row}" for file, row in zip([stored, *others], rows, strict=True)]
    Path("study.csv").write_text("\n".join([header, *rows[:2]]))
    Path("unseen.csv").write_text("\n".join([header, rows[2]]))
    assert "2 nights, 2 sleepers" in follow("evaluate")
    assert 'class="limit"' in Path("agreement.html").read_text()

    follow("train")
    assert "The model default" in follow("evaluate")
    assert "The model headband-1\n" in follow("evaluate")
    guide.assert_followed()

    product = (
        f"import sys; sys.modules |= dict.fromkeys({NOT_IN_A_PRODUCT})\n"
        f"{guide.blocks('python')[0]}\n"
        "print(*(one.stage for one in stages(iter(lambda: sys.stdin.buffer.read(999), b''))))"
    )
    staged = subprocess.check_output([sys.executable, "-c", product], input=night).decode().split()
    assert len(staged) == epochs and np.mean(np.equal(staged, STAGES[2:-1])) > 0.6
