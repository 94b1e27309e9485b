"""Scored nights for training and evaluation, from indexes, folders and stored nights."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES, around_sleep, class_of
from streamstage.base.units import check_unit
from streamstage.features.sets import CORE, FeatureSet, get_feature_set
from streamstage.files.feature_table import read_feature_table
from streamstage.files.folders import holds_features, night_name, shown
from streamstage.files.recordings import is_text
from streamstage.files.scorings.reader import check_options, read_own_scoring, read_scoring
from streamstage.files.scorings.scoring import Scoring, ScoringOptions
from streamstage.model.runtime import load_model
from streamstage.offline.pool import explain, run_each
from streamstage.training.datasets.feature_cache import FeatureRequest, Features
from streamstage.training.datasets.index import NightFiles
from streamstage.training.datasets.pairing import common_folder, find_nights
from streamstage.training.datasets.sleepers import Rule
from streamstage.training.datasets.stored import Corrections, corrections_of, is_stored

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScoredNight:
    """A night's epochs in time order."""

    name: str
    subject: str
    cohort: str
    fold: int | None
    feature_set: str
    columns: tuple[str, ...]
    features: NDArray[np.float64]
    """A row per epoch, all NaN where the signal is unusable. `median_share_*` may be NaN alone."""
    labels: NDArray[np.int64]
    """Indices into `CLASSES[classes]`, and -1 where the epoch is not scored."""
    reviewed: bool = False
    """Whether the labels are a person's corrections of some epochs, and not a night's scoring."""
    staged: NDArray[np.float64] | None = None
    """The probabilities of the bundle that it was loaded for, if that needs the signal itself."""

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The epochs that a model may see."""
        return np.asarray(~np.isnan(self.features).all(axis=1))


def load_nights(
    *given: str | Path,
    classes: int = 5,
    feature_set: str = "core",
    needs_units: bool = False,
    staged_by: Path | None = None,
    channel: str | None = None,
    unit: str | None = None,
    rate: float | None = None,
    front_end: Declaration = NOTHING,
    coding: str | None = None,
    scorer: str | None = None,
    scoring_step: float | None = None,
    run: str | None = None,
    sleepers: Rule | None = None,
    by_sleeper: bool = False,
    trim_wake: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[ScoredNight]:
    """Load indexes, folders and stored nights. A night that cannot be used is logged and left out.

    Recordings give `feature_set`, unless there are feature tables too: then all give the core set.
    `needs_units` leaves out recordings of unknown unit, for a model that uses amplitudes.
    `staged_by` is a bundle that takes no tables. It stages each night as that is read.
    `by_sleeper` refuses nights whose sleepers are in doubt, for a split that must keep them apart.
    `trim_wake` keeps 30 minutes before the first epoch of sleep and after the last.
    """
    paths = list(map(Path, given))
    options = ScoringOptions(coding=coding, scorer=scorer, step=scoring_step, run=run)
    _check(paths, classes, unit, options)
    files = find_nights(
        *paths, scorer=scorer, channel=channel, sleepers=sleepers, by_sleeper=by_sleeper
    )
    tables = [holds_features(night.file) for night in files]
    if staged_by and any(tables):
        raise load_model(staged_by).table_refusal()
    if front_end != NOTHING and any(tables):
        log.warning("No front end can be undone in a feature table. The tables stay as they are.")
    features = CORE if any(tables) else get_feature_set(feature_set)
    if any(path.is_dir() for path in paths) or not all(tables):
        _show_pairs(files, common_folder(paths))
    loader = _Loader(classes, features, options)
    requests = {}
    for night, is_table in zip(files, tables, strict=True):
        if is_table:
            loader.add_table(night)
        elif loader.read_scoring(night):
            requests[night] = FeatureRequest(
                path=night.file.absolute(),
                feature_set=features.name,
                channel=channel,
                unit=unit,
                rate=rate,
                front_end=front_end,
                needs_units=needs_units,
                staged_by=staged_by and staged_by.absolute(),
            )
    loader.add_recordings(requests, jobs=jobs, scheduler=scheduler)
    nights = loader.finish(files, paths[0] if len(paths) == 1 else "these")
    return [trimmed(night) for night in nights] if trim_wake else nights


def trimmed(night: ScoredNight) -> ScoredNight:
    """The night from 30 minutes before its first sleep to 30 minutes after its last."""
    kept = around_sleep((night.labels > 0).tolist())  # wake is the first class of every scheme
    staged = None if night.staged is None else night.staged[kept]
    return replace(night, features=night.features[kept], labels=night.labels[kept], staged=staged)


def reviewed_epochs(nights: Iterable[ScoredNight]) -> int:
    """How many labels are a person's corrections."""
    return sum(int((night.labels >= 0).sum()) for night in nights if night.reviewed)


def warn_of_reviewed(nights: Iterable[ScoredNight]) -> None:
    """Say what a figure on reviewed epochs is worth, if there are any."""
    if count := reviewed_epochs(nights):
        log.warning(
            "Stored nights are judged on their %d reviewed epochs alone. Whoever chose and scored "
            "them saw the model's stages, so the figures are not those of whole nights.",
            count,
        )


def _check(paths: list[Path], classes: int, unit: str | None, options: ScoringOptions) -> None:
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no index, folder or stored night {path}. Check the path.")
        if path.is_file() and not (is_stored(path) or is_text(path)):
            raise InputError(f"{path.name} is one recording. Give its folder, or an index.")
    if classes not in CLASSES:
        raise InputError(f"There is no scheme of {classes} classes. Give --classes from 2 to 6.")
    check_unit(unit)
    check_options(options)


