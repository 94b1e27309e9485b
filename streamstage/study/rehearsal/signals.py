"""What can be rehearsed on: a recording, or a stored night."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from streamstage.base.montage import Montage
from streamstage.files.opening import OpenMontage
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Event, Placed
from streamstage.pipeline.plan import Moment, Plan
from streamstage.store.reader import StoredNight

USUAL_START = datetime(2000, 1, 1, 23)
"""Of a recording that does not say when it began."""


def recording_events(opened: OpenMontage, plan: Plan, moment: Moment) -> Iterator[Event]:
    """As the daemon has them from a file, but by the recording's own clock."""
    origin = USUAL_START.timestamp()
    with contextlib.suppress(ValueError, OverflowError, OSError):  # as before 1970 on Windows
        origin = (opened.recording.start or USUAL_START).timestamp()
    pipeline = Pipeline(opened.montage, plan, origin=origin)
    for block in opened.blocks():
        yield from pipeline.push(block, moment)
    yield from pipeline.flush(moment)


def night_events(
    night: StoredNight, montage: Montage, plan: Plan, moment: Moment
) -> Iterator[Event]:
    """The night's own bed and start draw its own shams. `montage` has its last channels."""
    pipeline = Pipeline(montage, replace(plan, bed=night.info.bed))
    for row in night.sample_rows():
        samples, detached = night.montages[-1].adopt(row.samples, row.detached, row.montage)
        yield from pipeline.push_placed(Placed(row.position, samples, row.time, detached), moment)
