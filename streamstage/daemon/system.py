"""Favours from the operating system: staying awake, and being watched by systemd."""

import contextlib
import ctypes
import itertools
import logging
import os
import socket
import sys
from collections.abc import Iterator

from streamstage.base.power import KeepAwake, battery_warning

log = logging.getLogger(__name__)

BATTERY_TICKS = 10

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


class PowerWatch:
    """Keeps the computer awake while that is needed. One thread calls `tick`, once a second."""

    def __init__(self) -> None:
        self._hold, self._ticks = KeepAwake(), itertools.count()
        self._battery: str | None = None
        self._warnings: dict[str, str] = {}

    def tick(self, *, awake: bool) -> dict[str, str]:
        """Returns the warnings for every status, by word. Each is logged when it begins."""
        self._hold.set(awake)
        if next(self._ticks) % BATTERY_TICKS == 0:
            self._battery = battery_warning()
        found = {"on_battery": self._battery, "not_kept_awake": self._hold.warning}
        before, self._warnings = self._warnings, {k: text for k, text in found.items() if text}
        for word in sorted(self._warnings.keys() - before.keys()):
            log.warning("%s", self._warnings[word])
        return self._warnings

    def close(self) -> None:
        """Let the computer suspend again."""
        self._hold.set(False)
