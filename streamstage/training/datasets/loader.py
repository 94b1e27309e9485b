"""Laying each night's scoring on its features."""

import logging
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES, class_of
from streamstage.features.sets import FeatureSet
from streamstage.files.feature_table import read_feature_table
from streamstage.files.folders import night_name
from streamstage.files.scorings.reader import read_own_scoring, read_scoring
from streamstage.files.scorings.scoring import Scoring, ScoringOptions
from streamstage.offline.pool import explain, run_each
from streamstage.training.datasets.feature_cache import FeatureRequest, Features
from streamstage.training.datasets.index import NightFiles
from streamstage.training.datasets.lights import NO_LIGHTS, Lights, lights_in
from streamstage.training.datasets.references import Aligned, AlignmentRequest
from streamstage.training.datasets.scored_night import ScoredNight
from streamstage.training.datasets.shifts import better_shift, shift_warning
from streamstage.training.datasets.stored import Corrections, corrections_of, is_stored

log = logging.getLogger(__name__)


def is_reviewed(night: NightFiles) -> bool:
    return is_stored(night.file) and not (night.scoring or night.reference)


class Loader:
    """Gathers the nights that can be used, and the reasons why the others cannot."""

    def __init__(self, classes: int, features: FeatureSet, options: ScoringOptions) -> None:
        self._classes, self._features, self._options = classes, features, options
        self._scorings: dict[NightFiles, Scoring | Corrections] = {}
        self._nights: dict[NightFiles, ScoredNight] = {}
        self._problems: dict[NightFiles, str] = {}
        self._aligned: dict[NightFiles, Aligned] = {}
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
            if night.reference:
                raise InputError(
                    f"{night.file.name} is a table of features, which has no signal to align with "
                    f"{night.reference.name}. Give the recording itself."
                )
            table = read_feature_table(night.file, self._features.columns)
            stages = table.stages
            if night.scoring:
                fitted = _fitted(self._scoring_of(night), night, table.epochs[-1] + 1, None)
                stages = [fitted[epoch] for epoch in table.epochs]
            self._add(night, table.features, stages)
        except (InputError, OSError) as error:
            self._fail(night, error)

    def align(
        self, requests: dict[NightFiles, AlignmentRequest], *, jobs: int, scheduler: str | None
    ) -> list[NightFiles]:
        """Returns the nights that could not be aligned."""
        nights, work = list(requests), list(requests.values())
        for outcome in run_each(
            AlignmentRequest.compute, work, jobs=jobs, scheduler=scheduler, description="Aligning"
        ):
            night = nights[outcome.index]
            if outcome.error:
                self._fail(night, outcome.error)
            elif outcome.result:
                outcome.result.tell(night.name)
                self._aligned[night] = outcome.result
        return [night for night in nights if night not in self._aligned]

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
        scored = night.reference or night.file
        if night.scoring:
            run = night.run or self._options.run
            options = replace(self._options, run=run, recording=night_name(scored))
            return read_scoring(night.scoring, options)
        if night.reference or not is_stored(scored):
            return read_own_scoring(scored)
        return corrections_of(scored)

    def _add_recording(self, night: NightFiles, features: Features) -> None:
        try:
            scoring, count = self._scorings.pop(night), len(features.rows)
            lights = lights_in(night.file) if is_stored(night.file) else features.lights
            if (aligned := self._aligned.get(night)) and isinstance(scoring, Scoring):
                stages, lights = aligned.stages(scoring, count), aligned.lights_on_device(lights)
            else:
                stages = _fitted(scoring, night, count, features.start)
            self._add(night, features.rows, stages, lights)
            self._leads[features.lead] += 1
        except InputError as error:
            self._fail(night, error)

    def _add(
        self,
        night: NightFiles,
        rows: NDArray[np.float64],
        stages: list[str | None],
        lights: Lights = NO_LIGHTS,
    ) -> None:
        source = (night.scoring or night.reference or night.file).name
        labels = _labels(stages, self._classes, source)
        names = night.name, night.subject, night.cohort, night.fold
        features, reviewed = self._features, is_reviewed(night)
        rows, rest = np.hsplit(rows, [len(features.columns)])
        staged = rest if rest.size else None
        scored = ScoredNight(
            *names, features.name, features.columns, rows, labels, reviewed, staged, lights
        )
        if not (scored.usable & (labels >= 0)).any():
            raise InputError(
                f"{night.file.name} has no epoch with both a person's stage and a usable signal. "
                f"Check its {'corrections' if reviewed else 'scoring'} and its channel."
            )
        aligned = self._aligned.get(night)
        shift = None if reviewed else better_shift(rows, labels)
        if shift:
            log.warning("%s", shift_warning(night.name, shift, aligned.name if aligned else None))
        alignment = aligned.alignment if aligned else None
        self._nights[night] = replace(scored, alignment=alignment, better_shift=shift)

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
