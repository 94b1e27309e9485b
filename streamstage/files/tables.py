"""Rows and numbers from delimited text, whatever its separator and decimal mark."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.files.text import read_lines, read_pieces

MOST_LINES, MOST_CELLS, MOST_CHARACTERS = 500_000, 4_000_000, 100_000_000
"""Of a table that is read by rows. A week's table of the widest features has under half."""

_SAMPLED_LINES = 2000
_SAMPLED_CHARACTERS = 2_000_000
_SHAPE_WITHIN = 2000
_HEADER_WITHIN = 60
_PROOFS_OF_A_MARK = 200
# A spreadsheet's errors, such as #N/A and #DIV/0!, begin as comments do.
_COMMENT = re.compile(r' *"?(%|#(?!N/A|[A-ZÄ/0]+[!?]|##+ *[,;\t])|(?i:sep=))')
_NO_VALUE = {"", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "inf", "+inf", "-inf"}
_QUOTED = re.compile(r'"[^"]*"')
_DIGIT_GROUPS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ONE_COMMA_AT_MOST = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_SPACED_DECIMAL_COMMAS = re.compile(r"\d+(, -?\d+,\d+){2}")
_SPACED_NUMBERS = re.compile(r"[+-]?\d[^\s,]*(,\d+)? +([^\s,]|(?<=\d),(?=\d+( |$))| )+$")
_ONLY_A_FRACTION = re.compile(r"-0,.*|.*,0\d.*|[^,]*")


class Row(NamedTuple):
    """The trimmed cells of a line that holds something."""

    line: int
    cells: list[str]
    blanks: int
    """Empty lines just before it."""

    def cell(self, column: int | None) -> str:
        """The text in a column; empty where the row is shorter or there is no such column."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def column_key(name: str) -> str:
    """A column's name, so written that `Sleep Stage` and `sleep_stage` are one."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    return _NUMERIC.fullmatch(_DIGIT_GROUPS.sub("", cell)) is not None


