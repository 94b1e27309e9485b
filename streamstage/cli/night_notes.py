"""One stored night's notes on the command line: showing them, and the times that people type."""

import csv
import io
import re
from datetime import datetime, time, timedelta, timezone

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.cli.printable import printable
from streamstage.files.cells import no_formula
from streamstage.report.bounds import idle_notes
from streamstage.store.edits import onset_meant
from streamstage.store.record import NightRecord, Note

_TIME_OF_DAY = re.compile(r"\d?\d:\d\d(:\d\d)?")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")


def onset_of(record: NightRecord, typed: str) -> float:
    """The signal time of a time of day, with or without a date, by the night's own clock."""
    zone, typed = _zone(record), typed.strip()
    try:
        if _TIME_OF_DAY.fullmatch(typed):
            clock = _nearest(record, time.fromisoformat(typed if typed[2] == ":" else f"0{typed}"))
        elif _DATE_AND_TIME.fullmatch(typed):
            clock = datetime.fromisoformat(typed)
        else:
            raise ValueError(typed)
    except ValueError:
        raise InputError(
            f'--at "{printable(typed)}" is not a time. Write it as 23:10, 23:10:30 or '
            '"2026-12-19 23:10".'
        ) from None
    return onset_meant(record, None, clock.replace(tzinfo=clock.tzinfo or zone).isoformat())


def notes_table(record: NightRecord) -> str:
    """A line for each note, and another if it only seems to bound the time in bed."""
    lines, idle = [], idle_notes(record.notes)
    for note in record.notes:
        lines.append(f"{note.id:4}  {_clock(record, note)}  {printable(note.text)}")
        lines += [f"{'':27}({idle[note.id]})"] if note.id in idle else []
    return "\n".join([f"note  {'time':19}  text", *lines]) if lines else "It has no notes."


def notes_csv(record: NightRecord) -> str:
    """A row for each note."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["note", "time", "onset", "text"])
    writer.writerows([n.id, _clock(record, n), n.onset, no_formula(n.text)] for n in record.notes)
    return text.getvalue()


def _zone(record: NightRecord) -> timezone:
    return timezone(timedelta(seconds=record.info.utc_offset))


def _clock(record: NightRecord, note: Note) -> str:
    return f"{datetime.fromtimestamp(note.second, _zone(record)):%Y-%m-%d %H:%M:%S}"


def _nearest(record: NightRecord, of_day: time) -> datetime:
    """Its first occurrence in the night, or else the one that is least far outside."""
    start = datetime.fromtimestamp(record.info.started, _zone(record))
    end = start + timedelta(seconds=record.epochs * EPOCH_SECONDS)
    first = datetime.combine(start.date(), of_day, start.tzinfo)
    candidates = [first + timedelta(days=days) for days in (-1, 0, 1)]
    start -= timedelta(minutes=1)
    return min(candidates, key=lambda clock: max(start - clock, clock - end, timedelta()))
