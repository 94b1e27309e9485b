"""`streamstage.report_table`, and with it `streamstage report --csv`. See docs/report.md."""

import csv
import io
import logging
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

from streamstage.base.declaration import declaration_of
from streamstage.base.errors import InputError
from streamstage.base.naming import names_keywords, setting
from streamstage.base.units import check_unit
from streamstage.files.cells import no_formula
from streamstage.files.folders import files_under, holds_signals, is_collection, night_name
from streamstage.files.scorings.reader import check_options
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.offline.pool import explain, run_each
from streamstage.store.folder import default_data_dir, night_files
from streamstage.store.reader import named_night
from streamstage.study.reported import (
    Reading,
    Source,
    homes_of,
    means_night,
    of_sleeper,
    with_scorings,
)
from streamstage.study.table_row import Row, columns_of, row_of

log = logging.getLogger(__name__)

_Name = os.PathLike[str] | str


@names_keywords
def report_table(
    sources: _Name | Iterable[_Name] = (),
    data_dir: _Name | None = None,
    *,
    sleeper: str | None = None,
    stages: Literal["corrected", "model", "scored"] = "corrected",
    scoring: _Name | None = None,
    coding: str | None = None,
    scorer: str | None = None,
    channel: str | None = None,
    unit: str | None = None,
    rate: float | None = None,
    model: _Name | None = None,
    high_pass: float | None = None,
    high_pass_order: int | None = None,
    low_pass: float | None = None,
    low_pass_order: int | None = None,
    inverted: bool | None = None,
    jobs: int = 1,
) -> list[dict[str, Any]]:
    """The rows of `streamstage report --csv`, which `pandas.DataFrame` takes as they are.

    `sources` are stored nights' names, files and folders; without any, every night in `data_dir`.
    `stages="scored"` reports the scoring that lies beside each recording, and `scoring` names
    that of a single source. Recordings are read as by `score`. What is not known is None, and
    a source that cannot be read gets a row with an `error`.
    """
    if stages not in ("corrected", "model", "scored"):
        raise InputError(f'stages={stages!r} is not known. Use "corrected", "model" or "scored".')
    reading = Reading(
        stages=stages,
        channel=None if channel is None else str(channel),
        unit=unit,
        rate=rate,
        front_end=declaration_of(
            high_pass=high_pass,
            high_pass_order=high_pass_order,
            low_pass=low_pass,
            low_pass_order=low_pass_order,
            inverted=inverted,
        ),
        model=None if model is None else os.fspath(model),
        scorings=ScoringOptions(coding=coding, scorer=scorer),
    )
    given = [sources] if isinstance(sources, str | os.PathLike) else sources
    folder = default_data_dir() if data_dir is None else Path(data_dir).expanduser()
    found = find_sources([os.path.expanduser(one) for one in given], folder, reading, sleeper)
    if scoring is not None:
        if len(found) > 1:
            raise InputError('scoring= is for one night. For several, give stages="scored".')
        found = [Source(found[0].path, Path(scoring).expanduser())]
    return table_of(found, reading, jobs=jobs)


def find_sources(
    names: Sequence[str], data_dir: Path, reading: Reading, sleeper: str | None
) -> list[Source]:
    """Each once, in the order given. With a sleeper, only their stored nights."""
    paths, folders = [], []
    for name in names:
        if means_night(name, data_dir):
            paths.append(named_night(data_dir, name))
        elif is_collection(path := Path(name)):
            folders.append(path)
            paths += _in_folder(path)
        else:
            paths.append(path)
    if not (names or (paths := night_files(data_dir))):
        raise InputError(
            f"There are no nights in {data_dir}. Name recordings, or give another folder with "
            f"{setting('data_dir')}."
        )
    once: dict[str, Path] = {}
    for path in paths:
        once.setdefault(os.path.realpath(path), path)
    paths = list(once.values())
    return with_scorings(paths if sleeper is None else of_sleeper(sleeper, paths), reading, folders)


def table_of(sources: Sequence[Source], reading: Reading, *, jobs: int = 1) -> list[Row]:
    """Rows that all have the same columns. A source that fails is logged, and stops no other."""
    check_unit(reading.unit)
    check_options(reading.scorings)
    rows: list[Row] = [{"night": one.path.name, "file": str(one.path)} for one in sources]
    work = partial(row_of, reading=reading)
    for outcome in run_each(work, sources, jobs=jobs, description="Nights"):
        row = rows[outcome.index]
        row |= {"error": explain(outcome.error)} if outcome.error else outcome.result or {}
        if outcome.error:
            log.warning("%s: %s", row["file"], row["error"])
    homes = homes_of(source.path for source in sources)
    for source, row in zip(sources, rows, strict=True):
        if (home := homes.get(source.path)) and home.parts:
            row["part_of"] = home.id
    columns = columns_of(rows)
    return [{name: row.get(name) for name in columns} for row in rows]


def table_csv(rows: Sequence[Row]) -> str:
    """What is not known is empty, and no text can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_cell, line) for line in [rows[0], *(row.values() for row in rows)])
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return no_formula(value) if value and isinstance(value, str) else value


def _in_folder(folder: Path) -> list[Path]:
    """What `export` wrote beside a stored night is that night again."""
    files = list(files_under(folder))
    stored = {path for parent in {one.parent for one in files} for path in night_files(parent)}
    ids = {path.stem for path in stored}
    found = [p for p in files if p in stored or (night_name(p) not in ids and holds_signals(p))]
    if not found:
        raise InputError(f"{folder} holds no stored night or known recording. Name the files.")
    return found
