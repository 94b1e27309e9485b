"""Finding and opening what `report` is given: stored nights, recordings and scorings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.settings import spellings
from streamstage.files.folders import holds_signals
from streamstage.files.scorings.scoring import Scoring, ScoringOptions
from streamstage.report.night import ReportedNight, night_of_file
from streamstage.report.trend import NightSleep, list_sleep
from streamstage.report.whole_nights import whole_nights
from streamstage.store.folder import SUFFIX, night_files

if TYPE_CHECKING:
    from streamstage.files.opening import OpenMontage


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How files are read and whose stages are reported: `corrected`, `model` or `scored`."""

    stages: str = "corrected"
    channel: str | None = None
    unit: str | None = None
    rate: float | None = None
    front_end: Declaration = NOTHING
    model: str | None = None
    scorings: ScoringOptions = field(default_factory=ScoringOptions)


class Source(NamedTuple):
    """A file, and the scoring that is to be laid on it."""

    path: Path
    scoring: Path | None = None

    @property
    def is_stored(self) -> bool:
        """Whether it is a stored night."""
        return self.path.suffix == SUFFIX


def means_night(name: str, data_dir: Path) -> bool:
    """A stored night has precedence. A name that nothing has is judged by its looks."""
    if name == "latest" or name.endswith(SUFFIX) or name in (p.stem for p in night_files(data_dir)):
        return True
    path = Path(name)
    return not (path.exists() or path.suffix or len(path.parts) > 1)


def of_sleeper(sleeper: str, paths: Sequence[Path]) -> list[Path]:
    """Their stored nights among these files, with the parts of those nights that name nobody."""
    homes = homes_of(paths)
    names = spellings(sleeper)
    if own := [path for path in paths if path in homes and homes[path].sleeper in names]:
        return own
    known = sorted({night.sleeper for night in homes.values() if night.sleeper})
    raise InputError(
        f'No night has the sleeper "{sleeper}". Known: {", ".join(known[:30]) or "none"}.'
    )


def homes_of(paths: Iterable[Path]) -> dict[Path, NightSleep]:
    """For the stored nights in these files' folders, the trend's night that each belongs to."""
    return {
        folder / f"{id}{SUFFIX}": night
        for folder in {path.parent for path in paths if path.suffix == SUFFIX}
        for night in whole_nights(folder, list_sleep(folder))
        for id in night.parts or [night.id]
    }


def with_scorings(paths: Sequence[Path], reading: Reading, folders: Sequence[Path]) -> list[Source]:
    """If scored stages are asked for, each recording with the scoring that is found for it."""
    if reading.stages != "scored":
        return [Source(path) for path in paths]
    from streamstage.training.datasets.pairing import scorings_of

    recordings = [path for path in paths if path.suffix != SUFFIX]
    pairs = scorings_of(recordings, folders, scorer=reading.scorings.scorer)
    return [Source(path, pairs.get(path)) for path in paths]


def open_source(source: Source, reading: Reading) -> "tuple[ReportedNight, OpenMontage | None]":
    """The night to report, and the recording that it came from."""
    scored = source.scoring is not None or reading.stages == "scored"
    if source.is_stored and not scored:
        return night_of_file(source.path, corrected=reading.stages == "corrected"), None
    # What follows loads the pipeline, which a stored night does not need.
    from streamstage.files.opening import open_montage
    from streamstage.model.runtime import load_model
    from streamstage.report.recording import night_of_recording
    from streamstage.report.scored import is_scoring, night_of_scoring, with_scoring

    if source.is_stored:
        return with_scoring(night_of_file(source.path), _scoring(source, reading)), None
    try:
        opened = open_montage(
            source.path,
            channel=reading.channel,
            unit=reading.unit,
            rate=reading.rate,
            front_end=reading.front_end,
        )
    except InputError:
        named = source.scoring == source.path
        if holds_signals(source.path) or not (named or is_scoring(source.path)):
            raise
        return night_of_scoring(_scoring(Source(source.path, source.path), reading)), None
    scoring = _scoring(source, reading) if scored else None
    night = night_of_recording(opened, load_model(reading.model))
    return with_scoring(night, scoring) if scoring else night, opened


def _scoring(source: Source, reading: Reading) -> Scoring:
    from streamstage.files.scorings.reader import read_own_scoring, read_scoring

    if source.scoring:
        return read_scoring(source.scoring, replace(reading.scorings, recording=source.path.name))
    if source.is_stored:
        raise InputError(
            f"{source.path.stem} is a stored night, for which no scoring is looked for. Report it "
            f"alone, and name its scoring with {setting('scoring')}."
        )
    return read_own_scoring(source.path)
