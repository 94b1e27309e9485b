"""What a Cyton writes to its SD card: a line of hex for each sample.

A line holds a counter, 8 or 16 channels, and 25 times a second the accelerometer. `%START AT` or
`%STOP AT` and the board's milliseconds mark where streaming began or ended. The file is made at its
full size beforehand, so erased bytes follow the last line.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from firmware_bridge.codec import read_integers
from firmware_bridge.cyton import DEFAULT_GAIN, RATE, microvolts_per_count
from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.naming import setting
from streamstage.files.archives import head_of, open_bytes
from streamstage.files.recordings.base import Recording
from streamstage.files.recordings.boards import CYTON_LIMITS, eeg_kinds

log = logging.getLogger(__name__)

_ROW = rb"^([0-9A-F]{2}(?:,[0-9A-F]{6}){%b})((?:,[0-9A-F]{4}){3})?,? *$"
_STAMP = re.compile(rb"%(?:START|STOP) AT\s+([0-9A-F]{8})")
# Without these, the file reads alike after an editor has saved it in UTF-16.
_NOT_TEXT = b"\0" + bytes(range(128, 256))
_HEAD_BYTES = 1 << 17
_PIECE_BYTES = 1 << 19
_LONGEST_REST = 4096
_ACCELEROMETER_RATE = 25
_LONGEST_PAUSE_MS = 86_400_000


def is_cyton_card(head: bytes) -> bool:
    """Whether a file's first few thousand bytes are these lines, and not decimal numbers."""
    head = _text(head)
    rows = [row for row, _ in re.findall(_ROW % b"8,16", head, re.MULTILINE)]
    return 2 * len(rows) > len(head.split()) and re.search(rb"[A-F]", b"".join(rows)) is not None


def _text(raw: bytes) -> bytes:
    return raw.translate(bytes.maketrans(b"\r", b"\n"), _NOT_TEXT)


class CytonCardRecording(Recording):
    """In µV at the default gain, since the file does not state it. The counter shows loss."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        head = _text(head_of(path, _HEAD_BYTES))
        rows = re.findall(_ROW % b"8,16", head, re.MULTILINE)
        self._count = 16 if np.median([row.count(b",") for row, _ in rows]) > 8 else 8
        self._row = re.compile(_ROW % str(self._count).encode(), re.MULTILINE)
        self._rate = rate or self._shown_rate([bool(motion) for _, motion in rows])
        kinds = eeg_kinds(self._decoded(head)[1], CYTON_LIMITS)
        self.channels = [
            Channel(f"EXG Channel {at}", self._rate, "uV", CYTON_LIMITS, kind)
            for at, kind in enumerate(kinds)
        ]

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        counter, stopped, pause, begun = None, None, 0, False
        for part in self._parts():
            if isinstance(part, int):
                if begun and stopped is not None and 0 < part - stopped < _LONGEST_PAUSE_MS:
                    pause += round((part - stopped) / 1000 * self._rate)
                counter, stopped = None, part
                continue
            counters, values = self._decoded(part)
            if not len(values):
                continue
            steps = np.diff(counters, prepend=counters[0] - 1 if counter is None else counter) % 256
            lost = np.maximum(steps - 1, 0)
            lost[0] += pause
            firsts = np.union1d([0], np.flatnonzero(lost))
            runs = np.split(values[:, list(indices)], firsts[1:])
            yield from (
                Block(run, missing=int(n)) for run, n in zip(runs, lost[firsts], strict=True)
            )
            counter, stopped, pause, begun = counters[-1], None, 0, True

    def _parts(self) -> Iterator[bytes | int]:
        """Runs of lines, and the milliseconds of the stamps between them."""
        for piece in self._pieces():
            for at, part in enumerate(_STAMP.split(piece)):
                yield int(part, 16) if at % 2 else part

    def _pieces(self) -> Iterator[bytes]:
        """Up to the erased bytes. Each ends before a line of samples, so no stamp is parted."""
        rest = b""
        with open_bytes(self.path) as file:
            while piece := _text(file.read(_PIECE_BYTES)):
                piece = rest + piece
                end = piece.rfind(b"\n", 0, max(piece.rfind(b","), 0)) + 1
                end = max(end, len(piece) - _LONGEST_REST)
                yield piece[:end]
                rest = piece[end:]
        yield rest

    def _decoded(self, lines: bytes) -> tuple[np.ndarray, Samples]:
        """Counters and samples. A damaged line is passed over."""
        digits = b"".join(row for row, _ in self._row.findall(lines)).replace(b",", b"")
        rows = np.frombuffer(bytes.fromhex(digits.decode()), "u1").reshape(-1, 1 + 3 * self._count)
        counts = read_integers(rows[:, 1:].reshape(-1, self._count, 3))
        return rows[:, 0].astype(np.int64), counts * microvolts_per_count(DEFAULT_GAIN)

    def _shown_rate(self, with_motion: list[bool]) -> float:
        """The board can be set to sample 2, 4 or more times as fast, and its accelerometer not."""
        steps = np.diff(np.flatnonzero(with_motion))
        doublings = np.log2(np.median(steps) * _ACCELEROMETER_RATE / RATE) if len(steps) > 1 else -1
        if doublings > -0.25 and abs(doublings - round(doublings)) < 0.25:
            return RATE * 2 ** round(doublings)
        log.warning(
            "%s does not show its rate. Using a Cyton's usual %g Hz. If that is wrong, give the "
            "rate with %s.",
            *(self.path.name, RATE, setting("rate")),
        )
        return RATE
