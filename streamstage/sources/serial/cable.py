"""A serial protocol on a serial port."""

import os
import re

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.sources.base import SourceLost
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.options import SerialOptions
from streamstage.sources.serial.port import (
    PortLine,
    headband_ports,
    is_terminal_window,
    port_lines,
    usb_identity,
)
from streamstage.sources.serial.search import NotReady
from streamstage.sources.serial.source import StreamSource

_URL = re.compile(r"(\w+)://([^?/]*)")


class SerialSource(StreamSource):
    """With no port named, the only USB one there is."""

    Options = SerialOptions
    usage = "serial:PORT"
    about = "A device on a serial or USB port."
    heading = "Serial ports"
    survey = staticmethod(port_lines)

    def __init__(self, port: str, options: SerialOptions) -> None:
        if url := _URL.match(port):
            place = url[2] if url[1].lower() in ("socket", "tcp") and url[2] else "HOST:PORT"
            raise InputError(
                f"{port} is not a serial port. For a device that sends plain bytes over the "
                f"network, give tcp:{place} in place of serial:{port}."
            )
        if options.baud is not None and not 0 < options.baud < 2**31:
            raise InputError(f"No port runs at {options.baud} baud. Give a speed such as 115200.")
        super().__init__(options, baud=options.baud)
        self._port = port
        self._identity: tuple[int, int, str] | None = None
        self._first_try = True
        self.detail = f"Waiting for {port or 'a USB serial device'}."

    def connect(self) -> Montage | None:
        if (montage := super().connect()) and self._line:
            self._identity = usb_identity(self._line.name)
        return montage

    def _open(self) -> Line:
        first_try, self._first_try = self._first_try, False
        try:
            port = self._locate()
            # The number of an emulator's pseudo-terminal passes to the next window that opens.
            if not first_try and is_terminal_window(port):
                raise FileNotFoundError(port)
            line = PortLine(port, self._search.bauds(self._options.protocol)[0])
        except (FileNotFoundError, SourceLost) as error:
            raise NotReady(self._absence()) from error
        except InputError as refusal:
            # A port that has just been plugged in is forbidden or busy for a moment.
            if first_try:
                raise
            raise NotReady(str(refusal)) from refusal
        self.detail = f"Listening on {port}."
        return line

    def _locate(self) -> str:
        if self._port and (self._identity is None or os.path.exists(self._port)):
            return self._port
        ports = [port for port in headband_ports() if port.vid]
        for port in ports:
            if (port.vid, port.pid, port.serial_number) == self._identity:
                return str(port.device)
        if self._port:
            return self._port
        if len(ports) > 1:
            names = ", ".join(f"{port.device} ({port.description})" for port in ports)
            raise InputError(f"There are several serial ports: {names}. Name one: serial:PORT.")
        if not ports:
            raise FileNotFoundError
        return str(ports[0].device)

    def _absence(self) -> str:
        others = ", ".join(port.device for port in headband_ports() if port.device != self._port)
        awaited = f"Waiting for {self._port or 'a USB serial device'} to be plugged in."
        return f"{awaited} Other ports: {others}." if others else awaited