def is_empty(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return cell.casefold() in _NO_VALUE


class Table:
    """A text file of rows, read afresh on each pass. Comments and empty lines are passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = list(_first_lines(self.lines()))
        self.comments = [line for line in lines if _COMMENT.match(line)]
        self.separator = self._find_separator(lines)
        self.head = list(self._rows(enumerate(lines, 1)))
        """The first rows."""
        cells = (cell for row in self.head for cell in row.cells)
        marks = Counter(islice(filter(None, map(_decimal_mark, cells)), _PROOFS_OF_A_MARK))
        self._decimal = marks.most_common(1)[0][0] if marks else ""
        self.plain_mark = self._decimal or ("" if self.separator == ";" else ".")
        """The mark that is the decimal one in a number that has no other."""
        self._marks: dict[int, str] = {}

    def lines(self) -> Iterator[str]:
        """From the first."""
        return read_lines(self.path)

    def pieces(self) -> Iterator[bytes]:
        """The same, many at a time, as `read_pieces` gives them."""
        return read_pieces(self.path)

    def rows(self, *, after: int = 0) -> Iterator[Row]:
        """The rows below the line `after`, without empty cells at their ends."""
        cells = 0
        for row in self._rows(self._bounded_lines()):
            if (cells := cells + len(row.cells)) > MOST_CELLS:
                raise self._too_large(f"{MOST_CELLS:,} cells")
            if row.line > after:
                yield row

    def row(self, number: int, line: str, blanks: int = 0) -> Row | None:
        """One line as a row, even if it is empty. None for a comment."""
        if _COMMENT.match(line):
            return None
        cells = self._split(line)
        while cells and not cells[-1]:
            cells.pop()
        return Row(number, cells, blanks)

    def _rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        blanks = 0
        for number, line in lines:
            if (row := self.row(number, line, blanks)) is None:
                continue
            if row.cells or line == '""':
                yield row
                blanks = 0
            else:
                blanks += 1

    def _bounded_lines(self) -> Iterator[tuple[int, str]]:
        characters = 0
        for number, line in enumerate(self.lines(), 1):
            if number > MOST_LINES:
                raise self._too_large(f"{MOST_LINES:,} lines")
            if (characters := characters + len(line)) > MOST_CHARACTERS:
                raise self._too_large(f"{MOST_CHARACTERS // 10**6} MB of text")
            yield number, line.strip(" ")

    def _too_large(self, limit: str) -> InputError:
        return InputError(
            f"{self.path.name} has over {limit}, which is the limit for a table or a scoring. "
            "Check that it is the right file, and give one night in each."
        )

    def find_header(self, fits: Callable[[list[str]], bool]) -> Row | None:
        """The first row near the top whose `column_key`s fit, which skips any title above it."""
        for row in self.head[:_HEADER_WITHIN]:
            if fits([column_key(cell) for cell in row.cells]):
                return row
        return None

    def error(self, row: Row, problem: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path.name}, line {row.line}: {problem}")

    def check_width(self, row: Row, header: Row) -> None:
        """Refuse a row with surplus cells, since its values may be under the wrong names."""
        if len(row.cells) > len(header.cells):
            raise self.error(
                row,
                f"{len(row.cells)} cells stand under {len(header.cells)} column names. Name every "
                "column, and separate them with semicolons if the numbers have decimal commas.",
            )

    def number(self, row: Row, column: int) -> float:
        """The number in a cell; NaN if it is empty."""
        cell = row.cell(column)
        if is_empty(cell):
            return math.nan
        text = _DIGIT_GROUPS.sub("", cell)
        mark = _decimal_mark(text) or self._mark_of(column)
        if _EITHER_MARK.fullmatch(text) and not self._decimal and mark not in set(text):
            raise self.error(
                row,
                f'"{cell}" may have a decimal mark or a thousands separator. Save the file '
                "with decimal points and without thousands separators.",
            )
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        text = text.replace(",", ".")
        if not _NUMERIC.fullmatch(text) or text.count(".") > 1:
            raise self.error(row, f'"{cell[:40]}" is not a number. Correct or remove it.')
        return float(text) if math.isfinite(float(text)) else math.nan

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Samples:
        """The same for many cells at once, as an array of rows by columns."""
        shape = len(rows), len(columns)
        if self.plain_mark == ".":
            try:
                padding = [""] * (max(columns, default=0) + 1)
                padded = (row.cells + padding for row in rows)
                plain = np.array([float(cells[at] or "nan") for cells in padded for at in columns])
                return np.where(np.isfinite(plain), plain, np.nan).reshape(shape)
            except ValueError:
                pass
        return np.array([self.number(row, at) for row in rows for at in columns]).reshape(shape)

    def _mark_of(self, column: int) -> str:
        """A spreadsheet leaves a column that it took for text with the mark that it had."""
        if column not in self._marks:
            proven = {_decimal_mark(row.cell(column)) for row in self.head} - {""}
            own = self._decimal and len(proven) == 1
            self._marks[column] = proven.pop() if own else self.plain_mark
        return self._marks[column]

    def _split(self, line: str) -> list[str]:
        if self.separator == " ":
            line = line.strip()
        if '"' not in line or self.separator == ", ":
            cells = line.split(None if self.separator == " " else self.separator)
        else:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return list(map(str.strip, cells))

    def _find_separator(self, lines: list[str]) -> str:
        """The separator that most lines hold. A tab, which then splits nothing, for one column."""
        if lines and (declared := re.match(r'"?sep=([^"\w])', lines[0], re.IGNORECASE)):
            return declared[1]
        lines = [line for line in lines if line.strip(",;\t| ") and not _COMMENT.match(line)]
        body = [_QUOTED.sub("0", line) for line in lines]
        for separator in ";\t|":
            if _most(separator in line.strip("\t") for line in body):
                return separator
        # Older OpenBCI GUIs write "1, 0,25, 0,50" where the locale has decimal commas.
        if _most(_SPACED_DECIMAL_COMMAS.match(line) for line in body):
            return ", "
        if _most(
            _SPACED_NUMBERS.match(line[:_SHAPE_WITHIN]) and not is_number(line) for line in body
        ):
            return " "
        if _most("," in line for line in body) and not self._has_decimal_commas(lines):
            return ","
        return "\t"

    def _has_decimal_commas(self, lines: list[str]) -> bool:
        """Whether lines such as `12,5` are one column rather than two."""
        # What is in quotes is a whole cell, so a comma beside it is no decimal mark.
        lines = [_QUOTED.sub("cell", line) for line in lines]
        if lines[-1].count(",") > 1:
            return False
        titles = [line for line in lines[:_HEADER_WITHIN] if re.search(r"[^\W\deE]", line)]
        values = [line.strip() for line in lines if line not in titles]
        if not values or not all(map(_ONE_COMMA_AT_MOST.fullmatch, values)):
            return False
        if titles:
            return "," not in titles[-1]
        if any(map(_ONLY_A_FRACTION.fullmatch, values[1:-1])):
            return True
        raise InputError(
            f'{self.path.name} has lines such as "{values[0]}", which may be two columns or one '
            "with a decimal comma. Add a first line that names the columns."
        )


def _first_lines(lines: Iterator[str]) -> Iterator[str]:
    characters = 0
    for line in islice(lines, _SAMPLED_LINES):
        yield line.strip(" ")
        if (characters := characters + len(line)) > _SAMPLED_CHARACTERS:
            return


def _most(flags: Iterable[object]) -> bool:
    counts = Counter(map(bool, flags))
    return counts[True] > counts[False]


def _decimal_mark(cell: str) -> str:
    """The decimal mark that a cell proves; empty if it has none, or could mean thousands."""
    if not _NUMERIC.fullmatch(cell) or _EITHER_MARK.fullmatch(cell):
        return ""
    last = max(".,", key=cell.rfind)
    return last if cell.count(last) == 1 else ""
