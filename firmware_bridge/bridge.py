"""Bridge, this project's framing for home-built headbands. docs/firmware.md specifies it.

EE 5B, a kind, a length, that many bytes, and a CRC-32. A description frame each second tells
the rate, channels and scale; sample frames carry a counter, lead-off bits and the battery.
"""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from firmware_bridge.codec import (
    Batch,
    Decoder,
    Emulator,
    Layout,
    Values,
    numbered,
    quantise,
    read_integers,
    write_integers,
)

SYNC = b"\xee\x5b"
VERSION = 1
MAX_CHANNELS = 16
DESCRIPTION, SAMPLES = b"DS"

_DESCRIPTION = struct.Struct("<BBBIIH")
_SAMPLES = struct.Struct("<IHB")
_OVERHEAD = 8
_LONGEST_PAYLOAD = 255
_LONGEST_LOSS = 3600  # seconds; a larger step of the counter is a restart


class BridgeDecoder(Decoder):
    """Gives µV, or counts if the device states no scale, from the first description on."""

    def __init__(self) -> None:
        super().__init__()
        self.foreign_version: int | None = None
        """The version of a description that this decoder cannot read."""
        self.first_counter: int | None = None
        self.next_counter: int | None = None
        """The numbers of the first sample that it gave, and of the one after the last."""
        self._layout: Layout | None = None
        self._width = 0
        self._scale = 1.0
        self._longest_loss = 0.0
        self._latest = b""

    def feed(self, data: bytes) -> list[Batch]:
        return self._scan(self._buffer + data, patient=True)

    def flush(self) -> list[Batch]:
        return self._scan(self._buffer, patient=False)

    def _scan(self, data: bytes, *, patient: bool) -> list[Batch]:
        batches = []
        at = 0
        while len(data) - at >= _OVERHEAD:
            end = _frame_end(data, at)
            # A damaged length must not keep the whole frames behind it waiting for ever.
            if end is None and (patient or not _holds_frame(data, at + 1)):
                break
            if end:
                self._in_step = True
                self.packets += 1
                batches += self._read(data[at + 2], data[at + 4 : end - 4])
                at = end
            else:
                self._lose_step()
                found = data.find(SYNC[0], at + 1)
                at = found if found >= 0 else len(data)
        self._buffer = data[at:]
        return batches

    def _read(self, kind: int, payload: bytes) -> list[Batch]:
        if kind == DESCRIPTION:
            self._describe(payload)
        elif kind == SAMPLES and self._layout and payload != self._latest:
            self._latest = payload
            return self._read_samples(payload, self._layout)
        return []

    def _describe(self, payload: bytes) -> None:
        self._layout = None
        if payload and payload[0] != VERSION:
            self.foreign_version = payload[0]
            return
        padded = payload.ljust(_DESCRIPTION.size, b"\0")
        _, channels, bits, millihertz, picovolts, high_pass = _DESCRIPTION.unpack_from(padded)
        legal = 1 <= channels <= MAX_CHANNELS and 8 <= bits <= 32 and millihertz > 0
        if len(payload) < _DESCRIPTION.size or not legal:
            self.bad_packets += 1
            return
        self._width = (bits + 7) // 8
        self._scale = picovolts / 1e6 or 1.0
        self._longest_loss = _LONGEST_LOSS * millihertz / 1000
        self._layout = Layout(
            device="bridge",
            labels=_labels(payload[_DESCRIPTION.size :], channels),
            rate=millihertz / 1000,
            unit="uV" if picovolts else "",
            limits=(-(2 ** (bits - 1)) * self._scale, (2 ** (bits - 1) - 1) * self._scale),
            high_pass=high_pass / 1000 or None,
        )

    def _read_samples(self, payload: bytes, layout: Layout) -> list[Batch]:
        count, rest = divmod(len(payload) - _SAMPLES.size, len(layout.labels) * self._width)
        if count < 1 or rest:
            self.bad_packets += 1
            return []
        counter, lead_off, battery = _SAMPLES.unpack_from(payload)
        missing = 0 if self.next_counter is None else (counter - self.next_counter) % 2**32
        self.first_counter = counter if self.first_counter is None else self.first_counter
        self.next_counter = counter + count
        self.battery = battery / 100 if battery <= 100 else None
        cells = np.frombuffer(payload, np.uint8, offset=_SAMPLES.size)
        values = read_integers(cells.reshape(count, -1, self._width)[..., ::-1]) * self._scale
        return [Batch(layout, values, missing if missing <= self._longest_loss else 0, lead_off)]


