"""Running the installed command as a user would."""

import contextlib
import random
import socket
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "streamstage"]


def run(*arguments, **options):
    """Run `streamstage ARGUMENTS` to its end and return the completed process."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


@contextlib.contextmanager
def started(*arguments, **options):
    """Run `streamstage ARGUMENTS` in the background, and kill it on leaving."""
    with subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    """A free loopback port whose successor is free too, below the range the system hands out."""
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        with contextlib.suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port


def wait_for(condition, seconds=60):
    """Return the first true value of `condition()`. The limit only keeps a test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value
