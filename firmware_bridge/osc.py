"""A Muse as apps pass it on over OSC: Mind Monitor, Muse's own app, and Petal.

Each message of EEG is one sample. Mind Monitor's addresses begin with `/muse`, and those of Muse's
app have no prefix; neither sends a counter or a time. Petal's begin with the name of its stream,
and its messages with a sample's number and two times.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from pythonosc.osc_message import OscMessage, ParseError

from firmware_bridge.muse import LABELS

_BUNDLE, _BUNDLE_HEAD, _DEEPEST = b"#bundle\0", 16, 8
_HEAD = re.compile(rb"([ -~]{1,255})\0{1,4}(,[ -~]{0,255})\0")
_KNOWN = re.compile(
    r"(.*?)(?:^|/)(eeg|hsi|elements/horseshoe|headband_on|elements/touching_forehead|batt|telemetry)"
)
_MARKER = re.compile(r"(?:.*/)?[Mm]arker/(\d{1,2})")
_SIZES = {"i": 4, "f": 4, "h": 8, "d": 8, "T": 0, "F": 0, "N": 0}
_BAD_FIT = 4
_MOST_CHANNELS = 8
_PETAL_NAME, _PETAL_TAGS, _PETAL_FIELDS = "/PetalStream", re.compile(r",[ih][ih][fd][ih][fd]"), 5
_PROOF = 64
"""Steps of one that show a sample's number to count samples."""
_OUT_OF_ORDER, _LONGEST_LOSS = 32, 2560


@dataclass
class Datagram:
    """What one datagram told."""

    samples: list[tuple[tuple[float, ...], int]] = field(default_factory=list)
    """µV at TP9, AF7, AF8, TP10 and up to four spare inputs, and a bit for each that is off."""
    markers: list[int] = field(default_factory=list)
    """The buttons that were pressed."""
    missing: dict[int, int] = field(default_factory=dict)
    """How many samples were lost before the one at an index, where the app numbers them."""


class OscDecoder:
    """Keeps to the prefix of the first EEG, since one app can send two headbands. Never raises."""

    def __init__(self) -> None:
        self.bad_packets = 0
        self.battery: float | None = None
        self.about_zero = False
        """Whether the EEG is centred on 0, and not in the phone apps' range of 0 to 1,682.8 µV."""
        self._prefix: str | None = None
        self._number = self._steps = 0
        self._misfits = 0
        self._worn = True

    def feed(self, data: bytes) -> Datagram:
        """Take one datagram: a message, or a bundle of them."""
        told = Datagram()
        try:
            for message in _messages(data, 0):
                self._take(message, told)
        except (ParseError, ValueError):
            self.bad_packets += 1
        return told

    def _take(self, message: bytes, told: Datagram) -> None:
        if not (head := _HEAD.match(message)):
            raise ValueError("not a message")
        address, tags = head[1].decode(), head[2].decode()
        if marker := _MARKER.fullmatch(address):
            told.markers.append(int(marker[1]))
        known = _KNOWN.fullmatch(address)
        if not known or self._prefix not in (None, known[1]):
            return
        numbers = _numbers(message, address, tags)
        number = None
        if len(numbers) > _PETAL_FIELDS and (known[1] == _PETAL_NAME or _PETAL_TAGS.match(tags)):
            number, numbers = numbers[0], numbers[_PETAL_FIELDS:]
        match known[2]:
            case "eeg" if len(numbers) >= len(LABELS):
                self._prefix = known[1]
                self.about_zero |= number is not None or any(x < 0 for x in numbers[: len(LABELS)])
                if (lost := self._lost_before(number)) < 0:
                    return
                if lost:
                    told.missing[len(told.samples)] = lost
                off = self._misfits if self._worn else 2 ** len(LABELS) - 1
                told.samples.append((numbers[:_MOST_CHANNELS], off))
            case "hsi" | "elements/horseshoe" if len(numbers) >= len(LABELS):
                self._misfits = sum((numbers[at] >= _BAD_FIT) << at for at in range(len(LABELS)))
            case "headband_on" | "elements/touching_forehead" if numbers:
                self._worn = numbers[0] != 0
            case "batt" if numbers:
                # Four numbers begin with hundredths of a percent. One alone is in percent.
                charge = numbers[0] / (100 if len(numbers) == 1 else 10_000)
                self.battery = charge if 0 <= charge <= 1 else self.battery
            case "telemetry":
                if number is not None and 0 <= numbers[0] <= 100:
                    self.battery = numbers[0] / 100
            case _:
                raise ValueError("too few numbers")

    def _lost_before(self, number: float | None) -> int:
        """Below 0 for a sample that is repeated, or too late for its place."""
        if number is None or math.isnan(number):
            return 0
        step, proven = int(number) - self._number, self._steps >= _PROOF
        if proven and -_OUT_OF_ORDER < step <= 0:
            return -1
        self._number += step
        if proven and 0 < step <= _LONGEST_LOSS:
            return step - 1
        self._steps = self._steps + 1 if step == 1 else 0
        return 0


def _messages(data: bytes, depth: int) -> Iterator[bytes]:
    """python-osc's own reader of bundles never returns from a negative size."""
    if not data.startswith(_BUNDLE):
        yield data
        return
    at = _BUNDLE_HEAD
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4])
        if end > len(data) or depth >= _DEEPEST:
            raise ValueError("a damaged bundle")
        yield from _messages(data[at + 4 : end], depth + 1)
        at = end


def _numbers(message: bytes, address: str, tags: str) -> tuple[float, ...]:
    """Checked first, since python-osc fills a message that is cut short with zeros."""
    head = sum(len(text) // 4 * 4 + 4 for text in (address, tags))
    if len(message) < head + sum(_SIZES.get(tag, math.inf) for tag in tags[1:]):
        raise ValueError("not numbers, or cut short")
    values = (math.nan if value is None else float(value) for value in OscMessage(message))
    return tuple(value if math.isfinite(value) else math.nan for value in values)
