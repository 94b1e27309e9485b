"""Text with a row per sample: a Muse's apps, the OpenBCI GUI, BrainFlow, or plain columns."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.files.bulk import Lines, Selection, joined, read_in_bulk
from streamstage.files.clock_times import is_clock_time
from streamstage.files.local_times import LocalTimes
from streamstage.files.recordings.base import (
    MOST_IDLE_LINES,
    Recording,
    filled_stamps,
    parted,
    too_idle,
)
from streamstage.files.recordings.csv_layout import find_layout
from streamstage.files.recordings.muse_messages import MuseMessages, eeg_kinds_in
from streamstage.files.recordings.rates import settle_rate
from streamstage.files.tables import Row, Table, is_empty

log = logging.getLogger(__name__)

_BAD_FIT = 3  # 1 is good, 2 medium, and bad is 4, or 3 on the first Muses
_BLOCK_ROWS, _BLOCK_PIECES = 1 << 16, 64
_ROWS_FOR_THE_RATE = 16_384
# A spreadsheet saves the empty cells of a lone column as empty lines. A few are taken for strays.
_STRAY_BLANKS = 5


class CsvRecording(Recording):
    """An empty cell is a missing sample. A last line that is cut off is dropped."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        kinds = eeg_kinds_in(path)
        self._table = MuseMessages(path, kinds) if kinds else Table(path)
        self._layout = layout = find_layout(self._table)
        self._by_clock = ":" in layout.head[0].cell(layout.time)
        self._warnings: set[str] = set()
        stamps = self._first_stamps()
        rate, self._time_unit = settle_rate(path.name, layout, stamps, rate)
        self.channels = [
            Channel(column.label, rate, column.unit, column.limits, column.kind)
            for column in layout.columns
        ]
        if stamps is not None and self._time_unit:
            self.start = _start(layout.head[0], stamps[0] * self._time_unit)

    def montage(
        self, wanted: str | None = None, *, unit: str | None = None, keep: str | None = None
    ) -> Montage:
        """A column that is labelled by its electrode is found by its name in the file too."""
        for column in self._layout.columns:
            if wanted and column.written:
                pattern = rf"\b{re.escape(column.written)}\b"
                wanted = re.sub(pattern, column.label, wanted, flags=re.IGNORECASE)
        return super().montage(wanted, unit=unit, keep=keep)

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        """Of up to some minutes each, since parsing and staging spoil the cache for each other."""
        layout, unit = self._layout, self._time_unit
        chosen = [layout.columns[index] for index in indices]
        others = [at for at in (layout.worn, *(one.fit for one in chosen)) if at is not None]
        last, times = None, LocalTimes(self._warn)
        for lines in self._samples([*(one.index for one in chosen), *others], timed=bool(unit)):
            numbers = lines.numbers[:, -len(chosen) - len(others) :]
            values = np.ascontiguousarray(numbers[:, : len(chosen)])
            said = dict(zip(others, numbers.T[len(chosen) :], strict=True))
            if layout.worn is not None:
                values[said[layout.worn] == 0] = np.nan
            if layout.begins_with_zeros and lines.lines[0] == layout.head[0].line:
                values[0] = np.nan
            detached = np.zeros(len(values), np.int64)
            for bit, column in enumerate(chosen):
                if column.fit is not None:
                    detached[said[column.fit] >= _BAD_FIT] |= 1 << bit
            stamps = None
            if unit:
                step = 1 / (self.channels[0].rate * unit)
                stamps = filled_stamps(self._stamps(lines, times), last, step)
                last, stamps = float(stamps[-1]), stamps * unit
            yield from parted(values, stamps, detached)

    def _first_stamps(self) -> Samples | None:
        if self._layout.time is None:
            return None
        times, parts = LocalTimes(self._warn), []
        for lines in self._samples([], timed=True):
            parts.append(self._stamps(lines, times))
            if sum(map(len, parts)) >= _ROWS_FOR_THE_RATE:
                break
        return np.concatenate(parts)[:_ROWS_FOR_THE_RATE] if parts else None

    def _samples(self, columns: list[int], *, timed: bool) -> Iterator[Lines]:
        """The lines that hold a sample. Their times come before these columns, or are the text."""
        layout = self._layout
        time = [layout.time] if timed and layout.time is not None else []
        selection = Selection(
            numbers=columns if self._by_clock else time + columns,
            text=layout.time if time and self._by_clock else None,
            needed=layout.columns[0].index if layout.has_events else None,
            header=layout.header,
            width=len(layout.header.cells) if layout.header else layout.width,
            too_wide=self._refuse_width,
            whole=max([layout.time or 0, *(column.index for column in layout.columns)]) + 2,
        )
        return _gathered(self._filled(read_in_bulk(self._table, layout.head[0].line, selection)))

    def _filled(self, pieces: Iterator[Lines]) -> Iterator[Lines]:
        """Without empty lines, but for those that stand for missing samples."""
        blanks = samples = 0
        for lines in pieces:
            filled, count = np.flatnonzero(lines.widths), len(lines.widths)
            samples += len(filled)
            if lines.end > MOST_IDLE_LINES + 10 * samples:
                raise too_idle(self.path)
            if len(filled) < count:
                lines = lines.part(lines.widths > 0)
            if self._layout.time is None:
                before = np.diff(filled, prepend=-1 - blanks) - 1
                blanks = count - 1 - filled[-1] if len(filled) else blanks + count
                if (before > _STRAY_BLANKS).any():
                    lines = _with_holes(lines, before * (before > _STRAY_BLANKS))
            if len(filled):
                yield lines

    def _refuse_width(self, row: Row) -> None:
        if self._layout.header:
            self._table.check_width(row, self._layout.header)
        raise self._table.error(
            row,
            f"this row has {len(row.cells)} cells, and the first ones have {self._layout.width}. "
            "Correct it, or add a first line that names the columns.",
        )

    def _stamps(self, lines: Lines, times: LocalTimes) -> Samples:
        """In the file's own unit. Times of day go on past midnight."""
        if lines.texts is None:
            return lines.numbers[:, 0]
        stamps = times.seconds(lines.texts)
        for at in np.flatnonzero(np.isnan(stamps)):
            if not (is_empty(cell := lines.texts[at].decode()) or is_clock_time(cell)):
                row = Row(lines.lines[at], [], 0)
                raise self._table.error(row, f'"{cell[:40]}" is no time. Correct or remove it.')
        return stamps

    def _warn(self, text: str) -> None:
        """Once, though the file is read more often."""
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning("%s: %s", self.path.name, text)


