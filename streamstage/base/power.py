"""Whether this computer will stay on all night: its battery, and keeping it from suspending."""

import contextlib
import ctypes
import math
import subprocess
import sys
import time
from pathlib import Path

SUPPLIES = Path("/sys/class/power_supply")
RETRY_SECONDS = 60.0

_ANSWER_SECONDS = 5.0
_CONTINUOUS = 0x80000000
_INHIBIT = ("systemd-inhibit", "--what=sleep:idle", "--who=streamstage", "--why=A night runs")
_REFUSED = "the system refused"


def battery_warning() -> str | None:
    """A sentence for people while the computer runs on its battery."""
    percent = _linux_charge() if sys.platform == "linux" else _charge()
    if percent is None:
        return None
    charge = "" if math.isnan(percent) else f", which is at {percent:.0f} %"
    return (
        f"The computer runs on its battery{charge}. Plug it in, or it may suspend or switch off "
        "during the night."
    )


def _charge() -> float | None:
    import psutil

    with contextlib.suppress(OSError, NotImplementedError, AttributeError):
        if (battery := psutil.sensors_battery()) and battery.power_plugged is False:
            return float(battery.percent)
    return None


def _linux_charge() -> float | None:
    """psutil would take the battery of a wireless mouse for that of a desktop computer."""

    def read(supply: Path, name: str) -> str:
        try:
            return (supply / name).read_text(errors="replace").strip()
        except OSError:
            return ""

    own = [one for one in SUPPLIES.glob("*") if read(one, "scope") != "Device"]
    if any(read(one, "type") != "Battery" and read(one, "online") == "1" for one in own):
        return None
    if not any(read(one, "status") == "Discharging" for one in own):
        return None
    charges = [int(text) for one in own if (text := read(one, "capacity")).isdecimal()]
    return sum(charges) / len(charges) if charges else math.nan


class KeepAwake:
    """Keeps the computer from suspending. However this process ends, the hold ends with it."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen[bytes] | None = None
        self._cause: str | None = None
        self._tried = -math.inf

    @property
    def warning(self) -> str | None:
        """A sentence for people while the hold is wanted and not given."""
        return self._cause and (
            f"The computer cannot be kept from suspending, because {self._cause}. Turn suspend "
            "off in its settings, and then set keep_awake = false."
        )

    def set(self, awake: bool) -> None:
        """Take or release the hold. Call it often, from one thread."""
        if sys.platform == "win32":
            before = ctypes.windll.kernel32.SetThreadExecutionState(_CONTINUOUS | awake)
            self._cause = _REFUSED if awake and before == 0 else None
        elif not awake:
            self._release(1.0)
            self._cause, self._tried = None, -math.inf
        elif self._helper is None:
            if time.monotonic() - self._tried >= RETRY_SECONDS:
                self._start()
        elif self._helper.poll() is not None:
            self._release(1.0)
            self._cause = _REFUSED
        elif time.monotonic() - self._tried >= _ANSWER_SECONDS:
            self._cause = None

    @classmethod
    def trial(cls) -> str | None:
        """Take the hold for a moment, and return the `warning` that a night would have."""
        hold = cls()
        hold.set(True)
        if not hold._release(_ANSWER_SECONDS):
            hold._cause = _REFUSED
        warning = hold.warning
        hold.set(False)
        return warning

    def _start(self) -> None:
        command = ("caffeinate", "-is") if sys.platform == "darwin" else _INHIBIT
        self._tried = time.monotonic()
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
            self._cause = f"it has no {command[0]}"

    def _release(self, patience: float) -> bool:
        """Returns false if a helper had not got the hold."""
        helper, self._helper = self._helper, None
        if helper is None:
            return True
        try:
            helper.communicate(timeout=patience)
        except subprocess.TimeoutExpired:
            helper.kill()
        return helper.wait() == 0
