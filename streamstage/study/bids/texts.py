"""Reading and writing a data set's tables and JSON files."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamstage.base.errors import InputError
from streamstage.files.text import read_lines
from streamstage.offline.fingerprints import replacing

NO_VALUE = "n/a"

Row = dict[str, str | float | None]


def write_text(path: Path, text: str) -> None:
    """Whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def write_json(path: Path, content: dict[str, Any]) -> None:
    """For people to read and edit too."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """With every column that any row has."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([_cell(row.get(name)) for name in names] for row in rows)]
    write_text(path, "".join("\t".join(map(_quoted, cells)) + "\n" for cells in lines))


def _quoted(cell: str) -> str:
    """Only where it would be misread otherwise, since many readers of BIDS just split at tabs."""
    return '"' + cell.replace('"', '""') + '"' if re.search(r'^"|[\t\n]', cell) else cell


def _cell(value: str | float | None) -> str:
    if isinstance(value, str | None):
        return value or NO_VALUE
    return f"{value:.6f}".rstrip("0").rstrip(".")


def read_table(path: Path, key: str) -> list[Row]:
    """A table that has the column `key`, as R or a spreadsheet may save it. Empty if absent."""
    lines = list(filter(None, _rows(path))) if path.exists() else []
    if lines and (key not in lines[0] or max(map(len, lines)) > len(lines[0])):
        raise InputError(
            f"{path} cannot be added to: it needs the column {key}, a name for every column, and "
            "tabs between them. Correct or remove it."
        )
    return [dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def _rows(path: Path) -> Iterator[list[str]]:
    """Without quotes and spaces around the cells, and without empty cells at the end."""
    reader = csv.reader((f"{line}\n" for line in read_lines(path)), csv.excel_tab, strict=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            yield cells
    except csv.Error:
        raise InputError(
            f"{path} cannot be added to: by line {reader.line_num}, a cell begins with a quote and "
            "does not end with one. Correct or remove that quote."
        ) from None
