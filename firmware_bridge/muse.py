"""The Muse over Bluetooth LE: the commands of every model, and the signal of the 2016, 2 and S.

The maker publishes no protocol. This is what its users have worked out.
"""

import json
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from firmware_bridge.codec import Batch, Layout, Values


def characteristic(number: int) -> str:
    """The UUID of one of the headband's characteristics."""
    return f"273e{number:04x}-4c4d-454d-96be-f03bac821358"


SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
CONTROL = characteristic(0x01)
ELECTRODES = tuple(map(characteristic, range(0x03, 0x07)))
BATTERY = characteristic(0x0B)
LABELS = ("TP9", "AF7", "AF8", "TP10")
RATE = 256

_STEP = 1000 / 2048
_PACKET_BYTES, _PACKET_SAMPLES, _PERIOD = 20, 12, 2**16
_REORDER = 16
"""Packets by which one electrode may lag behind the others."""
_LONGEST_REPLY = 2048


def command(text: str) -> bytes:
    """What to write to `CONTROL` for a command such as `h` or `p21`."""
    return bytes([len(text) + 1]) + text.encode("ascii") + b"\n"


class Replies:
    """Joins the notifications of `CONTROL` into the JSON objects that they spell."""

    def __init__(self) -> None:
        self._text = ""

    def feed(self, data: bytes) -> list[dict[str, Any]]:
        """Take one notification. What follows its stated length is stale."""
        piece = data[1 : 1 + data[0]] if data else b""
        *whole, rest = (self._text + piece.decode("ascii", "replace")).split("}")
        self._text = rest[-_LONGEST_REPLY:]
        replies = []
        for text in whole:
            try:
                replies.append(json.loads("{" + text.rpartition("{")[2] + "}"))
            except (ValueError, RecursionError):
                continue
        return replies


class NotificationDecoder(ABC):
    """Turns the notifications of one connection into batches. It never raises."""

    layout: Layout

    def __init__(self) -> None:
        self.bad_packets = 0
        self.battery: float | None = None

    @abstractmethod
    def feed(self, uuid: str, data: bytes, arrival: float | None = None) -> list[Batch]:
        """Take one notification of a characteristic, which came at `arrival`, in seconds."""


class MuseDecoder(NotificationDecoder):
    """Joins the electrodes' packets by their counter. One that is lost leaves NaN in its column."""

    layout = Layout(
        device="Muse", labels=LABELS, rate=RATE, unit="uV", limits=(-1000, 2047 * _STEP)
    )

    def __init__(self) -> None:
        super().__init__()
        self._next: int | None = None
        self._waiting: dict[int, dict[int, bytes]] = {}

    def feed(self, uuid: str, data: bytes, arrival: float | None = None) -> list[Batch]:
        if uuid == BATTERY and len(data) >= 4:
            self.battery = min(1.0, int.from_bytes(data[2:4]) / 51_200)
        if uuid not in ELECTRODES:
            return []
        if len(data) != _PACKET_BYTES:
            self.bad_packets += 1
            return []
        counter = int.from_bytes(data[:2])
        if self._next is None:
            self._next = counter
        ahead = (counter - self._next) % _PERIOD
        if ahead >= _PERIOD - _REORDER:
            return []  # a repeat, or too late for its place
        place = self._next + ahead
        packets = self._waiting.setdefault(place, {})
        packets[ELECTRODES.index(uuid)] = data[2:]
        # Each electrode's packets come in order, so a whole block ends the wait for earlier ones.
        last = place if len(packets) == len(ELECTRODES) else place - _REORDER
        batches = []
        for due in sorted(at for at in self._waiting if at <= last):
            missing, self._next = (due - self._next) * _PACKET_SAMPLES, due + 1
            batches.append(Batch(self.layout, _microvolts(self._waiting.pop(due)), missing))
        return batches


def _microvolts(packets: dict[int, bytes]) -> Values:
    """Each packet holds twelve unsigned 12-bit samples, high bits first."""
    bits = np.unpackbits(np.frombuffer(b"".join(packets.values()), np.uint8))
    counts = bits.reshape(len(packets), _PACKET_SAMPLES, 12) @ 2.0 ** np.arange(11, -1, -1)
    values = np.full((_PACKET_SAMPLES, len(ELECTRODES)), np.nan)
    values[:, list(packets)] = (counts.T - 2048) * _STEP
    return values
