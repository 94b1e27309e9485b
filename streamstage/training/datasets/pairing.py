"""Finding each recording's scoring. docs/cohorts.md and docs/scorings.md list the conventions."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.folders import (
    TEXT_SUFFIXES,
    files_under,
    holds_features,
    holds_signals,
    is_collection,
    night_name,
    shown,
    suffix_of,
)
from streamstage.files.recordings import is_text
from streamstage.training.datasets.acquisitions import (
    bids_night,
    bids_scoring,
    one_for_each_night,
)
from streamstage.training.datasets.index import NightFiles, is_index, read_index, read_sample_list
from streamstage.training.datasets.namesakes import (
    SCORING_SUFFIXES,
    best_scoring,
    is_called_scoring,
    is_recording,
    name_key,
    scorings_of_stored,
)
from streamstage.training.datasets.sleepers import Rule, with_sleepers
from streamstage.training.datasets.stored import is_stored, reviewed

log = logging.getLogger(__name__)

INDEX_NAME = "nights.csv"

_ISRUC = re.compile(r"(\d+)_(\d)")
_BIDS_TABLES = ("participants", "_channels", "_electrodes", "_scans", "_sessions")
_NAMES_SHOWN = 5


def find_nights(
    *paths: Path,
    scorer: str | None = None,
    channel: str | None = None,
    sleepers: Rule | None = None,
    by_sleeper: bool = False,
    reference: Path | None = None,
    scoring: Path | None = None,
) -> list[NightFiles]:
    """The nights of indexes, folders and stored nights, each with its scoring and its sleeper.

    `by_sleeper` says that they are to be split so: any doubt of a sleeper is then an error.
    `reference` and `scoring` take the place of what names or an index say.
    """
    found: dict[Path, NightFiles] = {}
    for path in paths:
        for night in _nights_in(path, scorer, channel, named=bool(reference or scoring)):
            found.setdefault(night.file.resolve(), night)
    nights = _with_references(list(found.values()), reference, scoring, scorer)
    folder = common_folder(paths)
    nights = with_sleepers(reviewed(nights), folder, sleepers, strict=by_sleeper)
    counts = Counter(night.name for night in nights)
    return [
        replace(night, name=shown(night.file, folder)) if counts[night.name] > 1 else night
        for night in nights
    ]


def common_folder(paths: Sequence[Path]) -> Path:
    """The deepest folder that holds them all, as far as their spelling shows one."""
    folders = [path if path.is_dir() else path.parent for path in paths]
    candidates = folders[0], *folders[0].parents
    return next((x for x in candidates if all(f.is_relative_to(x) for f in folders)), Path())


def _with_references(
    nights: list[NightFiles], reference: Path | None, scoring: Path | None, scorer: str | None
) -> list[NightFiles]:
    """A reference's own scoring comes before one that has the night's name."""
    if reference:
        nights = _beside(nights, reference)
        folders = [reference] if is_collection(reference) else []
        theirs = scorings_of([x.reference for x in nights if x.reference], folders, scorer=scorer)
        nights = [replace(x, scoring=theirs[x.reference or x.file] or x.scoring) for x in nights]
    if scoring and len(scored := {night.reference or night.file for night in nights}) > 1:
        raise InputError(
            f"{setting('scoring')} gives one scoring, and there are {len(scored)} recordings. "
            "Give one night, or name each one's scoring in an index of nights."
        )
    return [replace(night, scoring=scoring or night.scoring) for night in nights]


def _beside(nights: list[NightFiles], reference: Path) -> list[NightFiles]:
    """Give every night the one reference, or its namesake in a folder of them."""
    many = is_collection(reference)
    files = list(filter(is_recording, files_under(reference))) if many else [reference]
    references, by_key = {path.resolve() for path in files}, defaultdict(list)
    for path in files:
        by_key[name_key(path)].append(path)
    devices = [night for night in nights if night.file.resolve() not in references]
    if not devices:
        raise InputError(
            f"Every night is also a reference in {reference}. Give the device's recordings as the "
            f"nights, and only the laboratory's with {setting('reference')}."
        )
    paired, alone = [], []
    for night in devices:
        own = files if len(files) == 1 else by_key[name_key(night.file)]
        if len(own) == 1:
            paired.append(replace(night, reference=own[0]))
        else:
            alone.append(night.name)
    problem = (
        f"{reference} has no single recording that is named like {_some(alone)}. Give each "
        "reference its night's name, or list both in an index with the columns file,reference."
    )
    if not paired:
        raise InputError(problem)
    if alone:
        log.warning("Left out: %d of %d nights. %s", len(alone), len(devices), problem)
    return paired


def _nights_in(
    path: Path, scorer: str | None, channel: str | None, *, named: bool
) -> list[NightFiles]:
    """`named` says that a flag gives the scoring, so that plain columns may be a recording."""
    if (path / INDEX_NAME).is_file():
        log.info("Following the index %s.", path / INDEX_NAME)
        path /= INDEX_NAME
    if path.is_dir():
        return _pair_folder(path, scorer, channel)
    if path.suffix.lower() != ".lst":
        plain = not is_stored(path) and is_text(path) and not holds_signals(path)
        if plain and (not named or is_index(path)):
            return _pair_listed(read_index(path), scorer)
        return _pair_listed([NightFiles(name=night_name(path), file=path, scoring=None)], scorer)
    nights = [
        NightFiles(name=night_name(file), file=file, scoring=best_scoring(file, others, scorer))
        for file, others in read_sample_list(path)
    ]
    return _pair_listed(nights, scorer)


def scorings_of(
    recordings: Sequence[Path], folders: Sequence[Path] = (), *, scorer: str | None = None
) -> dict[Path, Path | None]:
    """Look for each recording's scoring beside it, and anywhere in `folders`."""
    files = {path for folder in folders for path in files_under(folder)}
    for parent in {path.parent for path in recordings if path.parent.is_dir()}:
        files.update(path for path in parent.iterdir() if path.name[0] != ".")
    signals = {*recordings, *filter(is_recording, files)}
    others = [path for path in files - signals if suffix_of(path) in SCORING_SUFFIXES]
    return _pair(sorted(signals), sorted(others), scorer)


