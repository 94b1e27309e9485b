"""A recording's stages as the content of a file: CSV, JSON Lines, EDF+ or BIDS events."""

import csv
import io
import json
import tempfile
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.annotations import EQUIPMENT, stage_annotations
from streamstage.files.cells import no_formula
from streamstage.files.edf_writing import UNKNOWN_START, YEARS, EdfContent, write_edf
from streamstage.stager import Epoch

_DETAILS = ("lead", "faults")


def as_csv(epochs: Iterable[Epoch], classes: Sequence[str], *, details: bool = False) -> bytes:
    """The columns epoch, onset, stage, a probability per class, and quality; then the details."""
    rows = (
        [
            epoch.index,
            int(epoch.onset),
            *_decision(epoch, classes, ""),
            *_signal(epoch, details, ""),
        ]
        for epoch in epochs
    )
    header = ["epoch", "onset", "stage", *classes, "quality", *_DETAILS * details]
    return _delimited(header, rows, ",")


def as_bids_events(
    epochs: Iterable[Epoch], classes: Sequence[str], *, details: bool = False
) -> bytes:
    """A row per epoch, with the stage as its `trial_type`."""
    rows = (
        [int(e.onset), EPOCH_SECONDS, *_decision(e, classes, "n/a"), *_signal(e, details, "n/a")]
        for e in epochs
    )
    header = ["onset", "duration", "trial_type", *classes, "quality", *_DETAILS * details]
    return _delimited(header, rows, "\t")


def as_json_lines(
    epochs: Iterable[Epoch], *, model: str, file: str, details: bool = False
) -> bytes:
    """An object per epoch, with the fields that it shares with a `stage` message, and `file`."""
    objects = (
        {
            "schema": 1,
            "file": file,
            "epoch": epoch.index,
            "onset": epoch.onset,
            "stage": epoch.stage,
            "probabilities": epoch.probabilities,
            "quality": epoch.quality,
            "model": model,
        }
        | ({"lead": epoch.lead or None, "faults": epoch.faults} if details else {})
        for epoch in epochs
    )
    return "".join(json.dumps(one) + "\n" for one in objects).encode()


def as_edf_annotations(epochs: Iterable[Epoch], start: datetime | None) -> bytes:
    """An EDF+ file without signals, with an annotation for each run of one stage."""
    stages = {epoch.index: epoch.stage for epoch in epochs}
    if start is None or start.year not in YEARS:
        start = UNKNOWN_START
    start = start.replace(microsecond=0)  # or no stage would begin at a multiple of 30 s
    annotations = stage_annotations(map(stages.get, range(max(stages) + 1)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stages.edf")
        write_edf(path, EdfContent(start=start, equipment=EQUIPMENT, annotations=annotations))
        return path.read_bytes()


def text_cell(text: str) -> str:
    """A user's text as a quoted CSV cell that no spreadsheet takes for a formula."""
    return '"' + no_formula(text).replace('"', '""') + '"'


def _signal(epoch: Epoch, details: bool, nothing: str) -> list[str]:
    if not details:
        return [epoch.quality]
    lead = no_formula(epoch.lead) if epoch.lead else nothing
    return [epoch.quality, lead, " ".join(epoch.faults) or nothing]


def _decision(epoch: Epoch, classes: Sequence[str], nothing: str) -> list[str]:
    if epoch.stage is None or epoch.probabilities is None:
        return [nothing] * (1 + len(classes))
    return [epoch.stage, *(f"{epoch.probabilities[name]:.4f}" for name in classes)]


def _delimited(header: list[str], rows: Iterable[Sequence[object]], separator: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue().encode()
