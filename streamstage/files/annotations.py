"""EDF+ annotations: the texts that we give to stages and gaps, and their byte format."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from streamstage.base.stages import EPOCH_SECONDS

GAP = "Gap"
"""Marks samples that only fill the place of missing ones."""
CLIPPED = "Clipped"
"""Marks samples that no electrode could have given, and that were cut to the signal's range."""
END_OF_SIGNAL = "End of signal"
"""From here on a file only goes on for the sake of later annotations."""
NOTE, SLEEPER = "Note: ", "Sleeper: "
"""Before each piece of a note, and of the sleeper's id."""
PIECE_SECONDS = 0.001
"""From one piece of a long text to the next, so that readers keep them in order."""
OF_CHANNEL = "@@"
"""Between an annotation's text and the label of the one signal that it concerns."""
SIMULATED_EQUIPMENT = "streamstage_simulated"
"""The equipment of an export whose signal is not a person's."""
EQUIPMENT = "streamstage"
"""In the header of the files that we write."""

_STANDARD_STAGES = {"REM": "R", "NREM": "N", "S1": "1", "S2": "2", "S3": "3", "S4": "4"}
_TIMED_LIST = re.compile(
    rb"([+-]\d{1,15}(?:[.,]\d*)?)(?:\x15(\d{1,15}(?:[.,]\d*)?)?)?\x14([^\x00]*)"
)


class Annotation(NamedTuple):
    """A text and its stretch of time, in seconds from the first sample."""

    onset: float
    duration: float
    text: str


def stage_text(stage: str | None, *, standard: bool = False) -> str:
    """The annotation for a stage, such as `Sleep stage N2`; `Sleep stage ?` without one.

    The EDF+ standard has `Sleep stage R` where our released exports have `Sleep stage REM`.
    """
    name = stage or "?"
    return f"Sleep stage {_STANDARD_STAGES.get(name, name) if standard else name}"


def stage_annotations(stages: Iterable[str | None], *, standard: bool = False) -> list[Annotation]:
    """One annotation for each run of equal stages, given a stage or None per epoch from 0."""
    annotations = []
    epoch = 0
    for stage, run in groupby(stages):
        count = len(list(run))
        text = stage_text(stage, standard=standard)
        annotations.append(Annotation(epoch * EPOCH_SECONDS, count * EPOCH_SECONDS, text))
        epoch += count
    return annotations


def timed_lists(raw: bytes) -> Iterator[tuple[float, float, list[bytes]]]:
    """The onset, duration and texts of each list in the bytes of an annotation signal."""
    for match in _TIMED_LIST.finditer(raw):
        onset, duration = (float((part or b"0").replace(b",", b".")) for part in match.group(1, 2))
        yield onset, duration, [text for text in match[3].split(b"\x14") if text]