def _show_pairs(files: list[NightFiles], folder: Path) -> None:
    def scoring(night: NightFiles) -> str:
        own = "its corrections" if is_stored(night.file) else "its own stages, if any"
        return shown(night.scoring, folder) if night.scoring else own

    lines = [f"  {shown(x.file, folder)} + {scoring(x)} (sleeper {x.subject})" for x in files]
    sleepers = len({night.subject for night in files})
    log.info("Nights: %d. Sleepers: %d.\n%s", len(files), sleepers, "\n".join(lines))


class _Loader:
    """Gathers the nights that can be used, and the reasons why the others cannot."""

    def __init__(self, classes: int, features: FeatureSet, options: ScoringOptions) -> None:
        self._classes, self._features, self._options = classes, features, options
        self._scorings: dict[NightFiles, Scoring | Corrections] = {}
        self._nights: dict[NightFiles, ScoredNight] = {}
        self._problems: dict[NightFiles, str] = {}
        self._leads: Counter[str] = Counter()

    def read_scoring(self, night: NightFiles) -> bool:
        """Done before any signal is read, so that a missing --coding costs no waiting."""
        try:
            self._scorings[night] = self._scoring_of(night)
        except (InputError, OSError) as error:
            self._fail(night, error)
        return night in self._scorings

    def add_table(self, night: NightFiles) -> None:
        try:
            table = read_feature_table(night.file, self._features.columns)
            stages = table.stages
            if night.scoring:
                fitted = _fitted(self._scoring_of(night), night, table.epochs[-1] + 1, None)
                stages = [fitted[epoch] for epoch in table.epochs]
            self._add(night, table.features, stages)
        except (InputError, OSError) as error:
            self._fail(night, error)

    def add_recordings(
        self, requests: dict[NightFiles, FeatureRequest], *, jobs: int, scheduler: str | None
    ) -> None:
        due = []
        for night, request in requests.items():
            if features := request.cached():
                self._add_recording(night, features)
            else:
                due.append(night)
        if len(due) < len(requests):
            log.info("Features in the cache: %d of %d.", len(requests) - len(due), len(requests))
        work = [requests[night] for night in due]
        for outcome in run_each(
            FeatureRequest.compute, work, jobs=jobs, scheduler=scheduler, description="Features"
        ):
            if outcome.error:
                self._fail(due[outcome.index], outcome.error)
            elif outcome.result:
                work[outcome.index].store(outcome.result)
                self._add_recording(due[outcome.index], outcome.result)

    def finish(self, files: list[NightFiles], path: Path | str) -> list[ScoredNight]:
        problems = [(one.name, self._problems[one]) for one in files if one in self._problems]
        for name, problem in problems[not self._nights :]:
            log.warning("%s is left out. %s", name, problem)
        if not self._nights:
            raise InputError(f"No night of {path} can be used. {problems[0][1]}")
        if problems:
            log.warning("Left out: %d of %d nights.", len(problems), len(files))
        if self._leads:
            log.info("Leads: %s.", ", ".join(f"{k} ({n})" for k, n in self._leads.most_common()))
        return [self._nights[night] for night in files if night in self._nights]

    def _scoring_of(self, night: NightFiles) -> Scoring | Corrections:
        if night.scoring:
            run = night.run or self._options.run
            options = replace(self._options, run=run, recording=night_name(night.file))
            return read_scoring(night.scoring, options)
        return corrections_of(night.file) if is_stored(night.file) else read_own_scoring(night.file)

    def _add_recording(self, night: NightFiles, features: Features) -> None:
        try:
            stages = _fitted(self._scorings.pop(night), night, len(features.rows), features.start)
            self._add(night, features.rows, stages)
            self._leads[features.lead] += 1
        except InputError as error:
            self._fail(night, error)

    def _add(self, night: NightFiles, rows: NDArray[np.float64], stages: list[str | None]) -> None:
        source = (night.scoring or night.file).name
        labels = _labels(stages, self._classes, source)
        names = night.name, night.subject, night.cohort, night.fold
        features, reviewed = self._features, is_stored(night.file) and not night.scoring
        rows, rest = np.hsplit(rows, [len(features.columns)])
        staged = rest if rest.size else None
        scored = ScoredNight(
            *names, features.name, features.columns, rows, labels, reviewed, staged
        )
        if not (scored.usable & (labels >= 0)).any():
            raise InputError(
                f"{night.file.name} has no epoch with both a person's stage and a usable signal. "
                f"Check its {'corrections' if reviewed else 'scoring'} and its channel."
            )
        self._nights[night] = scored

    def _fail(self, night: NightFiles, error: Exception) -> None:
        self._problems[night] = explain(error)


def _fitted(
    scoring: Scoring | Corrections, night: NightFiles, count: int, start: datetime | None
) -> list[str | None]:
    if isinstance(scoring, Scoring):
        return scoring.fitted(count, start, recording=night.file.name, strict=True)
    return [scoring.get(epoch) for epoch in range(count)]


def _labels(stages: list[str | None], classes: int, source: str) -> NDArray[np.int64]:
    codes: dict[str | None, int] = {None: -1}
    for stage in sorted(set(filter(None, stages))):
        if (name := class_of(stage, classes)) is None:
            most = max(count for count in CLASSES if class_of(stage, count))
            raise InputError(
                f"{source} has the stage {stage}, which is too coarse for the classes "
                f"{', '.join(CLASSES[classes])}. Give --classes {most} or fewer."
            )
        codes[stage] = CLASSES[classes].index(name)
    return np.array([codes[stage] for stage in stages], np.int64)
