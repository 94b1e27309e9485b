"""Scored nights for training and evaluation, from indexes, folders and stored nights."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES, EPOCH_SECONDS, around_sleep
from streamstage.base.units import check_unit
from streamstage.features.sets import CORE, get_feature_set
from streamstage.files.folders import holds_features, shown
from streamstage.files.scorings.reader import check_options
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.model.runtime import load_model
from streamstage.training.datasets.feature_cache import FeatureRequest
from streamstage.training.datasets.index import NightFiles
from streamstage.training.datasets.loader import Loader, is_reviewed
from streamstage.training.datasets.pairing import common_folder, find_nights
from streamstage.training.datasets.references import AlignmentRequest
from streamstage.training.datasets.scored_night import ScoredNight as ScoredNight
from streamstage.training.datasets.sleepers import Rule

log = logging.getLogger(__name__)


def load_nights(
    *given: str | Path,
    classes: int = 5,
    feature_set: str = "core",
    needs_units: bool = False,
    staged_by: str | Path | None = None,
    channel: str | None = None,
    unit: str | None = None,
    rate: float | None = None,
    front_end: Declaration = NOTHING,
    coding: str | None = None,
    scorer: str | None = None,
    scoring_step: float | None = None,
    run: str | None = None,
    scoring: Path | None = None,
    reference: Path | None = None,
    reference_channel: str | None = None,
    sleepers: Rule | None = None,
    by_sleeper: bool = False,
    trim_wake: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[ScoredNight]:
    """Load indexes, folders and stored nights. A night that cannot be used is logged and left out.

    Recordings give `feature_set`, unless there are feature tables too: then all give the core set.
    `needs_units` leaves out recordings of unknown unit, for a model that uses amplitudes.
    `staged_by` is a bundle, or `default`. It stages each recording as that is read.
    `reference` is the recording that was scored, or a folder of them. Each night is aligned to it.
    `by_sleeper` refuses nights whose sleepers are in doubt, for a split that must keep them apart.
    `trim_wake` keeps 30 minutes before the first epoch of sleep and after the last.
    """
    paths = list(map(Path, given))
    options = ScoringOptions(coding=coding, scorer=scorer, step=scoring_step, run=run)
    _check(paths, classes, unit, options)
    if reference and not reference.exists():
        raise InputError(f"There is no reference {reference}. Check the path.")
    files = find_nights(
        *paths,
        scorer=scorer,
        channel=channel,
        sleepers=sleepers,
        by_sleeper=by_sleeper,
        reference=reference,
        scoring=scoring,
    )
    if reference_channel and not any(night.reference for night in files):
        raise InputError("--reference-channel chooses a lead of the reference. Add --reference.")
    tables = [holds_features(night.file) for night in files]
    if staged_by and any(tables) and not (model := load_model(staged_by)).takes_tables:
        raise model.table_refusal()
    if staged_by and staged_by != "default":
        staged_by = Path(staged_by).absolute()
    if front_end != NOTHING and any(tables):
        log.warning("No front end can be undone in a feature table. The tables stay as they are.")
    features = CORE if any(tables) else get_feature_set(feature_set)
    if any(path.is_dir() for path in paths) or not all(tables):
        _show_pairs(files, common_folder(paths))
    loader = Loader(classes, features, options)
    requests, alignments = {}, {}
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
                staged_by=staged_by,
            )
            if night.reference:
                alignments[night] = AlignmentRequest(
                    device=night.file.absolute(),
                    reference=night.reference.absolute(),
                    channel=channel,
                    reference_channel=reference_channel,
                    rate=rate,
                    front_end=front_end,
                )
    for night in loader.align(alignments, jobs=jobs, scheduler=scheduler):
        del requests[night]
    loader.add_recordings(requests, jobs=jobs, scheduler=scheduler)
    nights = loader.finish(files, paths[0] if len(paths) == 1 else "these")
    return [trimmed(night) for night in nights] if trim_wake else nights


def trimmed(night: ScoredNight) -> ScoredNight:
    """The night from 30 minutes before its first sleep to 30 minutes after its last."""
    kept = around_sleep((night.labels > 0).tolist())  # wake is the first class of every scheme
    staged = None if night.staged is None else night.staged[kept]
    off, on = (seconds - (kept.start or 0) * EPOCH_SECONDS for seconds in night.lights)
    rows, labels = night.features[kept], night.labels[kept]
    return replace(night, features=rows, labels=labels, staged=staged, lights=(off, on))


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
            raise InputError(
                f"There is no recording, index, folder or stored night {path}. Check the path."
            )
    if classes not in CLASSES:
        raise InputError(f"There is no scheme of {classes} classes. Give --classes from 2 to 6.")
    check_unit(unit)
    check_options(options)


def _show_pairs(files: list[NightFiles], folder: Path) -> None:
    def scoring(night: NightFiles) -> str:
        own = "its corrections" if is_reviewed(night) else "its own stages, if any"
        stages = shown(night.scoring, folder) if night.scoring else own
        return f"{shown(night.reference, folder)} + {stages}" if night.reference else stages

    lines = [f"  {shown(x.file, folder)} + {scoring(x)} (sleeper {x.subject})" for x in files]
    sleepers = len({night.subject for night in files})
    log.info("Nights: %d. Sleepers: %d.\n%s", len(files), sleepers, "\n".join(lines))
