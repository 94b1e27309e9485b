"""When the lights went off and on in a scored night."""

import math
from collections.abc import Sequence
from pathlib import Path

from streamstage.files.recordings import Recording, is_edf, open_recording
from streamstage.report.bounds import bounds_in
from streamstage.report.recording import lights_notes
from streamstage.store.reader import StoredNight
from streamstage.store.record import Note
from streamstage.training.datasets.stored import is_stored

Lights = tuple[float, float]
"""Seconds of signal time. One that was not noted is infinitely early or late."""

NO_LIGHTS = (-math.inf, math.inf)


def lights_in(source: Path | Recording) -> Lights:
    """From a stored night's notes or an EDF+ file's annotations, as the report takes them."""
    if isinstance(source, Recording):
        return _bounds(lights_notes(source))
    if is_stored(source):
        with StoredNight(source) as stored:
            return _bounds(stored.record(since=stored.epochs).notes)
    return lights_in(open_recording(source)) if source.is_file() and is_edf(source) else NO_LIGHTS


def _bounds(notes: Sequence[Note]) -> Lights:
    off, on = bounds_in(notes)
    return off.onset if off else -math.inf, on.onset if on else math.inf
