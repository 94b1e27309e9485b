"""The trend for a spreadsheet."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime

from streamstage.files.cells import no_formula
from streamstage.report.trend import NightSleep

_FIGURES = (
    "time_in_bed_minutes",
    "total_sleep_minutes",
    "efficiency_percent",
    "sleep_latency_minutes",
    "unstaged_minutes",
    "sleep_outside_lights_minutes",
)


def trend_csv(rows: Sequence[NightSleep]) -> str:
    """A row per night, with times by the clock on the wall and a column for each stage."""
    stages = list(dict.fromkeys(stage for row in rows for stage in row.stage_minutes))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    head = ["night", "bed", "sleeper", "started", "bedtime", "utc_offset_hours", *_FIGURES]
    tail = ["epochs", "corrected_epochs", "simulated", "error", "counts", "why_not", "parts"]
    writer.writerow([*head, *(no_formula(f"{stage}_minutes") for stage in stages), *tail])
    for row in rows:
        writer.writerow(
            [
                *(_text(name) for name in (row.id, row.bed, row.sleeper)),
                *(_local(unix, row.utc_offset) for unix in (row.started, row.bedtime)),
                f"{row.utc_offset / 3600:g}",
                *(getattr(row, name) for name in _FIGURES),
                *map(row.stage_minutes.get, stages),
                *(row.epochs, row.corrected_epochs, str(row.simulated).lower(), _text(row.error)),
                *(str(not row.left_out).lower(), row.left_out, _text(" ".join(row.parts))),
            ]
        )
    return text.getvalue()


def _text(text: str | None) -> str:
    return no_formula(text) if text else ""


def _local(unix: float | None, offset: float) -> str:
    return "" if unix is None else f"{datetime.fromtimestamp(unix + offset, UTC):%Y-%m-%d %H:%M:%S}"
