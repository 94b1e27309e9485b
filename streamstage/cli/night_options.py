"""The options that say how to read recordings and scorings, and where to do the work."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamstage.base.channels import CHANNEL_HELP
from streamstage.cli.front_end_options import front_end_options
from streamstage.files.scorings.names import CODINGS

Command = TypeVar("Command", bound=Callable[..., Any])

_RECORDING = (
    click.option(
        "--channel",
        metavar="C",
        help=CHANNEL_HELP,
    ),
    click.option("--unit", metavar="U", help="The unit of the file's numbers: V, mV or uV."),
    click.option(
        "--rate",
        type=float,
        metavar="HZ",
        help="Samples per second, for a text file that does not say.",
    ),
    front_end_options,
)
_SCORING = (
    click.option(
        "--coding",
        metavar="NAME",
        help=f"What a scoring's integers or words mean: {', '.join(CODINGS)}, or as in "
        "0=W,1=N1,5=REM.",
    ),
    click.option(
        "--scorer",
        metavar="NAME",
        help="Which of several scorings: the name of a column or a rater, or a scorer's number.",
    ),
    click.option(
        "--run",
        metavar="NAME",
        help="Which of several runs in one scoring. Default: the one in the recording's name.",
    ),
    click.option(
        "--scoring-step",
        type=float,
        metavar="SECONDS",
        help="The length of an entry in a scoring without times. Default: 30, and 5 for DREAMS.",
    ),
)
_TRIM = click.option(
    "--trim-wake", is_flag=True, help="Keep only 30 minutes before and after each night's sleep."
)
_SLEEPERS = click.option(
    "--sleepers",
    type=click.Choice(["file", "folder", "name"]),
    help="Where names leave it open who slept: each file is another person, each folder is one, "
    "or the first word of a file's name (a stored night's bed) is.",
)
reference_channel_option = click.option(
    "--reference-channel",
    metavar="C",
    help="The reference's lead to align with, which may be an EOG. Default: its best EEG leads.",
)
_REFERENCE = (
    click.option(
        "--reference",
        type=click.Path(path_type=Path),
        metavar="PATH",
        help="The recording that was scored, where the night is another device's. The two are "
        "aligned by their signals. A folder holds one for each night, named like it.",
    ),
    reference_channel_option,
    click.option(
        "--scoring",
        type=click.Path(path_type=Path, dir_okay=False),
        metavar="FILE",
        help="The scoring of the reference, or of a single night. Default: the one of its name.",
    ),
)
_COHORT = (
    click.option(
        "--jobs",
        type=click.IntRange(min=-1),
        default=1,
        metavar="N",
        help="Work in N processes; 0 means one per core. Default: 1.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead."),
)


def _adding(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


recording_options = _adding(*_RECORDING)
"""Gives `channel`, `unit`, `rate` and `front_end`."""
scoring_options = _adding(*_SCORING)
"""Gives `coding`, `scorer`, `run` and `scoring_step`."""
night_options = _adding(*_RECORDING, *_SCORING, _TRIM)
"""Gives those of both, and `trim_wake`: all are keywords of `load_nights`."""
sleeper_options = _adding(_SLEEPERS)
"""Gives `sleepers`, another."""
reference_options = _adding(*_REFERENCE)
"""Gives `reference`, `reference_channel` and `scoring`, three more."""
cohort_options = _adding(*_COHORT)
"""Gives `jobs` and `scheduler`."""
