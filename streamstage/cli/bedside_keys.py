"""Stopping the smart alarm from the terminal that runs the daemon."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping

from streamstage.base.errors import InputError
from streamstage.outputs.view import BedView


def answer_alarms(beds: Mapping[str, BedView]) -> None:
    """From now on Enter dismisses an alarm that rings, and `s` with Enter snoozes it."""
    if sys.stdin and sys.stdin.isatty():
        if sys.platform != "win32":
            signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or a read in the background stops us
        threading.Thread(target=_listen, args=(beds,), name="keys", daemon=True).start()


def _listen(beds: Mapping[str, BedView]) -> None:
    while True:
        try:
            line = os.read(sys.stdin.fileno(), 256)
        except OSError:
            line = b""
        if not line:
            time.sleep(1)
            continue
        for bed in beds.values():
            if (wake := bed.state().status.wake) and wake.state != "set":
                with contextlib.suppress(InputError):
                    bed.tell_alarm("snooze" if line.lower().startswith(b"s") else "dismiss")
