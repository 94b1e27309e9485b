"""BIDS nights whose files differ in `acq`: a headband, the PSG beside it, and their scorings."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.folders import suffix_of
from streamstage.files.recordings import EDF_SUFFIXES, open_recording
from streamstage.files.scorings.bids import entities, sidecar_of
from streamstage.files.scorings.delimited import Evidence, glance_at
from streamstage.files.text import read_lines

log = logging.getLogger(__name__)

_SAME_LENGTH_SECONDS = 30

Night = tuple[Path, frozenset[tuple[str, str]]]


def bids_night(path: Path, kind: str = "eeg") -> Night | None:
    """What the files of one night share, if the file has a BIDS name that ends in `kind`."""
    named = entities(path)
    if "sub" not in named or named[""] != kind:
        return None
    return path.parent, frozenset(pair for pair in named.items() if pair[0] not in ("acq", ""))


def evidence_of(path: Path, scorer: str | None) -> Evidence:
    """How good a scoring a file promises to be. A broken one may be one, and is then reported."""
    try:
        if suffix_of(path) in (*EDF_SUFFIXES, ".xml"):
            return Evidence.STAGES
        return glance_at(path, scorer)
    except (InputError, OSError):
        return Evidence.INTEGERS


def bids_scoring(recording: Path, events: Sequence[Path], scorer: str | None) -> Path | None:
    """The night's events that hold a person's stages for this recording."""
    own, number = _acq(recording), scorer if scorer and scorer.isdecimal() else ""
    ranks = {}
    for path in events:
        acq = _acq(path)
        whose = acq.partition("scor")[0]
        fits = acq == own or (whose in (own, "") and "scor" in acq) or not acq
        if fits or (_is_psg(path) and _together(recording, path, events)):
            evidence = evidence_of(path, scorer)
            ranks[path] = evidence, not fits, not acq.endswith(number), whose != own, acq
    best = min(ranks, key=ranks.__getitem__, default=None)
    if machine := best and ranks[best][0] == Evidence.MACHINE and best.name:
        log.warning(
            "%s holds only a machine's stages, so it is not used. Add the events that people "
            "scored, such as the PSG's, or name the machine's column with %s.",
            *(machine, setting("scorer")),
        )
    return None if machine else best


def one_for_each_night(recordings: Sequence[Path], channel: str | None) -> list[Path]:
    """Leave out what repeats a night: the PSG beside a wearable, unless it alone has `channel`."""
    nights = defaultdict(list)
    for path in recordings:
        nights[bids_night(path) or path].append(path)
    repeats = []
    for group in nights.values():
        if len({*map(_acq, group)}) > 1 and any(map(_is_psg, group)):
            group.sort(key=lambda path: (not _has(path, channel), _is_psg(path)))
            repeats += group[1:]
    if repeats:
        log.info(
            "Passed over, as the same nights from another device: %d of acq-%s. Name one of their "
            "channels with %s to use them instead.",
            *(
                len(repeats),
                " and acq-".join(sorted({entities(x).get("acq", "") for x in repeats})),
                setting("channel"),
            ),
        )
    return sorted(set(recordings) - set(repeats))


def _acq(path: Path) -> str:
    return entities(path).get("acq", "").casefold()


def _is_psg(path: Path) -> bool:
    return "psg" in _acq(path)


def _has(recording: Path, channel: str | None) -> bool:
    try:
        return not channel or bool(open_recording(recording).montage(channel))
    except (InputError, OSError):
        return False


def _together(recording: Path, scoring: Path, events: Sequence[Path]) -> bool:
    """Whether another device's events are on this one's time, as equal lengths show."""
    other = scoring.with_name(f"{scoring.name.rpartition('_')[0]}_eeg.edf")
    try:
        ours, theirs = (sidecar_of(path).get("RecordingDuration") for path in (recording, other))
        if isinstance(ours, int | float) and isinstance(theirs, int | float):
            return abs(ours - theirs) <= _SAME_LENGTH_SECONDS
        own = [path for path in events if _acq(path) == _acq(recording)]
        return any(_length(path) == _length(scoring) for path in own)
    except (InputError, OSError):
        return False


def _length(path: Path) -> int:
    return sum(map(bool, read_lines(path)))
