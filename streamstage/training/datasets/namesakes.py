"""Which files share a night's name, and which of those is its scoring."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.files.annotations import EQUIPMENT
from streamstage.files.archives import head_of
from streamstage.files.folders import (
    TEXT_SUFFIXES,
    holds_features,
    holds_signals,
    night_name,
    suffix_of,
)
from streamstage.files.recordings import EDF_SUFFIXES
from streamstage.files.scorings.delimited import Evidence
from streamstage.files.scorings.layouts import read_sheet
from streamstage.training.datasets.acquisitions import (
    evidence_of,
)

log = logging.getLogger(__name__)

# Of several scorings of one night, those that explain themselves best come first.
SCORING_SUFFIXES = (*EDF_SUFFIXES, ".xml", ".annot", *TEXT_SUFFIXES, ".eannot", ".hyp")
_SCORING_WORD = re.compile(
    r"(^|[ _.-])(hypnogram|hypno|hyp|sleepscoring|scoring|scores?|stages?|staging|labels?|"
    r"annot|annotations?|events|nsrr|profusion)$|^hypnogram(aasm|r&k)?[ _-]"
)
_RECORDING_WORDS = re.compile(r"([ _.-](psg|eeg|edf|bdf|rec|xdf))+$")
# The last letter is a 0 in the recording's name, and the scorer's in the hypnogram's.
_SLEEP_EDF = re.compile(r"((sc4|st7)\d{3}[a-z])\w")


def best_scoring(recording: Path, scorings: list[Path], scorer: str | None) -> Path | None:
    """Of several that have a recording's name, with a warning if they may differ."""

    def order(path: Path) -> tuple[bool, bool, int]:
        by_score = night_name(path).endswith(".stages")
        kinds = (*SCORING_SUFFIXES, suffix_of(path))
        return by_score, not is_called_scoring(path), kinds.index(suffix_of(path))

    if len(scorings) > 1:
        scorings = [x for x in scorings if evidence_of(x, scorer) < Evidence.NONE] or scorings
    best = min(scorings, key=order, default=None)
    # One name in several formats, as HMC has it, is one scoring.
    if len({path.with_name(night_name(path)) for path in scorings}) > 1:
        log.warning(
            "%s has several scorings: %s. Using %s; an index of nights can name another.",
            *(recording.name, ", ".join(map(str, scorings)), best),
        )
    return best


def name_key(path: Path) -> str:
    """What the names of a recording and its scoring have in common."""
    name = _RECORDING_WORDS.sub("", _SCORING_WORD.sub("", night_name(path).lower()))
    sleep_edf = _SLEEP_EDF.fullmatch(name)
    return sleep_edf[1] if sleep_edf else name


def is_called_scoring(path: Path) -> bool:
    """Whether its name has a word such as `hypnogram`."""
    return _SCORING_WORD.search(night_name(path).lower()) is not None


def is_recording(path: Path) -> bool:
    """A damaged file counts, unless it is called a scoring."""
    return holds_signals(path, if_damaged=not is_called_scoring(path))


def scorings_of_stored(
    stored: Sequence[Path], files: Iterable[Path], scorer: str | None
) -> dict[Path, Path | None]:
    """A person's scoring of each night's name. The model's own stages often lie there too."""
    keys, by_key = {name_key(path) for path in stored}, defaultdict(list)
    for path in sorted(files):
        if (key := name_key(path)) in keys and _is_a_persons(path, scorer):
            by_key[key].append(path)
    namesakes = Counter(map(name_key, stored))
    return {
        path: best_scoring(
            path,
            [
                x
                for x in by_key[name_key(path)]
                if x.parent == path.parent or namesakes[name_key(x)] == 1
            ],
            scorer,
        )
        for path in stored
    }


def _is_a_persons(path: Path, scorer: str | None) -> bool:
    suffix = suffix_of(path)
    if suffix not in SCORING_SUFFIXES or night_name(path).endswith(".stages"):
        return False
    try:
        if is_recording(path) or holds_features(path):
            return False
        if suffix in EDF_SUFFIXES:
            return EQUIPMENT.encode() not in head_of(path, 256)
        if suffix in TEXT_SUFFIXES and {"w", "quality"} <= set(read_sheet(path).names):
            return False
    except (InputError, OSError):
        return is_called_scoring(path)  # so that a broken one is reported
    return evidence_of(path, scorer) < Evidence.MACHINE
