"""Favours from the operating system: staying awake, and being watched by systemd."""

import contextlib
import ctypes
import logging
import os
import socket
import subprocess
import sys
from collections.abc import Iterator

log = logging.getLogger(__name__)

_STANDARD_INPUT, _QUICK_EDIT, _EXTENDED_FLAGS = -10, 0x40, 0x80


def notify_systemd(state: str) -> None:
    """Send a line such as `READY=1`, if systemd started this process and listens."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as peer:
            peer.setblocking(False)
            peer.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def allow_many_files() -> None:
    """Raise the limit on open files as far as allowed: each bed needs about twenty."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 8192 if hard == resource.RLIM_INFINITY else min(hard, 8192)
        if 0 <= soft < wanted:
            with contextlib.suppress(ValueError, OSError):  # macOS has a cap that it does not tell
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@contextlib.contextmanager
def console_never_pauses() -> Iterator[None]:
    """Turn off a Windows console's QuickEdit, in which a click halts every thread that logs."""
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            kernel, mode = ctypes.windll.kernel32, ctypes.c_ulong()
            console = ctypes.c_void_p(kernel.GetStdHandle(_STANDARD_INPUT))
            if kernel.GetConsoleMode(console, ctypes.byref(mode)):
                kernel.SetConsoleMode(console, mode.value & ~_QUICK_EDIT | _EXTENDED_FLAGS)
                stack.callback(kernel.SetConsoleMode, console, mode.value)
        yield


class KeepAwake:
    """Keeps the computer from suspending. However this process ends, the hold ends with it."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen[bytes] | None = None
        self._refused = False

    def set(self, awake: bool) -> None:
        """Take or release the hold. Call it often, from one thread."""
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetThreadExecutionState(0x80000000 | awake)
        elif self._helper is None:
            if awake and not self._refused:
                self._start()
        elif not awake or self._helper.poll() is not None:
            self._release(refused=awake)

    def _start(self) -> None:
        inhibit = [
            "systemd-inhibit",
            "--what=sleep:idle",
            "--who=streamstage",
            "--why=A night runs",
        ]
        command = ["caffeinate", "-is"] if sys.platform == "darwin" else inhibit
        try:
            # `cat` lives until its input closes, as it does when this process dies.
            self._helper = subprocess.Popen(
                [*command, "cat"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError:
            self._warn(f"there is no {command[0]}")

    def _release(self, *, refused: bool) -> None:
        assert self._helper
        try:
            self._helper.communicate(timeout=1)
        except subprocess.TimeoutExpired:
            self._helper.kill()
            self._helper.wait()
        self._helper = None
        if refused:
            self._warn("the system refused")

    def _warn(self, cause: str) -> None:
        self._refused = True
        log.warning(
            "This computer cannot be kept from suspending (%s). Turn suspend off in its settings.",
            cause,
        )
