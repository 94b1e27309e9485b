"""`streamstage train`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES
from streamstage.cli.data_options import data_dir_options, nights_meant
from streamstage.cli.night_options import (
    cohort_options,
    night_options,
    reference_options,
    sleeper_options,
)
from streamstage.cli.option_groups import TRAINING, GroupedCommand
from streamstage.cli.recipe_options import recipe_options, take_recipe_choices
from streamstage.model.bundle import check_writable
from streamstage.training.bundling import write_trained
from streamstage.training.datasets.nights import ScoredNight, load_nights, warn_of_reviewed
from streamstage.training.evaluation.folds import train_folds
from streamstage.training.evaluation.record import keep_record, record_of
from streamstage.training.recipe import get_recipe

log = logging.getLogger(__name__)


@click.command("train", cls=GroupedCommand, groups=TRAINING)
@click.argument("nights", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="BUNDLE",
    help="The folder to write. An earlier bundle there is replaced.",
)
@click.option(
    "--name", help="The model's name, which messages and reports show. Default: the folder's name."
)
@click.option(
    "--from",
    "base",
    metavar="BUNDLE",
    help='Adapt this bundle to the nights, in place of training from nothing. Write "default" for '
    "the model that comes with streamstage.",
)
@recipe_options
@click.option(
    "--cross-validate",
    is_flag=True,
    help='Also cross-validate, as "streamstage evaluate" does, and keep the figures in the bundle.',
)
@data_dir_options
@night_options
@reference_options
@sleeper_options
@cohort_options
def command(
    nights: tuple[Path, ...],
    out: Path,
    name: str | None,
    base: str | None,
    classes: int | None,
    folds: int | None,
    seed: int,
    cross_validate: bool,
    data_dir: Path,
    **options: Any,
) -> None:
    """Train a model on scored nights, and save it in a folder, which is called a bundle.

    NIGHTS are recordings with their scorings, folders of them, stored nights, or an index of nights
    (a CSV file that lists them). Without NIGHTS, all stored nights are used. If a stored night has
    no scoring, the model learns only from the epochs that a person reviewed.

    To stage with the new model, give --model BUNDLE to "streamstage run" or "streamstage score".
    """
    choices = take_recipe_choices(options, unless="--from" if base is not None else None)
    if folds and not cross_validate:
        raise InputError("--folds applies to a cross-validation. Add --cross-validate.")
    check_writable(out)
    if base is None:
        recipe, classes = get_recipe(**choices), classes or 5
    else:
        from streamstage.training.adaptation import Adaptation

        adaptation = Adaptation.of(base)
        recipe, classes = adaptation, adaptation.check_classes(classes)
    scored = load_nights(
        *nights_meant(nights, data_dir),
        by_sleeper=cross_validate,
        classes=classes,
        feature_set=recipe.feature_set,
        needs_units=recipe.needs_units,
        **options,
    )
    _check_stages(scored, CLASSES[classes], adapting=base is not None)
    record = None
    if cross_validate:
        warn_of_reviewed(scored)
        work = {key: options[key] for key in ("jobs", "scheduler")}
        models = train_folds(recipe, scored, classes=classes, folds=folds, seed=seed, **work)
        record = record_of(models, scored)
    trained = recipe.fit(scored, classes=classes, seed=seed)
    name = name or out.resolve().name
    write_trained(trained, scored, out, name=name, seed=seed)
    if record:
        keep_record(out, record)
    size = sum(file.stat().st_size for file in out.iterdir())
    click.echo(f"Wrote the model {name} to {out} ({size / 1e6:.1f} MB). Use it with --model {out}")


def _check_stages(nights: Sequence[ScoredNight], classes: Sequence[str], *, adapting: bool) -> None:
    labels = np.hstack([night.labels[night.usable] for night in nights])
    counts = dict(
        zip(classes, np.bincount(labels[labels >= 0], minlength=len(classes)), strict=True)
    )
    log.info("Epochs to learn from: %s.", ", ".join(f"{k} {n:,}" for k, n in counts.items()))
    absent = [stage for stage, count in counts.items() if not count]
    if len(classes) - len(absent) < 2:
        reviewed = any(night.reviewed for night in nights)
        remedy = "Review epochs of other stages too" if reviewed else "Add nights with other stages"
        raise InputError(
            f"Every scored epoch is {max(counts, key=counts.__getitem__)}, so there is nothing to "
            f"tell apart. {remedy}."
        )
    if absent and not adapting:
        log.warning(
            "No epoch is scored %s, so the model will never say so. Add nights, give fewer "
            "--classes, or adapt the default model with --from default.",
            " or ".join(absent),
        )
