"""A report of a person's scoring, alone or laid on a night's signal."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES, class_of
from streamstage.features.spectrum import FREQUENCIES
from streamstage.files.folders import suffix_of
from streamstage.files.recordings import EDF_SUFFIXES, is_edf
from streamstage.files.recordings.edf import EdfRecording
from streamstage.files.scorings.delimited import Evidence, glance_at
from streamstage.files.scorings.scoring import Scoring
from streamstage.report.night import ReportedNight, without_signal
from streamstage.report.recording import lights_notes, shown_name
from streamstage.store.record import Note


def is_scoring(path: Path) -> bool:
    """Whether a file that is no recording holds stages. Bare numbers leave that open."""
    if not path.is_file():
        return False
    if suffix_of(path) in (*EDF_SUFFIXES, ".xml", ".annot", ".eannot", ".hyp"):
        return True
    try:
        return glance_at(path, None) in (Evidence.STAGES, Evidence.MACHINE)
    except InputError:
        return False


def night_of_scoring(scoring: Scoring) -> ReportedNight:
    """With a hypnogram and statistics, and nothing that needs a signal."""
    name, stages = shown_name(scoring.path), scoring.epochs()
    night = ReportedNight(
        name=name,
        source=name,
        channel="",
        rate=0.0,
        unit="",
        model="",
        classes=(),
        started=scoring.start if isinstance(scoring.start, datetime) else None,
        epochs=without_signal(0, len(stages)),
        spectra=np.full((len(stages), FREQUENCIES.size), np.nan, np.float16),
        notes=_lights(scoring),
    )
    return _with_stages(night, scoring, stages)


def with_scoring(night: ReportedNight, scoring: Scoring) -> ReportedNight:
    """The scoring's stages on the night's epochs, and its lights if the night has no notes."""
    start = night.started and night.started.replace(tzinfo=None)
    stages = scoring.fitted(len(night.epochs), start, recording=night.name, strict=True)
    if not night.notes and scoring.start in (None, start):
        night = replace(night, notes=_lights(scoring))
    return _with_stages(night, scoring, stages)


def _with_stages(
    night: ReportedNight, scoring: Scoring, stages: Sequence[str | None]
) -> ReportedNight:
    """In the five usual classes, or in as many as the scoring tells apart."""
    used = {stage for stage in stages if stage}
    count = next(n for n in (5, 4, 3, 2) if all(class_of(stage, n) for stage in used))
    return replace(
        night,
        classes=CLASSES[count],
        scoring=shown_name(scoring.path),
        scored=[class_of(stage, count) if stage else None for stage in stages],
        corrected=False,
    )


def _lights(scoring: Scoring) -> list[Note]:
    return lights_notes(EdfRecording(scoring.path)) if is_edf(scoring.path) else []
