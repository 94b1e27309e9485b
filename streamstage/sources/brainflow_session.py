"""A BrainFlow session in a process of its own.

BrainFlow has one lock and one table of sessions for a whole process. There, a board that is off
stalls all others, and a driver's crash ends every bed's night.
"""

import contextlib
import functools
import importlib.resources
import json
import os
import platform
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError

STARTED, ENDED = "STARTED", "ENDED"
"""Besides these, a session reports the names of BrainFlow's exit codes."""

_POLL, _RETRY = 0.02, 1.0
_BUFFER_SECONDS = 600
_LEAVING_SECONDS = 4.0
_MOST_REPORTS = 3000


@functools.cache
def load() -> Any:
    """BrainFlow's `board_shim`, with its library loaded."""
    from brainflow import board_shim

    if sys.version_info < (3, 12):
        # BrainFlow asks for the files of a module, which 3.11 allows only of a package, and then
        # falls back on pkg_resources, which setuptools has dropped.
        board_shim.files = lambda _: importlib.resources.files("brainflow")
    try:
        board_shim.BoardShim.disable_board_logger()
    except OSError as error:
        machine = platform.machine()
        if sys.platform != "darwin" and machine.lower().startswith(("arm", "aarch")):
            raise InputError(
                f"BrainFlow's package has no library for this processor ({machine}). Build "
                "BrainFlow from its source, or do without: muse: reads a Muse, and serial: a Cyton."
            ) from error
        raise InputError(
            f"BrainFlow's library cannot be loaded ({error}). Install brainflow again."
        ) from error
    return board_shim


class BoardSession:
    """Keeps trying to start the board, and then reads it, until it is closed or we die."""

    def __init__(self, board: int, parameters: dict[str, Any]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(board), json.dumps(parameters)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        )
        self._reports: queue.Queue[str | Samples] = queue.Queue(_MOST_REPORTS)
        self._closing = False
        threading.Thread(target=self._listen, name="brainflow", daemon=True).start()

    def report(self, timeout: float) -> str | Samples | None:
        """The next word or table of rows by samples. None if there is none in time."""
        with contextlib.suppress(queue.Empty):
            return self._reports.get(timeout=timeout)
        return None

    def close(self) -> None:
        """Let it release the board, and end it if that hangs."""
        assert self.process.stdin
        self._closing = True
        while self.report(0) is not None:
            pass
        self.process.stdin.close()
        try:
            self.process.wait(_LEAVING_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            # On a thread, since a process that is stuck in a driver can be slow even to die.
            threading.Thread(target=self.process.wait, name="brainflow", daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe, contextlib.suppress(ValueError):
            for line in pipe:
                if isinstance(report := json.loads(line), list):
                    report = np.frombuffer(pipe.read(8 * report[0] * report[1])).reshape(report)
                if not self._closing:
                    self._reports.put(report)
        self._reports.put(ENDED)


def _serve(board: int, parameters: dict[str, Any], pipe: IO[bytes], stop: threading.Event) -> None:
    def tell(head: object, body: bytes = b"") -> None:
        pipe.write(json.dumps(head).encode() + b"\n" + body)
        pipe.flush()

    shim = load()
    vars(given := shim.BrainFlowInputParams()).update(parameters)
    while not stop.is_set():
        session = shim.BoardShim(board, given)
        try:
            session.prepare_session()
            session.start_stream(_BUFFER_SECONDS * session.get_sampling_rate(board))
            tell(STARTED)
            while not stop.wait(_POLL):
                if (table := session.get_board_data()).size:
                    tell(table.shape, table.astype(np.float64).tobytes())
        except shim.BrainFlowError as error:
            tell(shim.BrainFlowExitCodes(error.exit_code).name)
        finally:
            with contextlib.suppress(shim.BrainFlowError):
                session.release_session()
        stop.wait(_RETRY)


def _main() -> None:
    """Ends when its input does. Ctrl-C is for the daemon, which then closes that."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    pipe, stop = os.fdopen(os.dup(1), "wb"), threading.Event()
    os.dup2(2, 1)  # some drivers print

    def watch() -> None:
        os.read(0, 1)
        stop.set()
        time.sleep(_LEAVING_SECONDS)
        os._exit(1)

    load()  # Windows can hang in loading a library while another thread reads a pipe
    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(OSError), pipe:
        _serve(int(sys.argv[1]), json.loads(sys.argv[2]), pipe, stop)


if __name__ == "__main__":
    _main()
