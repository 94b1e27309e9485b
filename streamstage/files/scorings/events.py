"""Stages among other events, as in EDF+ annotations."""

import logging
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, islice
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.stages import CLASSES, EPOCH_SECONDS, WAKE, class_of
from streamstage.files.annotations import EQUIPMENT, GAP, Annotation
from streamstage.files.recordings.edf import EdfRecording
from streamstage.files.scorings.names import (
    UNSCORED,
    key_of,
    parse_coding,
    says_stage,
    stage_named,
)
from streamstage.files.scorings.scoring import MOST_ENTRIES, Scoring, Span

log = logging.getLogger(__name__)

_SLEEP_STAGE = re.compile(r"sleep[ _]stage[ _]\S+$", re.IGNORECASE)
_ALSO_EVENTS = ("LIGHT", "DEEP", "NREM", "SLEEP")
_NO_STAGE = ("?", "n/a", "movement time", "mt", "unscored", "uns")


def read_edf_scoring(path: Path, coding: str | None = None) -> Scoring | None:
    """The stages among the annotations of an EDF+ or BDF+ file, if there are any."""
    recording = EdfRecording(path)
    events = list(islice(recording.annotations(), MOST_ENTRIES + 1))
    if len(events) > MOST_ENTRIES:
        raise InputError(
            f"{path.name} has over {MOST_ENTRIES:,} annotations. Export the stages alone."
        )
    if coding:
        words = {key: stage for key, stage in parse_coding(coding).items() if isinstance(key, str)}
        events = [one._replace(text=words.get(str(key_of(one.text)), one.text)) for one in events]
    spans = stage_spans(path, events)
    with path.open("rb") as file:
        if spans and EQUIPMENT.encode() in file.read(256):
            warn_of_machine(path)
    return Scoring(path, spans, start=recording.start) if spans else None


def warn_of_machine(path: Path) -> None:
    """Say that a scoring is no person's."""
    log.warning("%s: these stages are a machine's, unless a person revised them.", path.name)


def stage_spans(
    path: Path, events: Sequence[Annotation], *, translated: bool = False
) -> list[Span]:
    """Pick out the stages. Beside `Sleep stage R`, a bare `REM` is some other event.

    In a `translated` file, what fills the epochs between the stages is a stage too.
    """
    announced = {stage_named(text) for _, _, text in events if says_stage(text)} - {None, UNSCORED}
    spans, doubtful, others = [], [], []
    for event in events:
        onset, duration, text = event
        stage = stage_named(text)
        if stage is None:
            _refuse_unknown_stage(path, event)
            others.append(event)
        elif says_stage(text) or (stage == UNSCORED and text.casefold() in _NO_STAGE):
            spans.append(Span(onset, duration, stage))
        elif stage == UNSCORED:
            continue
        # Some programs write Wake, Stage 1, Stage 2 and REM.
        elif announced and not (_in_epochs(duration) and stage in {WAKE, "REM", "N3"} - announced):
            others.append(event)
        elif _in_epochs(duration) and stage not in _ALSO_EVENTS:
            spans.append(Span(onset, duration, stage))
        else:
            doubtful.append(Span(onset, duration, stage))
    if translated and _lie_apart(spans + doubtful):
        raise InputError(
            f"{path.name} gives only the stages in which its events lie, and no scored epochs. "
            "Export it again with the sleep stages among the events."
        )
    is_covered = covered_by(spans)
    spans += [span for span in doubtful if not is_covered(span.onset, span.duration)]
    return spans + _between(path, spans, others, translated) if spans else []


def covered_by(spans: Iterable[tuple[float, float, str]]) -> Callable[[float, float], bool]:
    """A test of whether the middle of a stretch, given by onset and duration, lies in a span."""
    ordered = sorted(spans)
    onsets = [onset for onset, _, _ in ordered]
    ends = list(accumulate((onset + duration for onset, duration, _ in ordered), max))

    def is_covered(onset: float, duration: float) -> bool:
        before = bisect_right(onsets, middle := onset + duration / 2)
        return before > 0 and middle < ends[before - 1]

    return is_covered


def _in_epochs(duration: float) -> bool:
    return round(duration, 1) % EPOCH_SECONDS == 0


def _lie_apart(spans: Sequence[Span]) -> bool:
    """Whether most of them neither begin where another ends nor last whole epochs."""
    ends = {round(onset + duration) for onset, duration, _ in spans}
    votes = (
        min(duration, EPOCH_SECONDS) * (-1 if round(onset) in ends or _in_epochs(duration) else 1)
        for onset, duration, _ in spans
    )
    return sum(votes) > 0


def quoted_commonest(words: Iterable[str]) -> str:
    """The five most common, for a message."""
    return ", ".join(f'"{word[:40]}"' for word, _ in Counter(words).most_common(5))


def _refuse_unknown_stage(path: Path, event: Annotation) -> None:
    onset, duration, text = event
    if _SLEEP_STAGE.match(text) or (says_stage(text) and duration and _in_epochs(duration)):
        raise InputError(
            f'{path.name} has "{text[:40]}" at {onset:g} s, which is no stage that we know. '
            "Write W, N1, N2, N3, REM, 1 to 4, or ? after `Sleep stage`."
        )


def _between(
    path: Path, spans: list[Span], others: list[Annotation], translated: bool
) -> list[Span]:
    """Account for the events that take whole epochs where no stage is: they may be stages."""
    is_covered = covered_by(spans)
    fillers = [
        one
        for one in others
        if one.duration and _in_epochs(one.duration) and one.text not in (GAP, "BAD_ACQ_SKIP")
        if not is_covered(one.onset, one.duration)
    ]
    words = {one.text for one in fillers}
    quoted = quoted_commonest(one.text for one in fillers)
    missing = set(CLASSES[5]) - {class_of(x.stage, 5) for x in spans if x.stage != UNSCORED}
    if translated and fillers and missing:
        opens_the_night = min(fillers).onset < min(spans).onset
        if len(words) > 1 or WAKE not in missing or ("REM" in missing and not opens_the_night):
            raise InputError(
                f"{path.name} scores epochs as {quoted}, in words that we do not know. Say what "
                f"they mean with {setting('coding')}, as in WORD=W,OTHER=REM,NO_STAGE=?."
            )
        log.warning(
            "%s: %s is taken for wake, because the scoring has no other word for wake.",
            path.name,
            quoted,
        )
        return [Span(one.onset, one.duration, WAKE) for one in fillers]
    if fillers:
        log.warning(
            "%s: not read as stages: %s. If one is a stage, say so with %s.",
            *(path.name, quoted, setting("coding", value="WORD=STAGE")),
        )
    return []
