"""A headband on a serial port."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_bridge import PROTOCOLS
from firmware_bridge.codec import Values
from firmware_bridge.cyton import GAINS
from streamstage.base import known_devices
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.front_end import HIGHEST_HIGH_PASS, UNKNOWN, FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.rates import exact_rate
from streamstage.base.units import check_unit
from streamstage.sources.base import Source, SourceLost
from streamstage.sources.serial.line import (
    Line,
    headband_ports,
    is_terminal_window,
    port_lines,
    usb_identity,
)
from streamstage.sources.serial.options import SerialOptions
from streamstage.sources.serial.reader import Reader
from streamstage.sources.serial.search import Link, NotReady, Search

log = logging.getLogger(__name__)

_FIXED_RATE = ("bridge", "cyton", "thinkgear")
"""The protocols whose rate is beyond doubt."""


class SerialSource(Source):
    """Any of the `firmware_bridge` protocols. With no port named, the only USB one there is."""

    Options = SerialOptions
    usage = "serial:PORT"
    heading = "Serial ports"
    survey = staticmethod(port_lines)

    def __init__(self, port: str, options: SerialOptions) -> None:
        _check(options)
        self._port = port
        self._options = options
        self._search = Search(options=options)
        self._identity: tuple[int, int, str] | None = None
        self._first_try = True
        self._line: Line | None = None
        self._steps: Iterator[Link | None] | None = None
        self._reader: Reader | None = None
        self.detail = f"Waiting for {port or 'a USB serial device'}."

    def connect(self) -> Montage | None:
        self._line = self._line or self._open()
        if self._line is None:
            return None
        try:
            self._steps = self._steps or self._search.steps(self._line)
            start = time.monotonic()
            if link := next(self._steps):
                return self._begin(self._line, link, time.monotonic() - start)
        except NotReady as reason:
            self._steps = None
            self._explain(str(reason))
        except SourceLost as reason:
            self.close()
            self._explain(f"{reason}.")
        except InputError:
            self.close()
            raise
        return None

    def read(self, timeout: float) -> list[Block]:
        if self._reader is None:
            raise SourceLost("the port is closed")
        decoder = self._reader.link.decoder
        try:
            return self._reader.read(timeout)
        finally:
            self.battery = decoder.battery
            self.bad_packets += decoder.bad_packets
            decoder.bad_packets = 0

    def close(self) -> None:
        if self._line and self._reader and self._reader.link.farewell:
            with contextlib.suppress(SourceLost):
                self._line.write(self._reader.link.farewell)
        if self._line:
            self._line.close()
        self._line = self._steps = self._reader = None

    def _open(self) -> Line | None:
        first_try, self._first_try = self._first_try, False
        try:
            port = self._locate()
            # The number of an emulator's pseudo-terminal passes to the next window that opens.
            if not first_try and is_terminal_window(port):
                raise FileNotFoundError(port)
            line = Line(port, self._search.bauds(self._options.protocol)[0])
        except (FileNotFoundError, SourceLost):
            self._search = replace(self._search, replugged=True)
            self._explain(self._absence())
            return None
        except InputError as refusal:
            # A port that has just been plugged in is forbidden or busy for a moment.
            if first_try:
                raise
            self._explain(str(refusal))
            return None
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

    def _explain(self, detail: str) -> None:
        if detail != self.detail:
            log.warning("%s", detail)
        self.detail = detail

    def _begin(self, line: Line, link: Link, seconds: float) -> Montage:
        self._reader = reader = Reader(line, link)
        _check_gain(self._options, link.protocol)
        layout = reader.layout
        rate = self._rate(reader)
        opening = np.concatenate([one.values for one in link.opening if one.layout == layout])
        channels = [
            Channel(label, rate, layout.unit, layout.limits, "Time" if counts else "")
            for label, counts in zip(layout.labels, _counting(link, opening), strict=True)
        ]
        origin = f"{layout.device} on {line.port}"
        montage = self._options.montage(
            channels, origin, _front_end(link.protocol, layout.high_pass)
        )
        reader.start(montage, seconds)
        self.high_pass = layout.high_pass
        self.detail = f"{origin}, {line.baud} baud: {montage.signal.label}, {montage.reason}."
        self._search = Search(options=self._options, known=(link.protocol, line.baud))
        self._identity = usb_identity(line.port)
        return montage

    def _rate(self, reader: Reader) -> float:
        stated, given = reader.layout.rate, self._options.rate
        origin = f"The {reader.link.protocol} device on {reader.line.port}"
        if given and given != stated and reader.link.protocol in _FIXED_RATE:
            raise InputError(f"{origin} samples at {stated:g} Hz, not {given:g}. Leave out --rate.")
        if rate := given or stated:
            return float(rate)
        raise InputError(
            f"{origin} does not tell its sampling rate. It sends about {reader.pace():.0f} samples "
            "a second; give the exact figure with --rate."
        )


def _check(options: SerialOptions) -> None:
    check_unit(options.unit)
    if options.protocol not in (None, *PROTOCOLS):
        raise InputError(
            f'There is no protocol "{options.protocol}". Choose from: {", ".join(PROTOCOLS)}.'
        )
    if options.gain not in (None, *GAINS):
        raise InputError(
            f"A Cyton has no gain {options.gain}. Choose from: {', '.join(map(str, GAINS))}."
        )
    _check_gain(options, options.protocol)
    if options.baud is not None and not 0 < options.baud < 2**31:
        raise InputError(f"No port runs at {options.baud} baud. Give a speed such as 115200.")
    if options.rate is not None:
        exact_rate(options.rate)
    elif options.protocol == "text":
        raise InputError("Lines of text do not tell their sampling rate. Give it with --rate.")


def _check_gain(options: SerialOptions, protocol: str | None) -> None:
    if options.gain and protocol not in (None, "cyton"):
        raise InputError(f"Only a Cyton's gain can be set. Leave out --gain for {protocol}.")


def _counting(link: Link, rows: Values) -> list[bool]:
    """Which columns of text rise evenly, as a sample number or `millis()` does."""
    if link.protocol != "text" or rows.shape[1] == 1 or len(rows) < 64:
        return [False] * rows.shape[1]
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(rows, axis=0)
        usual = np.median(steps, axis=0)
        even = (usual > 0) & (steps >= usual / 2) & (steps <= usual * 2)
    return (even.mean(axis=0) > 0.9).tolist()


def _front_end(protocol: str, high_pass: float | None) -> FrontEnd:
    """Only a bridge states its own, and a corner that no EEG amplifier has is not believed."""
    if protocol == "bridge" and high_pass and high_pass <= HIGHEST_HIGH_PASS:
        return FrontEnd(high_pass=high_pass, high_pass_basis="stated")
    known = {"thinkgear": known_devices.THINKGEAR, "cyton": known_devices.CYTON}
    return known.get(protocol, UNKNOWN)
