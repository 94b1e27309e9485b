"""What the sources of serial protocols share: recognising one on a line, and reading it."""

import contextlib
import logging
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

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
from streamstage.base.naming import setting
from streamstage.base.rates import exact_rate
from streamstage.base.units import check_unit
from streamstage.sources.base import Source, SourceLost
from streamstage.sources.serial.line import LONGEST_STALL, Line
from streamstage.sources.serial.options import StreamOptions
from streamstage.sources.serial.reader import Reader
from streamstage.sources.serial.search import Link, NotReady, Search

log = logging.getLogger(__name__)

_FIXED_RATE = ("cyton", "thinkgear")
"""The protocols whose rate is beyond doubt. A maker's firmware may state another than it keeps."""
_ANY_BAUD = 115200
"""Given to the search of a line without a speed, so that it tries only one."""


class StreamSource(Source):
    """Any of the `firmware_bridge` protocols, on the lines that a subclass opens."""

    Options: ClassVar[type[StreamOptions]] = StreamOptions

    def __init__(self, options: StreamOptions, *, baud: int | None = _ANY_BAUD) -> None:
        _check(options)
        self._options = options
        self._search = Search(options=options, baud=baud)
        self._line: Line | None = None
        self._steps: Iterator[Link | None] | None = None
        self._reader: Reader | None = None
        self._broken: Reader | None = None
        self._logged: deque[str] = deque(maxlen=8)

    @abstractmethod
    def _open(self) -> Line | None:
        """A line, or None while one is being opened. Raises `NotReady` if the device is away."""

    def _worth_renewing(self, line: Line) -> bool:
        """Whether to open another line after a search of this one has failed."""
        return line.radio and time.monotonic() - line.opened > LONGEST_STALL

    def connect(self) -> Montage | None:
        try:
            if (line := self._line or self._open()) is None:
                return None
            self._line, self._steps = line, self._steps or self._search.steps(line)
            if link := next(self._steps):
                return self._begin(line, link)
        except NotReady as reason:
            self._steps = None
            if self._line is None:
                self._search = replace(self._search, replugged=True)
            elif self._worth_renewing(self._line):
                self.disconnect()
            self._explain(str(reason))
        except SourceLost as reason:
            self.disconnect()
            self._explain(f"{reason}.")
        except InputError:
            self.close()
            raise
        return None

    def read(self, timeout: float) -> list[Block]:
        if self._reader is None:
            raise SourceLost("the line is closed")
        decoder = self._reader.link.decoder
        try:
            return self._reader.read(timeout)
        finally:
            self.battery = decoder.battery
            self.bad_packets += decoder.bad_packets
            decoder.bad_packets = 0

    def disconnect(self) -> None:
        if self._line and self._reader and self._reader.link.farewell:
            with contextlib.suppress(SourceLost):
                self._line.write(self._reader.link.farewell)
        if self._line:
            self._line.close()
        self._broken = self._reader or self._broken
        self._line = self._steps = self._reader = None

    def close(self) -> None:
        self.disconnect()
        self._broken = None

    def _explain(self, detail: str) -> None:
        """A line that is opened anew for hours goes through the same few failures."""
        if detail not in self._logged:
            self._logged.append(detail)
            log.warning("%s", detail)
        self.detail = detail

    def _begin(self, line: Line, link: Link) -> Montage:
        self._reader = reader = Reader(line, link)
        _check_gain(self._options, link.protocol)
        layout = reader.layout
        rate = self._rate(reader)
        opening = np.concatenate([one.values for one in link.opening if one.layout == layout])
        channels = [
            Channel(label, rate, layout.unit, layout.limits, "Time" if counts else "")
            for label, counts in zip(layout.labels, _counting(link, opening), strict=True)
        ]
        origin = f"{layout.device} on {line.name}"
        montage = self._options.montage(
            channels, origin, _front_end(link.protocol, layout.high_pass)
        )
        reader.start(montage, self._broken)
        self.high_pass = layout.high_pass
        speed = f", {line.baud} baud" if line.baud else ""
        self.detail = f"{origin}{speed}: {montage.signal.label}, {montage.reason}."
        known = link.protocol, line.baud or _ANY_BAUD
        self._search = replace(self._search, known=known, replugged=False)
        self._logged.clear()
        return montage

    def _rate(self, reader: Reader) -> float:
        stated, given = reader.layout.rate, self._options.rate
        origin = f"The {reader.link.protocol} device on {reader.line.name}"
        if given and given != stated and reader.link.protocol in _FIXED_RATE:
            raise InputError(
                f"{origin} samples at {stated:g} Hz, not {given:g}. Leave out {setting('rate')}."
            )
        if rate := given or stated:
            return float(rate)
        raise InputError(
            f"{origin} does not tell its sampling rate. It sends about {reader.pace():.0f} "
            f"samples a second; give the exact figure with {setting('rate')}."
        )


def _check(options: StreamOptions) -> None:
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
    if options.rate is not None:
        exact_rate(options.rate)
    elif options.protocol == "text":
        raise InputError(
            "A device that sends lines of text does not state its sampling rate. Give it with "
            f"{setting('rate')}."
        )


def _check_gain(options: StreamOptions, protocol: str | None) -> None:
    if options.gain and protocol not in (None, "cyton"):
        raise InputError(
            f"Only a Cyton's gain can be set. For {protocol}, leave out {setting('gain')}."
        )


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
