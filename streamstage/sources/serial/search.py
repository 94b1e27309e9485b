"""Finding out what is on a line, and getting it to stream.

Listening comes first. Only a silent line is spoken to, and a Cyton is asked before a Chords board,
because the letters of the Chords greeting are commands to a Cyton.
"""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from firmware_bridge import chords, cyton, thinkgear
from firmware_bridge.bridge import BridgeDecoder
from firmware_bridge.codec import Batch, Decoder
from firmware_bridge.p2 import P2Decoder
from firmware_bridge.recognition import WINDOW, recognise
from firmware_bridge.text import TextDecoder
from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.options import StreamOptions

log = logging.getLogger(__name__)

_COMMON_BAUDS = (115200, 57600, 230400, 9600, 460800, 921600, 38400, 19200)
_OWN_BAUDS = {
    "cyton": (115200,),
    "chords": (230400, 115200),
    "p2": (57600, 115200),
    "thinkgear": (57600, 115200, 9600),
}
_ASKED = ("cyton", "chords")
_BOOT_SECONDS = 2.5  # opening its port resets an Arduino
_COMMAND_SECONDS = 1.3  # some Chords firmware ends a command by a second of silence


@dataclass(frozen=True)
class Link:
    """A device that streams."""

    protocol: str
    decoder: Decoder
    opening: list[Batch]
    """Its samples so far, never none."""
    farewell: bytes = b""
    """The command that stops it."""


