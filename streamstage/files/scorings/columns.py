"""Finding the column of a text scoring that holds the stages."""

import re
from collections.abc import Sequence

import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.scorings.names import UNSCORED, code_in, names_a_stage, stage_named
from streamstage.files.scorings.sheet import EVENT_COLUMNS, STAGE_COLUMNS, STAGE_LIKE, Sheet
from streamstage.files.scorings.timing import is_time_name
from streamstage.files.tables import Row, column_key

_MACHINE = re.compile(r"(^|_)(ai|auto|automatic|predicted|pred)($|_)")


def is_machine_column(name: str) -> bool:
    """Whether a `column_key` says that a program gave the stages."""
    return _MACHINE.search(name) is not None


def stage_column(sheet: Sheet, scorer: str | None) -> int:
    """The one column of stages, or the one that `scorer` names."""
    file, names = sheet.table.path.name, sheet.names
    if scorer and column_key(scorer) in names:
        return names.index(column_key(scorer))
    found = stage_columns(sheet)
    labels = [names[at] if at < len(names) else f"column {at + 1}" for at in found[:20]]
    if not found:
        raise InputError(
            f"{file} has no column of sleep stages. Call that column stage, or name it with "
            f"{setting('scorer')}."
        )
    if scorer and not scorer.isdecimal() and names:
        raise InputError(
            f'{file} has no column "{scorer}". Give {" or ".join(labels)} with {setting("scorer")}.'
        )
    if len(found) > 1:
        remedy = (
            f"Choose one with {setting('scorer')}."
            if names
            else "Add a first line that names them."
        )
        raise InputError(f"{file} has several scorings: {', '.join(labels)}. {remedy}")
    return found[0]


def stage_columns(sheet: Sheet) -> list[int]:
    """The columns that hold stages, by the best evidence that there is."""
    rows, names = sheet.rows, sheet.names
    if sheet.events is not None:
        return [sheet.events]
    for wanted in STAGE_COLUMNS:
        if wanted in names:
            return [at for at, name in enumerate(names) if name == wanted]
    width = max(len(names), len(rows[0].cells), 1)
    padded = [*names, *[""] * width]
    texts: dict[int, set[str]] = {at: set() for at in range(width) if not is_time_name(padded[at])}
    for row in rows:
        for at, cell in enumerate(row.cells):
            texts.get(at, set()).add(cell)
    named = [at for at in texts if any(map(names_a_stage, texts[at]))]
    coded = [at for at in texts if _are_codes(texts[at]) and not _counts(rows, at)]
    called = [at for at in coded if STAGE_LIKE.search(padded[at])]
    eventful = [at for at in coded if padded[at] in EVENT_COLUMNS]
    found = named or called or eventful or coded or (list(texts) if width == 1 else [])
    return [at for at in found if not is_machine_column(padded[at])] or found


def _are_codes(texts: set[str]) -> bool:
    codes = [code_in(text) for text in texts if stage_named(text) != UNSCORED]
    return bool(codes) and all(code is not None and -10 < code < 10 for code in codes)


def _counts(rows: Sequence[Row], column: int) -> bool:
    """Whether a column numbers the rows."""
    numbers = [code_in(row.cell(column)) or 0 for row in rows[:1000]]
    return len(rows[0].cells) > column + 1 and bool((np.diff(numbers) == 1).all())
