"""Text with a row per sample: muselsl, the OpenBCI GUI, Mind Monitor, or plain columns."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np

from replay.blocks import Samples
from replay.channels import Channel
from replay.clock_times import DAY, clock_seconds
from replay.errors import InputError
from replay.recordings.base import Frames, Recording
from replay.recordings.csv_layout import find_layout
from replay.recordings.rates import settle_rate
from replay.tables import Row, Table

_PIECE_ROWS = 4096
_ROWS_FOR_THE_RATE = 16_384
# A spreadsheet saves the empty cells of a lone column as empty lines. A few are taken for strays.
_STRAY_BLANKS = 5


class CsvRecording(Recording):
    """An empty cell is a missing sample. A last line that is cut off is dropped."""

    def __init__(self, path: Path, rate: float | None) -> None:
        if rate is not None and not 0 < rate < math.inf:
            raise InputError(f"--rate must be a positive number of samples a second, not {rate:g}.")
        self.path = path
        self._table = Table(path)
        self._layout = layout = find_layout(self._table)
        self._by_clock = ":" in layout.head[0].cell(layout.time)
        stamps = self._stamps(list(islice(self._rows(), _ROWS_FOR_THE_RATE)), None)
        rate, self._time_unit = settle_rate(path.name, layout, stamps, rate)
        self.channels = [
            Channel(column.label, rate, column.unit, column.limits, column.kind)
            for column in layout.columns
        ]
        if stamps is not None and self._time_unit:
            self.start = _start(layout.head[0].cell(layout.time), stamps[0] * self._time_unit)

    def frames(self, indices: Sequence[int]) -> Iterator[Frames]:
        layout = self._layout
        columns = [layout.columns[index].index for index in indices]
        rows, last = self._rows(), None
        while piece := list(islice(rows, _PIECE_ROWS)):
            values = self._table.numbers(piece, columns)
            if layout.worn is not None:
                values[self._table.numbers(piece, [layout.worn])[:, 0] == 0] = np.nan
            if layout.device == "openbci" and piece[0].line == layout.head[0].line:
                self._mask_invalid_first_packet(piece[0], values)
            stamps = self._stamps(piece, last) if self._time_unit else None
            if stamps is not None and self._time_unit:
                last = next((float(one) for one in stamps[::-1] if math.isfinite(one)), last)
                stamps = stamps * self._time_unit
            yield Frames(values, stamps)

    def _rows(self) -> Iterator[Row]:
        """The rows that hold a sample."""
        layout, header = self._layout, self._layout.header
        held, width = None, 0
        for row in self._table.rows(after=layout.head[0].line - 1):
            if header and row.cells == header.cells:
                continue
            if layout.device == "mind monitor" and not row.cell(layout.columns[0].index):
                continue  # an event, such as a blink
            self._check_width(row)
            if held:
                width = len(held.cells)
                yield held
                if layout.time is None and row.blanks > _STRAY_BLANKS:
                    yield from (Row(row.line, [], 0) for _ in range(row.blanks))
            held = row
        needed = max([layout.time or 0, *(column.index for column in layout.columns)]) + 1
        if held and len(held.cells) >= min(width, needed + 1):
            yield held

    def _check_width(self, row: Row) -> None:
        layout = self._layout
        if layout.header:
            self._table.check_width(row, layout.header)
        elif len(row.cells) > layout.width:
            raise self._table.error(
                row,
                f"this row has {len(row.cells)} cells, and the first ones have {layout.width}. "
                "Correct it, or add a first line that names the columns.",
            )

    def _stamps(self, rows: list[Row], last: float | None) -> Samples | None:
        """In the file's own unit. Times of day go on past midnight."""
        column = self._layout.time
        if column is None or not rows:
            return None
        if not self._by_clock:
            return self._table.numbers(rows, [column])[:, 0]
        stamps = np.array([clock_seconds(row.cell(column)) for row in rows], np.float64)
        known = np.isfinite(stamps)
        if known.any():
            first = stamps[known][0] if last is None else last
            days = np.rint(np.diff(stamps[known], prepend=first) / DAY)
            stamps[known] -= DAY * np.cumsum(days)
        return stamps

    def _mask_invalid_first_packet(self, row: Row, values: Samples) -> None:
        """A Cyton begins with zeros, which would be a step of its whole offset."""
        if not self._table.numbers([row], [column.index for column in self._layout.columns]).any():
            values[0] = np.nan


def _start(cell: str, seconds: float) -> datetime | None:
    with suppress(ValueError):
        if date := re.match(r"\d{4}-\d\d-\d\d", cell):
            return datetime.fromisoformat(date[0]) + timedelta(seconds=seconds)
    return datetime.fromtimestamp(seconds) if 1e9 < seconds < 4e9 else None
