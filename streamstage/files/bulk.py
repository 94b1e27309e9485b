"""The numbers in a long table, thousands of rows at a time.

A piece of plain lines goes to the kernel in `plain_lines`. A piece with anything else in it is left
to `Table`, which reads by rows and alone raises errors, so both ways give the same.

No library takes the kernel's place because, on one core, it is quicker than pandas and NumPy, and
quicker than PyArrow and Polars on muselsl's files and level with them on wider ones
(`benchmarks/text_speed.py --parsers`). Only PyArrow also notices two rows that have run together
when some columns are not wanted, and it has no wheel for Windows on ARM.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.files.plain_lines import LONGEST_TEXT, Form, parse_plain
from streamstage.files.tables import Row, Table
from streamstage.files.text import lines_of, piece_of

_ENDING_LINES = 100
_Indices = NDArray[np.intp]


class Lines(NamedTuple):
    """Lines of a table, less comments. An empty line has the width 0."""

    lines: _Indices
    widths: _Indices
    """Cells in each, without the empty ones at its end."""
    numbers: Samples
    texts: NDArray[np.bytes_] | None
    end: int
    """The number of the line after the piece that these are from."""

    def part(self, rows: NDArray[np.bool_]) -> "Lines":
        """Some of the lines."""
        texts = None if self.texts is None else self.texts[rows]
        return Lines(self.lines[rows], self.widths[rows], self.numbers[rows], texts, self.end)


def joined(parts: Sequence[Lines]) -> Lines:
    """The lines of consecutive pieces as those of one."""
    texts = [part.texts for part in parts if part.texts is not None]
    return Lines(
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.widths for part in parts]),
        np.concatenate([part.numbers for part in parts]),
        np.concatenate(texts) if texts else None,
        parts[-1].end,
    )


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What is wanted of a table."""

    numbers: Sequence[int]
    text: int | None
    """A column that is given as it is written."""
    needed: int | None
    """A column without which a row counts as an empty line."""
    header: Row | None
    """It counts as an empty line too, where it comes again."""
    width: int
    too_wide: Callable[[Row], None]
    """Raises the error for a row with more cells than `width`."""
    whole: int
    """A last row with fewer cells than this, and than the row before it, was cut off."""


def read_in_bulk(table: Table, first_line: int, wanted: Selection) -> Iterator[Lines]:
    """The table from a line on, less a last row that was cut off."""
    line = 1
    for piece in _whole_pieces(table, wanted):
        if line < first_line:
            contents = lines_of(piece)
            above = min(first_line - line, len(contents))
            piece, line = piece_of(contents[above:]), line + above
        if not piece:
            continue
        lines = parse_at_once(table, piece, line, wanted) or parse_by_rows(
            table, piece, line, wanted
        )
        line = lines.end
        yield lines


def _whole_pieces(table: Table, wanted: Selection) -> Iterator[bytes]:
    held: list[bytes] = []
    for piece in table.pieces():
        held.append(piece)
        if len(held) > 2:
            yield held.pop(0)
    ending = lines_of(b"".join(held))
    rows = (table.row(at, ending[at]) for at in range(len(ending))[-_ENDING_LINES:])
    last = [row for row in rows if row and row.cells and _is_wanted(row, wanted)][-2:]
    if len(last) == 2 and len(last[1].cells) < min(len(last[0].cells), wanted.whole):
        del ending[last[1].line :]
    yield piece_of(ending)


def _is_wanted(row: Row, wanted: Selection) -> bool:
    if wanted.header and row.cells == wanted.header.cells:
        return False
    return wanted.needed is None or bool(row.cell(wanted.needed))


def parse_by_rows(table: Table, piece: bytes, line: int, wanted: Selection) -> Lines:
    """Any lines, of which the first has this number."""
    contents = lines_of(piece)
    rows, comments = [], []
    for at, content in enumerate(contents):
        if not content.strip():
            continue
        if (row := table.row(line + at, content)) is None:
            comments.append(at)
        elif (row.cells or content == '""') and _is_wanted(row, wanted):
            if len(row.cells) > wanted.width:
                wanted.too_wide(row)
            rows.append(row)
    count, places = len(contents), [row.line - line for row in rows]
    widths, numbers = np.zeros(count, np.intp), np.full((count, len(wanted.numbers)), np.nan)
    widths[places] = [len(row.cells) or 1 for row in rows]
    numbers[places] = table.numbers(rows, wanted.numbers)
    texts = None
    if wanted.text is not None:
        cells = np.array([row.cell(wanted.text)[:LONGEST_TEXT].encode() for row in rows], "S")
        texts = np.zeros(count, cells.dtype)
        texts[places] = cells
    lines = Lines(line + np.arange(count), widths, numbers, texts, line + count)
    return lines.part(~np.isin(np.arange(count), comments))


def parse_at_once(table: Table, piece: bytes, line: int, wanted: Selection) -> Lines | None:
    """The same, or None unless the lines are plain."""
    separator, columns = table.separator, tuple(sorted(set(wanted.numbers)))
    if separator == ", " and b";" not in piece and b'"' not in piece:
        piece, separator = piece.replace(b", ", b";"), ";"
    # Among numbers, a header that comes again shows by being none.
    headed = not columns and wanted.header and max(wanted.header.cells, key=len).encode() in piece
    if headed or len(separator) > 1 or not separator.isascii():
        return None
    form = Form(separator, table.plain_mark, wanted.width, columns, wanted.needed, wanted.text)
    if (parsed := parse_plain(piece, form)) is None:
        return None
    widths, numbers, texts = parsed
    if columns != tuple(wanted.numbers):
        numbers = numbers[:, [columns.index(column) for column in wanted.numbers]]
    end = line + len(widths)
    return Lines(np.arange(line, end), widths, numbers, texts, end)
