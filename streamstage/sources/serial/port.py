"""Finding and opening a serial port."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.sources.base import SourceLost, run_command
from streamstage.sources.serial.line import LARGEST_READ, TICK, Line

if sys.platform == "win32":
    _FAILURES = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)


class PortLine(Line):
    """An open port, 8N1, locked against other readers."""

    radio = False

    def __init__(self, port: str, baud: int) -> None:
        """Raises `FileNotFoundError` if the port is absent, and `InputError` if it is refused."""
        super().__init__(port)
        try:
            self._serial = serial.Serial(port, baud, timeout=TICK, write_timeout=2, exclusive=True)
        except serial.SerialException as error:
            raise _refusal(port, error) from error
        except ValueError as error:
            raise InputError(
                f"{port} cannot run at {baud} baud. Give another speed with {setting('baud')}."
            ) from error
        except _FAILURES as error:
            raise SourceLost(f"{port} failed as it was opened: {error}") from error

    @property
    def advice(self) -> str:
        """The wrong speed garbles every byte."""
        return (
            f"Check that it is the right port, and give the device's speed with {setting('baud')}."
        )

    @property
    def baud(self) -> int:
        return int(self._serial.baudrate)

    def tune(self, baud: int) -> None:
        """Change the speed. One that the adapter lacks leaves it as it was."""
        if baud != self.baud:
            with contextlib.suppress(ValueError, *_FAILURES):
                self._serial.baudrate = baud

    def read(self) -> bytes:
        data = b""
        try:
            data = self._serial.read(1)
            while data and len(data) < LARGEST_READ and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError as error:
            if not data:
                raise SourceLost(f"{self.name} was unplugged") from error
        return data

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise SourceLost(f"{self.name} takes no commands") from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()


def _refusal(port: str, error: serial.SerialException) -> Exception:
    # On Windows pyserial gives the cause only as text, and a port in use is "denied".
    text = str(error)
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return InputError(
            f"{port} is in use by another program. Close it: a serial monitor, the maker's own "
            "software, or another streamstage."
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return InputError(f"You may not open {port}. {permission_remedy(port)}")
    if error.errno == errno.EISDIR or "Inappropriate ioctl" in text:
        return InputError(
            f"{port} is not a serial port. `streamstage devices` lists those that there are; "
            "a recording is given without `serial:`."
        )
    return FileNotFoundError(text)


def permission_remedy(port: str) -> str:
    """How a user gets the right to open this port."""
    group = "dialout"
    with contextlib.suppress(OSError, KeyError, NotImplementedError):
        if (owner := Path(port).group()) not in ("root", "tty"):
            group = owner
    return f"Join its group with `sudo usermod -aG {group} $USER`, then log in again."


def headband_ports() -> list[ListPortInfo]:
    """The ports that a headband could be on: all but the ones built into the computer."""
    built_in = ("/dev/ttyS", "/dev/cu.Bluetooth-Incoming-Port", "/dev/cu.debug-console")
    ports = list_ports.comports()
    return sorted(port for port in ports if port.vid or not port.device.startswith(built_in))


def usb_identity(port: str) -> tuple[int, int, str] | None:
    """What tells this adapter from all others, under whatever name it is plugged in."""
    for found in headband_ports():
        if found.device in (port, os.path.realpath(port)) and found.serial_number:
            return found.vid, found.pid, found.serial_number
    return None


def is_terminal_window(port: str) -> bool:
    """Whether this is a pseudo-terminal that a shell or the like runs in. Known on Linux only."""
    path = Path(os.path.realpath(port))
    if path.parent != Path("/dev/pts") or not path.exists():
        return False
    device = str(path.stat().st_rdev)
    for status in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if status.read_bytes().rpartition(b")")[2].split()[4].decode() == device:
                return True
    return False


def port_lines() -> Iterator[str]:
    """Every port, with the command that would stage it."""
    ports = headband_ports()
    if not ports:
        yield "None. Plug the device or its dongle in."
    for port in ports:
        yield port.device if port.description == "n/a" else f"{port.device} ({port.description})"
        yield f"    {run_command(f'serial:{port.device}')}"
        if os.path.exists(port.device) and not os.access(port.device, os.R_OK | os.W_OK):
            yield f"    You may not open it yet. {permission_remedy(port.device)}"
