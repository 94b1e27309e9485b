"""The signal of the Muse S Athena, which sends all of its sensors in frames on one channel.

A frame is its length, a 16-bit counter, a 48-bit clock, and blocks. A block is a tag, its sensor's
8-bit sequence number, a signed 24-bit offset from the clock, and a payload. The clock counts ms and
the offset µs, but in the firmware of 2026 they count 2^28 ns and 100 ns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmware_bridge.codec import Batch, Layout, Values
from firmware_bridge.muse import LABELS, RATE, NotificationDecoder, characteristic

SENSORS = characteristic(0x13), characteristic(0x14)

_STEP = 1450 / 16383
_FRAME_HEAD, _BLOCK_HEAD = 9, 5
_MILLISECONDS, _OF_2026 = (1e-3, 1e-6), (2**28 / 1e9, 1e-7)
"""Seconds in a tick of the clock, and in one of the offset."""
_BATTERIES = {0x98: _MILLISECONDS, 0x88: _OF_2026}
_EEG_SAMPLES = {0x11: 4, 0x12: 2}
_PAYLOADS = (
    {0x34: 30, 0x35: 40, 0x36: 40, 0x47: 36, 0x53: 24}
    | dict.fromkeys(_EEG_SAMPLES, 28)
    | dict.fromkeys(_BATTERIES, 20)
)
_TURN = 256
_MOST_BLOCKS = 7
"""Of EEG in one frame."""
_MOST_FRAMES = 100
"""In a second."""
_CLOCKED_RATE = 256.19
"""Samples in a second of the headband's own clock, on both firmwares."""
_JITTER, _DRIFT = 0.3, 5e-4
"""Seconds, and seconds a second. Samples are stamped in bursts, up to 0.15 s after their time."""
_DISAGREEMENT = 5.0
_LONGEST_GAP = 86_400.0
_WEIGHTS = 2.0 ** np.arange(14)


class _Place(NamedTuple):
    """Of a block in the stream."""

    frame: int
    sequence: int
    clock: int
    offset: int
    arrival: float | None


class AthenaDecoder(NotificationDecoder):
    """Gives the four electrodes of any preset. The counters show a loss, and the clock its size."""

    layout = Layout(
        device="Muse S Athena",
        labels=LABELS,
        rate=RATE,
        unit="uV",
        limits=(-8192 * _STEP, 8191 * _STEP),
    )

    def __init__(self) -> None:
        super().__init__()
        self._frame: tuple[int, int] | None = None
        self._last: _Place | None = None
        """Of the last block of EEG."""
        self._ticks: tuple[float, float] | None = None

    def feed(self, uuid: str, data: bytes, arrival: float | None = None) -> list[Batch]:
        """`arrival`, in seconds, sizes a gap across which the headband's clock was reset."""
        runs: list[tuple[int, int, bytearray]] = []
        for tag, place, payload in self._blocks(data if uuid in SENSORS else b"", arrival):
            if tag in _EEG_SAMPLES:
                last, self._last = self._last, place
                missing = self._missing(_EEG_SAMPLES[tag], last, place) if last else 0
                if missing or not runs or runs[-1][0] != tag:
                    runs.append((tag, missing, bytearray()))
                runs[-1][2].extend(payload)
            elif tag in _BATTERIES:
                self._ticks = _BATTERIES[tag]
                self.battery = min(1.0, int.from_bytes(payload[:2], "little") / 25_600)
        return [Batch(self.layout, _microvolts(tag, raw), missing) for tag, missing, raw in runs]

    def _blocks(self, data: bytes, arrival: float | None) -> Iterator[tuple[int, _Place, bytes]]:
        while data:
            if not _FRAME_HEAD <= data[0] <= len(data):
                self.bad_packets += 1
                return
            frame, data = data[: data[0]], data[data[0] :]
            counter = int.from_bytes(frame[1:3], "little")
            clock = int.from_bytes(frame[3:_FRAME_HEAD], "little")
            if (counter, clock) == self._frame:
                continue
            self._frame, at = (counter, clock), _FRAME_HEAD
            while at < len(frame):
                tag, start = frame[at], at + _BLOCK_HEAD
                if tag not in _PAYLOADS or (end := start + _PAYLOADS[tag]) > len(frame):
                    self.bad_packets += 1
                    break
                offset = int.from_bytes(frame[at + 2 : start], "little", signed=True)
                yield tag, _Place(counter, frame[at + 1], clock, offset, arrival), frame[start:end]
                at = end

    def _missing(self, size: int, last: _Place, place: _Place) -> int:
        """The samples between two blocks of this size.

        The counters go first, then the headband's clock, and arrival only where those two disagree:
        a computer that stalls, and then gets all at once, says nothing of what was lost.
        """
        frames = (place.frame - last.frame) % 2**16
        blocks = (place.sequence - last.sequence - 1) % _TURN
        if blocks <= frames * _MOST_BLOCKS < _TURN:
            # Until a battery block tells the firmware: only that of 2026 times each block exactly.
            if not self._ticks and abs(place.offset - last.offset - size * 1e7 / RATE) < 1:
                self._ticks = _OF_2026
            return blocks * size
        tick, fine = self._ticks or _MILLISECONDS
        seconds = (place.clock - last.clock) * tick + (place.offset - last.offset) * fine
        counted = _with_turns(blocks, size, seconds)
        most_frames = (seconds + 1) * _MOST_FRAMES
        if counted is not None and counted / size / _MOST_BLOCKS <= frames <= most_frames:
            return counted
        believable = -_JITTER < seconds < _LONGEST_GAP
        if place.arrival is not None and last.arrival is not None:
            waited = place.arrival - last.arrival
            if waited >= 0 and (not believable or abs(waited - seconds) > _DISAGREEMENT):
                seconds, believable = waited, waited < _LONGEST_GAP
        if not believable:
            return blocks * size
        # The sequence begins anew with each start, and then only the time tells.
        counted = _with_turns(blocks, size, seconds)
        return max(0, round(seconds * RATE) - size) if counted is None else counted


def _with_turns(blocks: int, size: int, seconds: float) -> int | None:
    """The samples in so many blocks and whole turns of the sequence, if they fill that time."""
    timed = seconds * _CLOCKED_RATE / size - 1
    blocks += _TURN * max(0, round((timed - blocks) / _TURN))
    error = abs(blocks - timed) * size / RATE
    return blocks * size if error < _JITTER + _DRIFT * seconds and seconds < _LONGEST_GAP else None


def _microvolts(tag: int, raw: bytearray) -> Values:
    """Unsigned 14-bit fields, lowest bit first, sample by sample."""
    bits = np.unpackbits(np.frombuffer(raw, np.uint8), bitorder="little")
    fields = bits.reshape(-1, 16 // _EEG_SAMPLES[tag], 14)[:, : len(LABELS)]
    return (fields @ _WEIGHTS - 8192) * _STEP