def _frame_end(data: bytes, at: int) -> int | None:
    """Where the frame that begins here ends: 0 if none does, None if it is incomplete."""
    if not data.startswith(SYNC, at):
        return 0
    end = at + data[at + 3] + _OVERHEAD
    if end > len(data):
        return None
    stated = int.from_bytes(data[end - 4 : end], "little")
    return end if zlib.crc32(data[at + 2 : end - 4]) == stated else 0


def _holds_frame(data: bytes, start: int) -> bool:
    return any(_frame_end(data, at) for at in range(start, len(data) - _OVERHEAD + 1))


def _labels(text: bytes, channels: int) -> tuple[str, ...]:
    printable = bytes(code for code in text.partition(b"\0")[0] if 32 <= code < 127).decode()
    given = [label.strip() for label in printable.split(",")] + [""] * channels
    return tuple(label or name for label, name in zip(given, numbered(channels), strict=False))


def _frame(kind: int, payload: bytes) -> bytes:
    body = bytes([kind, len(payload)]) + payload
    return SYNC + body + zlib.crc32(body).to_bytes(4, "little")


class BridgeEmulator(Emulator):
    """24-bit channels at 0.01 µV a count. A sample that any channel lacks is a step of the counter.

    It has one channel called `label`, or one for each of up to 16 `labels`.
    """

    marks_holes = True
    lead_off = 0
    """Set bit n to say that the electrode of channel n is off."""

    def __init__(
        self, rate: float, *, label: str = "", calibrated: bool = True, labels: Sequence[str] = ()
    ) -> None:
        self.rate = rate
        self.channels = len(labels) or 1
        if self.channels > MAX_CHANNELS:
            raise ValueError(f"Bridge carries up to {MAX_CHANNELS} channels, not {self.channels}.")
        picovolts = 10_000 if calibrated else 0
        fields = _DESCRIPTION.pack(VERSION, self.channels, 24, round(rate * 1000), picovolts, 0)
        names = [one.replace(",", " ").encode("ascii", "ignore")[:64] for one in labels or [label]]
        while len(fields) + len(text := b",".join(names)) > _LONGEST_PAYLOAD:
            longest = max(map(len, names))
            names = [name[: longest - 1] for name in names]
        self.labels = _labels(text, self.channels)
        """As a receiver reads them."""
        self._description = _frame(DESCRIPTION, fields + text)
        self._counter = 0
        self._describe_at = 0

    def encode(self, microvolts: Values) -> bytes:
        rows = self._by_channels(microvolts)
        present = np.isfinite(rows).all(axis=1)
        values = np.zeros((len(rows), self.channels))
        values[present, : rows.shape[1]] = rows[present]
        cells = write_integers(quantise(values * 100, 24), 3)[..., ::-1]
        edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2)
        size = min(64, (_LONGEST_PAYLOAD - _SAMPLES.size) // (3 * self.channels))
        frames = [
            self._samples(self._counter + start, cells[start : min(start + size, stop)].tobytes())
            for first, stop in edges.tolist()
            for start in range(first, stop, size)
        ]
        self._counter += len(microvolts)
        return b"".join(frames)

    def _samples(self, counter: int, cells: bytes) -> bytes:
        frame = _frame(SAMPLES, _SAMPLES.pack(counter % 2**32, self.lead_off, 100) + cells)
        if counter < self._describe_at:
            return frame
        self._describe_at = counter + round(self.rate)
        return self._description + frame
