"""EDF, EDF+, BDF and BDF+ files, read a piece at a time."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from io import FileIO
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import STAGED, Channel
from streamstage.base.errors import InputError
from streamstage.files.annotations import (
    CLIPPED,
    END_OF_SIGNAL,
    EQUIPMENT,
    GAP,
    OF_CHANNEL,
    PIECE_SECONDS,
    SIMULATED_EQUIPMENT,
    Annotation,
    timed_lists,
)
from streamstage.files.archives import Unpacked, head_of
from streamstage.files.prefilter import with_foreign_prefilter, with_own_prefilter
from streamstage.files.recordings.base import LONGEST_SECONDS, Recording
from streamstage.files.recordings.edf_header import SignalHeader, decode_field, read_header

log = logging.getLogger(__name__)

_PIECE_SAMPLES = 1 << 16
_PIECE_BYTES = 1 << 22
# Below this size, reading whole records costs less than seeking to one signal in each.
_SMALL_RECORD_BYTES = 4096
# Writers round the times of records, often to the millisecond.
_ROUNDING_SECONDS = 0.002
_GAPS = re.compile(GAP.encode())
_OWN_MARKS = re.compile(f"{GAP}|{CLIPPED}|{END_OF_SIGNAL}".encode())


class EdfRecording(Recording):
    """The holes of an EDF+D are `missing`, and samples under a `Gap` annotation are NaN.

    In our own exports, so are those that are marked as clipped.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = Unpacked(path)
        self._header = header = read_header(path, self._file.path.stat().st_size)
        self._signals = [signal for signal in header.signals if not signal.holds_annotations]
        self._notes = [one for one in header.signals if one.holds_annotations and one.samples]
        identification = head_of(path)[88:168]
        self.is_export = is_export = EQUIPMENT.encode() in identification
        """Whether streamstage wrote the file, with the staged lead as its first signal."""
        self.simulated = SIMULATED_EQUIPMENT.encode() in identification
        described = with_own_prefilter if is_export else with_foreign_prefilter
        self.channels: list[Channel] = [
            described(self._channel(signal), signal.prefilter) for signal in self._signals
        ]
        if self.channels and is_export:
            self.channels[0] = replace(self.channels[0], kind=STAGED)
        if header.promised_records not in (0, header.records):
            log.warning(
                "The header of %s promises %d records, but the file holds %d whole ones. Those "
                "are read.",
                *(path.name, header.promised_records, header.records),
            )
        if self._signals and self._notes and header.records and not header.discontinuous:
            self._check_continuous()
        if header.start:
            self.start = header.start + timedelta(seconds=self._first_onset)

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        signals = [self._signals[index] for index in indices]
        rate, per_record = self.channels[indices[0]].rate, signals[0].samples
        if any(signal.samples != per_record for signal in signals):
            raise ValueError("Channels of different rates cannot be read together.")
        if not per_record:
            return
        marks = list(self.annotations(containing=_OWN_MARKS if self.is_export else _GAPS))
        gaps = _filled_gaps(marks, rate, signals, own=self.is_export)
        ends = [mark.onset for mark in marks if self.is_export and mark.text == END_OF_SIGNAL]
        piece = self._piece(signals[0], len(signals))
        position = 0
        with FileIO(self._file.path) as file:
            for first, after, onset in self._stretches():
                missing = max(0, round(onset * rate) - position)
                end = after * per_record
                if ends:
                    end = min(end, round(min(ends) * rate))
                elif after == self._header.records:
                    end -= _padding(gaps, position + missing + end - first * per_record, per_record)
                for start in range(first * per_record, end, piece):
                    count = min(piece, end - start)
                    columns = [self._physical(file, signal, start, count) for signal in signals]
                    values = np.column_stack(columns)
                    position += missing
                    spans = gaps[(gaps[:, 1] > position) & (gaps[:, 0] < position + count)]
                    for low, high, column in spans - (position, position, 0):
                        values[max(low, 0) : high, slice(None) if column < 0 else column] = np.nan
                    yield Block(values, missing=missing)
                    position += count
                    missing = 0

    def annotations(self, *, containing: re.Pattern[bytes] | None = None) -> Iterator[Annotation]:
        """Every annotation, timed from the first sample. `containing` skips records without it."""
        for onset, duration, text in self._raw_annotations(containing):
            yield Annotation(onset, duration, decode_field(text))

    def whole_texts(self, prefix: str) -> list[tuple[float, str]]:
        """The onset and text of what one of our exports has in pieces, each with this prefix."""
        start, last, texts = prefix.encode(), -math.inf, list[tuple[float, bytes]]()
        pieces = self._raw_annotations(re.compile(re.escape(start)))
        for onset, _, piece in sorted(one for one in pieces if one[2].startswith(start)):
            follows = abs(onset - last - PIECE_SECONDS) < PIECE_SECONDS / 2
            first, before = texts.pop() if follows else (onset, b"")
            texts.append((first, before + piece.removeprefix(start)))
            last = onset
        return [(onset, decode_field(text)) for onset, text in texts]

    def _raw_annotations(
        self, containing: re.Pattern[bytes] | None
    ) -> Iterator[tuple[float, float, bytes]]:
        for signal in self._notes:
            for raw in self._note_records(signal):
                if containing and not containing.search(raw):
                    continue
                for onset, duration, texts in timed_lists(raw):
                    since = round(onset - self._first_onset, 9)
                    yield from ((since, duration, text) for text in texts)

    def _channel(self, signal: SignalHeader) -> Channel:
        rate = float(signal.samples / self._header.record_seconds)
        if signal.fault:
            return Channel(signal.label, rate, signal.unit, fault=signal.fault)
        ends = _scaled(np.array(signal.digital), signal)
        return Channel(signal.label, rate, signal.unit, (float(ends.min()), float(ends.max())))

    def _check_continuous(self) -> None:
        header, notes = self._header, self._notes[0]
        with FileIO(self._file.path) as file:
            last = self._bytes(file, notes, (header.records - 1) * notes.samples, notes.samples)
        expected = self._first_onset + float((header.records - 1) * header.record_seconds)
        if (onset := _record_onset(last)) is not None and abs(onset - expected) > 1:
            log.warning(
                "%s is marked as continuous, but times its last record at %g s instead of %g. "
                "Reading it as continuous; if it has holes, export it as EDF+D.",
                *(self.path.name, onset, expected),
            )

    @cached_property
    def _first_onset(self) -> float:
        """Seconds from the header's start time to the first sample."""
        if not self._notes or not self._signals:
            return 0.0
        onset = _record_onset(next(self._note_records(self._notes[0], at_most=1), b""))
        return onset if onset is not None and abs(onset) < LONGEST_SECONDS else 0.0

    def _stretches(self) -> Iterator[tuple[int, int, float]]:
        """First record, end record and onset of each run of records without a hole."""
        header = self._header
        first, first_onset = 0, 0.0
        if header.discontinuous:
            seconds = float(header.record_seconds)
            for record, onset in enumerate(self._record_onsets()):
                hole = onset - first_onset - (record - first) * seconds
                if hole < -min(1.0, seconds / 2) - _ROUNDING_SECONDS or onset > LONGEST_SECONDS:
                    raise self._untimed(f"record {record} is timed at {onset:g} s, out of order")
                if hole > _ROUNDING_SECONDS:
                    yield first, record, first_onset
                    first, first_onset = record, onset
        yield first, header.records, first_onset

    def _record_onsets(self) -> Iterator[float]:
        if not self._notes:
            raise self._untimed("it has no annotation signal to time its records")
        for record, raw in enumerate(self._note_records(self._notes[0])):
            if (onset := _record_onset(raw)) is None:
                raise self._untimed(f"record {record} has no time")
            yield onset - self._first_onset

    def _untimed(self, cause: str) -> InputError:
        return InputError(
            f"{self.path.name} is marked as discontinuous, but {cause}, so its gaps cannot be "
            "placed. Export it again."
        )

    def _note_records(self, signal: SignalHeader, at_most: int | None = None) -> Iterator[bytes]:
        records = min(self._header.records, at_most or self._header.records)
        length = signal.samples * self._header.width
        step = max(1, self._piece(signal, 1) // signal.samples)
        with FileIO(self._file.path) as file:
            for first in range(0, records, step):
                count = min(step, records - first) * signal.samples
                raw = self._bytes(file, signal, first * signal.samples, count)
                yield from (raw[at : at + length] for at in range(0, len(raw), length))

    def _piece(self, signal: SignalHeader, channels: int) -> int:
        """How many samples of each channel to read at once."""
        records = _PIECE_BYTES // min(self._header.record_bytes, _SMALL_RECORD_BYTES)
        return min(_PIECE_SAMPLES, records * signal.samples, _PIECE_BYTES // (8 * channels))

    def _physical(self, file: FileIO, signal: SignalHeader, start: int, count: int) -> Samples:
        raw = self._bytes(file, signal, start, count)
        if self._header.width == 2:
            return _scaled(np.frombuffer(raw, "<i2"), signal)
        padded = np.zeros((count, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(raw, np.uint8).reshape(count, 3)
        return _scaled(padded.view("<i4")[:, 0] >> 8, signal)

    def _bytes(self, file: FileIO, signal: SignalHeader, start: int, count: int) -> bytes:
        """The bytes of `count` samples of one signal, across records."""
        header, per_record = self._header, signal.samples
        width, first = header.width, start // per_record
        records = range(first, (start + count - 1) // per_record + 1)
        if header.record_bytes <= _SMALL_RECORD_BYTES:
            at = header.data_offset + first * header.record_bytes
            whole = np.frombuffer(self._read(file, at, len(records) * header.record_bytes), "u1")
            own = whole.reshape(len(records), -1)[:, signal.offset :][:, : per_record * width]
            return own.tobytes()[(start - first * per_record) * width :][: count * width]
        parts = []
        for record in records:
            low = max(start - record * per_record, 0)
            high = min(start + count - record * per_record, per_record)
            at = header.data_offset + record * header.record_bytes + signal.offset
            parts.append(self._read(file, at + low * width, (high - low) * width))
        return b"".join(parts)

    def _read(self, file: FileIO, at: int, length: int) -> bytes:
        file.seek(at)
        raw = file.read(length)
        if len(raw) < length:
            raise InputError(f"{self.path.name} shrank while it was being read. Try again.")
        return raw


def _filled_gaps(
    marks: list[Annotation], rate: float, signals: list[SignalHeader], *, own: bool
) -> np.ndarray:
    """First and end sample of each stretch that holds no signal, and its column; -1 for all."""
    columns = {}
    for word in (GAP, CLIPPED) if own else (GAP,):
        columns[word] = -1
        columns |= {f"{word}{OF_CHANNEL}{one.label}": at for at, one in enumerate(signals)}
    gaps = [
        (*np.rint(np.clip((onset, onset + duration), 0, LONGEST_SECONDS) * rate), columns[text])
        for onset, duration, text in marks
        if text in columns and duration > 0
    ]
    return _merged(np.reshape(gaps, (-1, 3)).astype(np.int64))


def _merged(gaps: np.ndarray) -> np.ndarray:
    """Those of a column that overlap as one, so that no sample is blanked over and over."""
    merged: list[list[int]] = []
    for low, high, column in gaps[np.lexsort((gaps[:, 0], gaps[:, 2]))].tolist():
        if merged and merged[-1][2] == column and low < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high, column])
    return np.array(merged, np.int64).reshape(-1, 3)


def _padding(gaps: np.ndarray, end: int, per_record: int) -> int:
    """A gap in every channel that only fills up the last record is no part of the recording."""
    lengths = end - gaps[(gaps[:, 1] >= end - 1) & (gaps[:, 2] < 0), 0]
    return int(lengths[lengths < per_record].max(initial=0))


def _scaled(digital: np.ndarray, signal: SignalHeader) -> Samples:
    (digital_low, digital_high), (low, high) = signal.digital, signal.physical
    return low + (digital - digital_low) * ((high - low) / (digital_high - digital_low))


def _record_onset(raw: bytes) -> float | None:
    """A record's time is that of its first list, whose first text is empty."""
    first = raw.partition(b"\0")[0]
    if b"\x14\x14" not in first:
        return None
    return next((onset for onset, _, _ in timed_lists(first)), None)
