"""`streamstage evaluate`."""

import json
import logging
from pathlib import Path
from typing import Any, get_args

import click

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
from streamstage.model.runtime import load_model
from streamstage.offline.fingerprints import replacing
from streamstage.training.datasets.nights import load_nights, warn_of_reviewed
from streamstage.training.evaluation.folds import (
    Prediction,
    merge_classes,
    predict_folds,
    predict_nights,
    train_folds,
    warn_of_familiar,
)
from streamstage.training.evaluation.page import as_page
from streamstage.training.evaluation.splits import Split
from streamstage.training.evaluation.summary import summarise
from streamstage.training.evaluation.summary_text import as_text, title
from streamstage.training.recipe import get_recipe

log = logging.getLogger(__name__)

Result = tuple[list[Prediction], dict[str, Any]]


@click.command("evaluate", cls=GroupedCommand, groups=TRAINING)
@click.argument("nights", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--model",
    metavar="BUNDLE",
    help='Measure this bundle as it is, and train nothing. Write "default" for the model that '
    "comes with streamstage.",
)
@recipe_options
@click.option(
    "--split",
    type=click.Choice(get_args(Split)),
    help="What each fold of a cross-validation is tested on: whole sleepers (subject), a stretch "
    "of each night (time), or single epochs (epoch). Default: subject. The other two give figures "
    "that are too good, and are only for comparing with papers that use them.",
)
@click.option("--json", "as_json", is_flag=True, help="Print all figures as JSON.")
@click.option(
    "--plots", type=click.Path(path_type=Path), metavar="DIR", help="Write plots into this folder."
)
@click.option(
    "--report",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE.html",
    help="Write the agreement with the scoring, with Bland-Altman plots, as one printable page.",
)
@data_dir_options
@night_options
@reference_options
@sleeper_options
@cohort_options
def command(
    nights: tuple[Path, ...],
    model: str | None,
    classes: int | None,
    folds: int | None,
    seed: int,
    split: Split | None,
    as_json: bool,
    plots: Path | None,
    report: Path | None,
    data_dir: Path,
    **options: Any,
) -> None:
    """Measure how well a model or a recipe agrees with people's scorings.

    NIGHTS are recordings with their scorings, folders of them, stored nights, or an index of nights
    (a CSV file that lists them). Without NIGHTS, all stored nights are used. If a stored night has
    no scoring, only the epochs that a person reviewed are judged.

    With --model, that model is measured as it is. Otherwise a recipe is cross-validated: the
    sleepers are divided into folds, and each fold is staged by a model that was trained on the
    others. Finished folds are cached, so a run that was interrupted goes on where it stopped.
    """
    choices = take_recipe_choices(options, unless="--model" if model is not None else None)
    paths = nights_meant(nights, data_dir)
    if report:
        _check_report(report)
    if plots:
        from streamstage.training.evaluation.plots import write_plots

        plots.mkdir(parents=True, exist_ok=True)
    if model is None:
        predictions, method = _of_recipe(paths, choices, classes or 5, split, folds, seed, options)
    elif folds or split not in (None, "subject"):
        given = "--folds" if folds else f"--split {split}"
        raise InputError(
            f"{given} is for training models, and --model measures a finished one. Leave out one "
            "of the two."
        )
    else:
        predictions, method = _of_model(paths, model, classes, options)
    warn_of_reviewed([one.night for one in predictions])
    summary = method | summarise(predictions, CLASSES[predictions[0].probabilities.shape[1]])
    click.echo(
        json.dumps(summary, indent=1) if as_json else f"{title(summary)}\n\n{as_text(summary)}"
    )
    if plots:
        write_plots(summary, predictions, plots)
        log.info("The plots are in %s.", plots)
    if report:
        with replacing(report) as scratch:
            scratch.write_text(as_page(summary), encoding="ascii")
        log.info("The page is in %s.", report)


def _check_report(path: Path) -> None:
    """Before the work. Insisting on the suffix keeps a slip from overwriting a recording."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The page cannot be written as {path.name}. Give --report a name that ends in .html."
        )
    path.parent.mkdir(parents=True, exist_ok=True)


def _of_recipe(
    paths: list[Path],
    choices: dict[str, Any],
    classes: int,
    split: Split | None,
    folds: int | None,
    seed: int,
    options: dict[str, Any],
) -> Result:
    recipe, split = get_recipe(**choices), split or "subject"
    nights = load_nights(
        *paths,
        by_sleeper=split == "subject",
        classes=classes,
        feature_set=recipe.feature_set,
        needs_units=recipe.needs_units,
        **options,
    )
    work = {key: options[key] for key in ("jobs", "scheduler")}
    models = train_folds(
        recipe, nights, classes=classes, split=split, folds=folds, seed=seed, **work
    )
    method = {"recipe": choices["name"], "split": split, "folds": len(models), "seed": seed}
    return predict_folds(models, nights), method


def _of_model(
    paths: list[Path], bundle: str, classes: int | None, options: dict[str, Any]
) -> Result:
    model = load_model(bundle)
    classes = classes or len(model.classes)
    if classes > len(model.classes):
        raise InputError(
            f"The model {model.name} tells only {', '.join(model.classes)} apart. "
            f"Give --classes {len(model.classes)} or fewer."
        )
    nights = load_nights(
        *paths,
        classes=classes,
        feature_set=model.feature_set.name,
        needs_units=model.manifest.needs_units,
        staged_by=bundle,
        **options,
    )
    predictions = [merge_classes(one, classes) for one in predict_nights(model, nights)]
    remedy = "For unseen sleepers, give other nights, or leave out --model to cross-validate."
    warn_of_familiar(predictions, f"The model {model.name}", remedy)
    return predictions, {"model": model.name}
