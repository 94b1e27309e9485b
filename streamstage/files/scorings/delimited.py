"""Scorings in text: tables of stages or of events, and bare lists of names or integers."""

import logging
from datetime import datetime, timedelta
from enum import IntEnum, auto
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.annotations import Annotation
from streamstage.files.clock_times import DAY
from streamstage.files.scorings.codes import Coding
from streamstage.files.scorings.columns import is_machine_column, stage_column, stage_columns
from streamstage.files.scorings.events import (
    covered_by,
    quoted_commonest,
    stage_spans,
    warn_of_machine,
)
from streamstage.files.scorings.layouts import read_sheet
from streamstage.files.scorings.names import UNSCORED, code_in, names_a_stage, stage_named
from streamstage.files.scorings.runs import chosen_run
from streamstage.files.scorings.scoring import Scoring, ScoringOptions, Span
from streamstage.files.scorings.sheet import (
    EVENT_COLUMNS,
    STAGE_LIKE,
    Sheet,
    check_titles,
    require_rows,
)
from streamstage.files.scorings.timing import TimeColumns, Timing
from streamstage.files.tables import Row, column_key

log = logging.getLogger(__name__)


class Evidence(IntEnum):
    """What a file holds, from the best scoring to none."""

    ASKED_FOR = auto()
    STAGES = auto()
    INTEGERS = auto()
    MACHINE = auto()
    NONE = auto()


def read_text_scoring(path: Path, options: ScoringOptions) -> Scoring:
    """Read the one column of stages, timed by the columns beside it or by its order."""
    sheet = read_sheet(path)
    check_titles(sheet)
    column = stage_column(sheet, options.scorer)
    coding = Coding(sheet, column, options.coding)
    among_events = _is_among_events(sheet, column, coding)
    is_stage = coding.names if among_events else coding.knows
    staged = list(filter(is_stage, sheet.rows))
    if not (staged or among_events):
        raise coding.unknown(sheet.rows[0])
    if not staged:
        raise InputError(
            f"{path.name} has no sleep stage that we know among its events, such as "
            f"{quoted_commonest(map(coding.word, sheet.rows))}. Give the night's scoring, or say "
            f"which are stages with {setting('coding', value='WORD=STAGE')}."
        )
    step = options.step or coding.step or EPOCH_SECONDS
    times = TimeColumns(sheet.table, staged, sheet.names, column, step)
    staged = staged if times.timed else sheet.rows
    rows = chosen_run(sheet, staged, times.of(staged), options)
    rows = require_rows(sheet.table, [row for row in rows if is_stage(row) or not times.lacks(row)])
    timing = times.of(rows)
    times.check(rows, timing, list(map(is_stage, rows)))
    if among_events and times.timed:
        events = map(Annotation, timing.onsets, timing.durations, map(coding.word, rows))
        spans = stage_spans(path, list(events), translated=sheet.translated)
    else:
        spans = _stages(rows, timing, coding, passing=times.timed)
    if is_machine_column(sheet.name(column)) or {"w", "quality"} <= set(sheet.names):
        warn_of_machine(path)
    if timing.clock_changed:
        log.warning("%s: a step of one hour is taken for a change of the clocks.", path.name)
    if timing.by_clock and spans:
        return _from_first_stage(path, spans)
    return Scoring(path, spans, timed=times.timed or times.lasting)


def glance_at(path: Path, scorer: str | None) -> Evidence:
    """How good a scoring a text file promises to be, without reading its times or codes."""
    sheet = read_sheet(path)
    if scorer and column_key(scorer) in sheet.names:
        return Evidence.ASKED_FOR
    found = {at: sheet.name(at) for at in stage_columns(sheet)}
    if found and all(map(is_machine_column, found.values())):
        return Evidence.MACHINE
    named = any(names_a_stage(row.cell(at)) for at in found for row in sheet.rows)
    if named or any(STAGE_LIKE.search(name) for name in found.values()):
        return Evidence.STAGES
    return Evidence.INTEGERS if found and sheet.events is None else Evidence.NONE


def _is_among_events(sheet: Sheet, column: int, coding: Coding) -> bool:
    """Whether a column is one of events in which the stages, if any, are named and not coded."""
    if column != sheet.events and sheet.name(column) not in EVENT_COLUMNS:
        return False
    words = {coding.word(row) for row in sheet.rows}
    named = set(map(stage_named, words)) - {None, UNSCORED, "W", "REM"}
    return bool(named) or all(code_in(word) is None for word in words)


def _stages(rows: list[Row], timing: Timing, coding: Coding, *, passing: bool) -> list[Span]:
    """Every row must be a stage, but for `passing` events where the stages have durations."""
    timed = list(zip(timing.onsets, timing.durations, rows, strict=True))
    known = [(onset, duration, "") for onset, duration, row in timed if coding.knows(row)]
    passing = passing and all(duration for _, duration, _ in known)
    is_covered = covered_by(known)
    return [
        Span(onset, duration, coding.stage(row))
        for onset, duration, row in timed
        if coding.knows(row) or not (passing and (not duration or is_covered(onset, duration)))
    ]


def _from_first_stage(path: Path, spans: list[Span]) -> Scoring:
    first = min(spans).onset
    start = (datetime.min + timedelta(seconds=first % DAY)).time()
    return Scoring(path, [span._replace(onset=span.onset - first) for span in spans], start=start)