def _gathered(pieces: Iterator[Lines]) -> Iterator[Lines]:
    """Several pieces as one, since a piece of a wide table has too few rows to repay the calls."""
    held: list[Lines] = []
    for lines in pieces:
        held.append(lines)
        if len(held) == _BLOCK_PIECES or sum(len(one.lines) for one in held) >= _BLOCK_ROWS:
            yield joined(held)
            held = []
    if held:
        yield joined(held)


def _with_holes(lines: Lines, holes: NDArray[np.intp]) -> Lines:
    """With so many rows of NaN before each line."""
    numbers = np.full((len(holes) + holes.sum(), lines.numbers.shape[1]), np.nan)
    numbers[np.cumsum(holes + 1) - 1] = lines.numbers
    line_numbers, widths = lines.lines.repeat(holes + 1), lines.widths.repeat(holes + 1)
    return Lines(line_numbers, widths, numbers, None, lines.end)


def _start(row: Row, seconds: float) -> datetime | None:
    """A written date and time is the recorder's own local time, so it goes before Unix time."""
    for cell in filter(is_clock_time, row.cells):
        with suppress(ValueError):
            return datetime.fromisoformat(cell).replace(tzinfo=None)
    if seconds < 1e9 and re.fullmatch(r"[1-3]\d{12}", row.cells[-1]):  # as in the OpenBCI GUI 4
        seconds = int(row.cells[-1]) / 1000
    return datetime.fromtimestamp(seconds) if 1e9 < seconds < 4e9 else None
