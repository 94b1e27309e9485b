"""Stages among other events, as in EDF+ annotations."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from replay.annotations import Annotation
from replay.errors import InputError
from replay.recordings.edf import EdfRecording
from replay.scorings.names import UNSCORED, says_stage, stage_named
from replay.scorings.scoring import EPOCH_SECONDS, Scoring, Span

log = logging.getLogger(__name__)


def read_edf_scoring(path: Path) -> Scoring:
    """The stages among the annotations of an EDF+ or BDF+ file, with or without signals."""
    recording = EdfRecording(path)
    return Scoring(path, stage_spans(path, list(recording.annotations())), start=recording.start)


def stage_spans(path: Path, events: Sequence[Annotation]) -> list[Span]:
    """Pick out the stages. Where they say `stage`, a bare `REM` or `Light` is some other event."""
    explicit = any(says_stage(text) and _is_scored(text) for _, _, text in events)
    spans = []
    ignored: Counter[str] = Counter()
    for onset, duration, text in events:
        stage = stage_named(text)
        whole_epochs = duration >= EPOCH_SECONDS and duration % EPOCH_SECONDS == 0
        if stage is None and says_stage(text) and (whole_epochs or "sleep stage" in text.lower()):
            raise InputError(
                f'{path.name} has "{text[:40]}" at {onset:g} s, which is no stage that we know. '
                "Write W, N1, N2, N3, REM, 1 to 4, or ? after `Sleep stage`."
            )
        if stage is None:
            ignored[text[:40]] += whole_epochs
        elif says_stage(text) or whole_epochs or _is_bare_stage(stage, text, explicit):
            spans.append(Span(onset, duration, stage))
    suspects = [f'"{text}"' for text, count in ignored.most_common(5) if count]
    if suspects and spans and not explicit:
        log.warning("%s: not read as stages: %s.", path.name, ", ".join(suspects))
    return spans


def _is_scored(text: str) -> bool:
    return stage_named(text) not in (None, UNSCORED)


def _is_bare_stage(stage: str, text: str, explicit: bool) -> bool:
    """Whether an event that is not as long as epochs are still marks a stage."""
    if stage == UNSCORED:
        return text.casefold() in ("?", "movement time", "mt", "unscored", "uns")
    return not explicit
