"""Several runs, nights or sleepers in one text scoring, and the choice among them."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.files.scorings.sheet import Sheet
from streamstage.files.scorings.timing import Timing
from streamstage.files.tables import Row, column_key

_RUN_COLUMN = re.compile(
    r"(run|ses|session|night|visit|task|nap|record|recording|file|filename|sub|subj|subject|"
    r"participant|patient|sleeper|scorer|rater|id)(_?(id|name|no|nr|number))?"
)
_BETWEEN_NIGHTS = 6 * 3600
_SHOWN = 20

Runs = dict[tuple[str, ...], list[Row]]


def chosen_run(
    sheet: Sheet, staged: Sequence[Row], timing: Timing, options: ScoringOptions
) -> list[Row]:
    """The rows of the only run, or of the chosen one. `timing` is that of the rows `staged`."""
    on_one_axis = timing.counted and bool((np.diff(timing.onsets) > 0).all())
    columns = [] if on_one_axis else _run_columns(sheet, staged)
    runs: Runs = defaultdict(list)
    breaks = [] if columns else _breaks(sheet, staged, timing)
    for row in sheet.rows:
        number = str(bisect_right(breaks, row.line) + 1)
        runs[tuple(row.cell(at) for at in columns) or (number,)].append(row)
    if len(runs) == 1:
        return sheet.rows
    if options.run:
        chosen = [run for run in runs if column_key("/".join(run)) == column_key(options.run)]
    else:
        names = [sheet.names[at] for at in columns]
        chosen = [run for run in runs if names and _mentions(options.recording, names, run)]
    if len(chosen) != 1:
        raise _undecided(sheet, runs, options.run)
    return runs[chosen[0]]


def _run_columns(sheet: Sheet, staged: Sequence[Row]) -> list[int]:
    """Those whose name says that they tell runs apart, and that do. An id may also number rows."""
    named = [at for at, name in enumerate(sheet.names) if _RUN_COLUMN.fullmatch(name)]
    return [at for at in named if 1 < len({row.cell(at) for row in staged} - {""}) < len(staged)]


def _breaks(sheet: Sheet, staged: Sequence[Row], timing: Timing) -> list[int]:
    """The lines on which times begin again, or the clock has gone on to another night."""
    if not (timing.counted or timing.by_clock):
        return list(sheet.headers_at)
    breaks = []
    seen: set[float] = set()
    before = end = float("inf")
    for row, onset, duration in zip(staged, timing.onsets, timing.durations, strict=True):
        again = onset < before and onset in seen
        if again or (timing.by_clock and onset - end > _BETWEEN_NIGHTS):
            breaks.append(row.line)
            seen.clear()
        seen.add(onset)
        before, end = onset, onset + duration
    return breaks


def _mentions(recording: str, names: list[str], run: tuple[str, ...]) -> bool:
    """Whether a name has each part of a run's: `rest` as it is, and `2` as in `run-02`."""
    for name, part in zip(names, run, strict=True):
        if name.startswith("file"):
            part = re.split(r"[/\\]", part)[-1].partition(".")[0]
        pattern = re.escape(column_key(part))
        if part.isdecimal() and not name.startswith("file"):
            pattern = rf"{name[:3]}[a-z]*_?0*{part.lstrip('0')}"
        if not part or not re.search(rf"_{pattern}_", f"_{column_key(recording)}_"):
            return False
    return True


def _undecided(sheet: Sheet, runs: Runs, wanted: str | None) -> InputError:
    listed = [f"{'/'.join(run)[:60]} (line {rows[0].line})" for run, rows in runs.items()]
    more = f" and {len(runs) - _SHOWN:,} more" if len(runs) > _SHOWN else ""
    lacking = f'has no run "{wanted}". It ' if wanted else ""
    return InputError(
        f"{sheet.table.path.name} {lacking}holds several runs: "
        f"{', '.join(listed[:_SHOWN])}{more}. Choose one with {setting('run')}, or in the column "
        "run of an index of nights."
    )