class NotReady(Exception):
    """A round of the search failed. The message says what was found, and what may help."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """One round through everything that might be on a line."""

    options: StreamOptions
    baud: int | None = None
    """The only speed to try."""
    known: tuple[str, int] | None = None
    """The protocol and speed that worked before, which are tried first."""
    replugged: bool = False
    """Whether the device has been away since, so that another device may have to be asked."""

    def bauds(self, protocol: str | None) -> list[int]:
        """The speeds to try for this protocol, or for any, the likeliest first."""
        if self.baud:
            return [self.baud]
        earlier = [self.known[1]] if self.known and protocol in (None, self.known[0]) else []
        others = () if protocol in _ASKED else _COMMON_BAUDS
        return list(dict.fromkeys([*earlier, *_OWN_BAUDS.get(protocol or "", ()), *others]))

    def steps(self, line: Line) -> Iterator[Link | None]:
        """Take steps of a few seconds each. The one after the last raises `NotReady`."""
        del line.heard[:-WINDOW]
        wanted = self.options.protocol
        first = wanted or (self.known[0] if self.known else None)
        if first in _ASKED:
            yield from self._ask(line, first)
        if wanted not in _ASKED:
            yield from self._listen(line)
        if wanted == "thinkgear" and 115200 in self.bauds(wanted):
            line.tune(115200)
            line.write(thinkgear.CONNECT)
            yield self._hear(line, _BOOT_SECONDS)
        if not wanted and (not self.known or self.replugged):
            for protocol in _ASKED:
                yield from self._ask(line, protocol)
        raise NotReady(f"{line.name} is there but silent. Is the device switched on?")

    def _listen(self, line: Line) -> Iterator[Link | None]:
        for attempt, baud in enumerate(self.bauds(self.options.protocol)):
            line.tune(baud)
            before = len(line.heard)
            # At 9600 baud a ThinkGear module sends only one packet a second.
            yield self._hear(line, 3 if baud == 9600 else 1.3 if attempt else _BOOT_SECONDS)
            if len(line.heard) == before:
                return
        if line.wait(len, 1) or line.flooded:
            raise NotReady(
                f"{line.name} sends bytes in no protocol that is known here. {line.advice}"
            )

    def _hear(self, line: Line, seconds: float) -> Link | None:
        line.wait(lambda _: recognise(line.heard), seconds)
        return self._adopt(line)

    def _ask(self, line: Line, protocol: str) -> Iterator[Link | None]:
        for baud in self.bauds(protocol):
            line.tune(baud)
            yield _STARTERS[protocol](line, self.options) or self._adopt(line)

    def _adopt(self, line: Line) -> Link | None:
        """Start on whatever stream has been heard."""
        protocol, wanted = recognise(line.heard), self.options.protocol
        if protocol is None:
            return None
        if wanted not in (None, protocol):
            raise InputError(
                f"{line.name} speaks {protocol}, not {wanted}. Give "
                f"{setting('protocol', value=protocol)}, or leave the protocol out."
            )
        try:
            line.recognised = True
            return _STARTERS[protocol](line, self.options)
        finally:
            line.recognised = False
            line.heard.clear()


def _first_samples(line: Line, decoder: Decoder, count: int = 1) -> list[Batch]:
    """Decode what has been heard, and read on for up to 3 s until there are `count` samples."""
    batches = decoder.feed(bytes(line.heard))
    line.heard.clear()
    deadline = time.monotonic() + 3
    while sum(len(batch.values) for batch in batches) < count and time.monotonic() < deadline:
        batches += decoder.feed(line.read())
    return batches


def _link(
    protocol: str, line: Line, decoder: Decoder, *, farewell: bytes = b"", count: int = 1
) -> Link | None:
    opening = _first_samples(line, decoder, count)
    return Link(protocol, decoder, opening, farewell) if opening else None


def _start_cyton(line: Line, options: StreamOptions) -> Link | None:
    gain = options.gain or cyton.DEFAULT_GAIN
    for _ in range(2):
        line.write(b"s")
        if line.settle(0.7):
            break
    banner = _command_cyton(line, b"v", seconds=2)
    if banner is None:
        if recognise(line.heard) != "cyton":
            return None
        log.warning("The Cyton on %s ignores commands. Taking its gain to be %d.", line.name, gain)
        daisy = cyton.has_daisy(bytes(line.heard[-WINDOW:]))
        return _link("cyton", line, cyton.CytonDecoder(gain=gain, daisy=daisy))
    daisy = b"Daisy" in banner
    # Firmware before version 2 names none, answers little, and needs pauses between letters.
    old = b"Firmware" not in banner
    settings = cyton.gain_commands(gain, daisy=daisy) if gain != cyton.DEFAULT_GAIN else []
    for command in (b"d", *settings):
        _command_cyton(line, command, seconds=0.1 if old else 0.5, pause=0.015 if old else 0)
    line.heard.clear()
    line.write(b"b")
    return _link("cyton", line, cyton.CytonDecoder(gain=gain, daisy=daisy), farewell=b"s")


def _command_cyton(line: Line, command: bytes, *, seconds: float, pause: float = 0) -> bytes | None:
    for letter in command:
        line.write(bytes([letter]))
        time.sleep(pause)
    reply = line.wait(lambda data: data if cyton.is_reply(data) else None, seconds)
    if reply and b"Failure" in reply:
        raise NotReady(
            f"The OpenBCI dongle on {line.name} cannot reach its board. Switch the board to PC, "
            "check its battery, and set the dongle's switch to GPIO_6."
        )
    return reply


def _start_chords(line: Line, options: StreamOptions) -> Link | None:
    def count_channels(_: bytes = b"") -> int | None:
        return chords.count_channels(bytes(line.heard[-WINDOW:]))

    streaming = count_channels() or line.wait(count_channels, 0.2)
    if streaming:
        line.write(b"\nSTOP\n")
        line.wait(lambda _: None, _COMMAND_SECONDS)
    line.write(b"\nWHORU\n")
    name = line.wait(chords.board_name, _COMMAND_SECONDS + 0.3)
    if name:
        line.heard.clear()
    elif not streaming:
        return None
    line.write(b"START\n")
    channels = count_channels() or line.wait(count_channels, 3)
    if not channels:
        return None
    return _link(
        "chords", line, chords.ChordsDecoder(channels, name=name or ""), farewell=b"STOP\n"
    )


def _start_thinkgear(line: Line, options: StreamOptions) -> Link | None:
    decoder = thinkgear.ThinkGearDecoder()
    if not decoder.feed(bytes(line.heard)):
        line.write(thinkgear.CONNECT if decoder.dongle_idle else thinkgear.SEND_RAW)
        if not decoder.dongle_idle:
            line.wait(lambda _: None, 0.1)  # the command must leave at the old speed
            line.tune(57600)
    if link := _link("thinkgear", line, thinkgear.ThinkGearDecoder()):
        return link
    raise NotReady(
        f"The MindWave dongle on {line.name} finds no headset. Is it switched on?"
        if decoder.dongle_idle
        else f"The ThinkGear module on {line.name} sends no raw EEG. Set it to 57600 baud."
    )


def _start_bridge(line: Line, options: StreamOptions) -> Link | None:
    decoder = BridgeDecoder()
    if link := _link("bridge", line, decoder):
        return link
    if decoder.foreign_version is not None:
        raise InputError(
            f"{line.name} speaks version {decoder.foreign_version} of the bridge protocol, "
            "which is not known here. Update streamstage."
        )
    raise NotReady(
        f"{line.name} sends bridge frames, but no valid description with samples to match. "
        "The firmware must describe itself every second."
    )


_STARTERS: dict[str, Callable[[Line, StreamOptions], Link | None]] = {
    "bridge": _start_bridge,
    "chords": _start_chords,
    "cyton": _start_cyton,
    "p2": lambda line, _: _link("p2", line, P2Decoder()),
    # Enough rows to tell a column of times from a signal.
    "text": lambda line, _: _link("text", line, TextDecoder(), count=128),
    "thinkgear": _start_thinkgear,
}
