"""An index of nights: a CSV file that lists their files, sleepers, cohorts and folds."""

import logging
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.files.folders import night_name
from streamstage.files.recordings.zmax_folder import zmax_files
from streamstage.files.tables import Row, Table, column_key, is_empty

log = logging.getLogger(__name__)

_COLUMNS = {
    "file": ("file", "path", "recording"),
    "scoring": ("hypnogram", "scoring"),
    "subject": ("subject", "sleeper", "participant", "subject_id", "participant_id"),
    "cohort": ("cohort",),
    "fold": ("fold",),
    "run": ("run",),
    "reference": ("reference", "reference_file", "reference_recording"),
}
_FILE_NAME = re.compile(r"\.[^\W\d]\w+$")


@dataclass(frozen=True, kw_only=True)
class NightFiles:
    """Where one night is, and whose it is."""

    name: str
    file: Path
    """A recording, a feature table, or a stored night."""
    scoring: Path | None
    """None where the file holds its own stages, or they have yet to be looked for."""
    subject: str = ""
    cohort: str = ""
    fold: int | None = None
    run: str | None = None
    """Which of several in its scoring."""
    reference: Path | None = None
    """The recording on which the scoring was made, where that is not `file`."""


def is_index(path: Path) -> bool:
    """Whether a text file has an index's one needed column."""
    return _header_of(Table(path)) is not None


def read_index(path: Path) -> list[NightFiles]:
    """Read an index. Only `file` is needed; its paths are relative to the index."""
    table = Table(path)
    header = _header_of(table)
    if header is None:
        raise InputError(
            f"{path.name} is no index of nights: it has no column called file. Give an index with "
            "the columns file,subject, or a folder of recordings and their scorings."
        )
    names = [column_key(cell) for cell in header.cells]
    columns = {
        field: next((names.index(name) for name in known if name in names), None)
        for field, known in _COLUMNS.items()
    }
    rows = [row for row in table.rows(after=header.line) if row.cells != header.cells]
    if not rows:
        raise InputError(f"{path.name} lists no night. Add a row for each.")
    for row in rows:
        table.check_width(row, header)
    references = (row.cell(columns["reference"]) for row in rows)
    if not any(x and (_FILE_NAME.search(x) or os.path.exists(path.parent / x)) for x in references):
        columns["reference"] = None  # the column may name an electrode, such as M1
    if columns["subject"] is None:
        log.warning(
            "%s has no column subject, so who slept is guessed from the file names.", path.name
        )
    nights = [_night(table, row, columns) for row in rows]
    _check(table, rows, nights)
    return nights


def read_sample_list(path: Path) -> list[tuple[Path, list[Path]]]:
    """The recordings in one of Luna's sample lists, each with its annotation files."""
    table, listed = Table(path), []
    for row in table.rows():
        file = _path(table, row, 1)
        if file is None:
            raise table.error(row, "no recording is given. Write an id, a tab and its path.")
        names = [name for cell in row.cells[2:] for name in cell.split(",") if name != "."]
        others = [_path(table, row._replace(cells=[name]), 0) for name in names]
        listed.append((file, [one for one in others if one]))
    if not listed:
        raise InputError(f"{path.name} lists no night. Add a row for each.")
    return listed


def _header_of(table: Table) -> Row | None:
    return table.find_header(lambda names: any(name in _COLUMNS["file"] for name in names))


def _night(table: Table, row: Row, columns: dict[str, int | None]) -> NightFiles:
    file = _path(table, row, columns["file"])
    if file is None:
        raise table.error(row, "no file is given. Fill it in, or remove the row.")
    subject, cohort = (
        unicodedata.normalize("NFC", row.cell(columns[name])) for name in ("subject", "cohort")
    )
    if columns["subject"] is not None and not subject:
        raise table.error(row, "no subject is given. Fill it in, so that sleepers are kept apart.")
    fold = None
    if columns["fold"] is not None and not is_empty(row.cell(columns["fold"])):
        number = table.number(row, columns["fold"])
        if not (number.is_integer() and number >= 0):
            raise table.error(row, f"the fold is {number:g}. Number the folds 0, 1, 2 and so on.")
        fold = int(number)
    return NightFiles(
        name=night_name(file),
        file=file,
        scoring=_path(table, row, columns["scoring"]),
        subject=subject,
        cohort=cohort,
        fold=fold,
        run=row.cell(columns["run"]) or None,
        reference=_path(table, row, columns["reference"]),
    )


def _path(table: Table, row: Row, column: int | None) -> Path | None:
    if not (text := row.cell(column)):
        return None
    for spelling in text, text.replace("\\", "/"):
        path = table.path.parent / spelling
        # Path's own tests raise for a long name.
        if os.path.isfile(path) or (os.path.isdir(path) and zmax_files(path)):
            return path
    raise table.error(row, f"there is no file {path}. Paths are relative to the index.")


def _check(table: Table, rows: list[Row], nights: list[NightFiles]) -> None:
    """Refuse what would put one sleeper on both sides of a split."""
    lines: dict[Path, int] = {}
    spellings: dict[tuple[str, str], str] = {}
    firsts: dict[str, NightFiles] = {}
    for row, night in zip(rows, nights, strict=True):
        if (line := lines.setdefault(night.file.resolve(), row.line)) != row.line:
            raise table.error(row, f"{night.file.name} is on line {line} already. Remove one.")
        if (night.fold is None) != (nights[0].fold is None):
            raise table.error(row, "only some nights have a fold. Give one to all, or to none.")
        for kind, text in ("subject", night.subject), ("cohort", night.cohort):
            key = column_key(unicodedata.normalize("NFKC", text)) or text
            if (earlier := spellings.setdefault((kind, key), text)) != text:
                raise table.error(row, f'"{text}" is "{earlier}" further up. Spell both alike.')
        first = firsts.setdefault(night.subject or str(night.file), night)
        if first.fold != night.fold:
            raise table.error(
                row,
                f"{night.subject} is in the folds {first.fold} and {night.fold}. "
                "Keep all nights of a sleeper in one fold.",
            )