def _pair_folder(folder: Path, scorer: str | None, channel: str | None) -> list[NightFiles]:
    files = list(files_under(folder))
    stored = [path for path in files if is_stored(path)]
    # What `export` and `report` write of a stored night is that night again.
    ids = {path.stem for path in stored}
    of_stored = scorings_of_stored(stored, files, scorer)
    files = [path for path in files if path.stem not in ids and night_name(path) not in ids]
    files = [path for path in files if path not in of_stored.values()]
    recordings = [path for path in files if is_recording(path)]
    others = [path for path in files if suffix_of(path) in SCORING_SUFFIXES]
    others = sorted(set(others) - set(recordings))
    tables = {path for path in others if holds_features(path)}
    others = [path for path in others if path not in tables]
    recordings += _text_recordings(others, {name_key(path) for path in recordings})
    pairs = _pair(recordings, sorted(set(others) - set(recordings)), scorer)
    _report_unused(set(others) - set(pairs) - set(pairs.values()), folder)
    pairs |= dict.fromkeys(tables) | of_stored
    if not pairs:
        raise InputError(
            f"{folder} holds no recording, stored night or feature table. Give a folder of "
            "recordings with their scorings, a data folder, or an index of nights."
        )
    return [
        NightFiles(name=night_name(path), file=path, scoring=pairs[path])
        for path in one_for_each_night(sorted(pairs), channel)
    ]


def _pair_listed(nights: list[NightFiles], scorer: str | None) -> list[NightFiles]:
    unpaired = {x.reference or x.file for x in nights if not x.scoring}
    stored = sorted(filter(is_stored, unpaired))
    beside = [path for parent in {one.parent for one in stored} for path in parent.iterdir()]
    recordings = [path for path in unpaired if not (is_stored(path) or holds_features(path))]
    pairs = scorings_of(recordings, scorer=scorer) | scorings_of_stored(stored, beside, scorer)
    return [replace(x, scoring=x.scoring or pairs.get(x.reference or x.file)) for x in nights]


def _pair(
    recordings: list[Path], scorings: list[Path], scorer: str | None
) -> dict[Path, Path | None]:
    by_key, by_night = defaultdict(list), defaultdict(list)
    for path in scorings:
        by_night[bids_night(path, "events")].append(path)
        by_key[name_key(path)].append(path)
        isruc = _ISRUC.fullmatch(night_name(path))
        if isruc and isruc[2] == (scorer if scorer and scorer.isdecimal() else "1"):
            by_key[isruc[1]].append(path)
    homes, neighbours = defaultdict(set), Counter(path.parent for path in recordings)
    for path in recordings:
        homes[name_key(path)].add(path.parent)
    nameless = defaultdict(list)
    for path in by_key[""]:
        nameless[path.parent].append(path)
    pairs = {}
    for path in recordings:
        namesakes = by_key[name_key(path)]
        events = by_night[night] if (night := bids_night(path)) else []
        if events and set(namesakes) <= set(events):
            pairs[path] = bids_scoring(path, events, scorer)
            continue
        found = [one for one in namesakes if one.parent == path.parent]
        found = found or nameless[path]  # in a folder that is itself the recording
        if not found and neighbours[path.parent] == 1:
            found = nameless[path.parent]
        # A name that recordings in several folders share says nothing across folders.
        if not found and len(homes[name_key(path)]) == 1 and name_key(path):
            found = namesakes
        pairs[path] = best_scoring(path, found, scorer)
    return pairs


def _text_recordings(paths: Iterable[Path], taken: set[str]) -> list[Path]:
    """Plain columns: of text files that share a name, the signal is by far the largest."""
    groups = defaultdict(list)
    for path in paths:
        if name_key(path) not in taken and path.is_file():
            groups[path.parent, name_key(path)].append(path)
    largest = (max(one, key=lambda p: p.stat().st_size) for one in groups.values() if len(one) > 1)
    return [
        one for one in largest if suffix_of(one) in TEXT_SUFFIXES and not is_called_scoring(one)
    ]


def _report_unused(paths: set[Path], folder: Path) -> None:
    paths = {path for path in paths if not night_name(path).endswith(_BIDS_TABLES)}
    if paths:
        names = [shown(path, folder) for path in sorted(paths)]
        log.info("Not paired with a recording: %s.", _some(names))


def _some(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
