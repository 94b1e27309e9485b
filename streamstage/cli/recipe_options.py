"""The options that `train` and `evaluate` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from streamstage.base.errors import InputError
from streamstage.features.sets import FEATURE_SETS
from streamstage.training.published.parts import (
    CLASSIFIERS,
    COYOTE_BUDGET,
    LINKAGES,
    RACC_BASES,
    STEPS,
    TUNINGS,
)
from streamstage.training.recipe import RECIPES

Command = TypeVar("Command", bound=Callable[..., Any])

RECIPE_CHOICES = ("recipe", "features", "select", "classifier", *TUNINGS)

_STEP_NAMES = ", ".join(name for slot in STEPS.values() for name in slot)
_OPTIONS = (
    click.option(
        "--recipe",
        metavar="NAME",
        help=f"The method of training: {', '.join(RECIPES)}. The first is ours, and is used "
        "unless you name another. The others follow published papers.",
    ),
    click.option(
        "--features",
        metavar="SET",
        help=f"Use this set of features: {', '.join(FEATURE_SETS)}.",
    ),
    click.option(
        "--select",
        metavar="STEP[:N],...",
        help=f"Use these steps before the classifier: {_STEP_NAMES}, or none. N is how many "
        "features a step keeps, or for the first three how many clusters it makes.",
    ),
    click.option(
        "--classifier",
        metavar="NAME",
        help=f"Use this classifier: {', '.join(CLASSIFIERS)}. NAME:N trains it on at most N "
        "epochs.",
    ),
    click.option(
        "--linkage",
        type=click.Choice(LINKAGES),
        help="How the step hierarchical measures the distance between clusters. Default: complete.",
    ),
    click.option(
        "--fisher-threshold",
        type=click.FloatRange(min=0),
        metavar="SCORE",
        help="Have the step fisher keep the features that score above this, in place of a fixed "
        "number of them.",
    ),
    click.option(
        "--racc-base",
        type=click.Choice(RACC_BASES),
        help="The kind of classifier whose votes racc combines. Default: svm.",
    ),
    click.option(
        "--coyote-budget",
        type=click.IntRange(min=1),
        metavar="N",
        help=f"How many short trials are run to tune sparse-autoencoder. Default: {COYOTE_BUDGET}.",
    ),
    click.option(
        "--classes",
        type=click.IntRange(2, 6),
        metavar="N",
        help="How many stages to tell apart. 2: wake and sleep. 3: wake, NREM and REM. 4: wake, "
        "light, deep and REM. 5: the AASM's stages. 6: those of Rechtschaffen and Kales. Default: "
        "5, or as many as a given model has.",
    ),
    click.option(
        "--folds",
        type=click.IntRange(min=2),
        metavar="N",
        help="How many folds a cross-validation has. Default: as many as the index of nights "
        "gives, or else 5.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**31 - 1),
        default=0,
        metavar="N",
        help="The seed for everything that is random in training. Default: 0.",
    ),
)


def recipe_options(command: Command) -> Command:
    """Gives `classes`, `folds`, `seed` and the options that `take_recipe_choices` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def take_recipe_choices(options: dict[str, Any], *, unless: str | None = None) -> dict[str, Any]:
    """Remove the arguments of `get_recipe` from a command's options.

    `unless` names an option in use that leaves no room for them.
    """
    choices = {name: options.pop(name) for name in RECIPE_CHOICES}
    if unless and (given := [name for name, value in choices.items() if value is not None]):
        option = given[0].replace("_", "-")
        raise InputError(
            f"{unless} takes a finished model, so --{option} cannot apply. Leave out one of the "
            "two."
        )
    recipe = choices.pop("recipe")
    return {"name": "default" if recipe is None else recipe, **choices}
