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
    click.option(
        "--unit",
        metavar="U",
        help="The unit of the samples: V, mV, uV, nV, or counts if they have no known scale. "
        "Default: the unit that the file states.",
    ),
    click.option(
        "--rate",
        type=float,
        metavar="HZ",
        help="Samples per second, for a text or XDF file whose rate is missing or wrong.",
    ),
    front_end_options,
)
_SCORING = (
    click.option(
        "--coding",
        metavar="NAME",
        help=f"What the numbers or words in a scoring mean. Give one of {', '.join(CODINGS)}, or "
        "a list such as 0=W,1=N1,5=REM.",
    ),
    click.option(
        "--scorer",
        metavar="NAME",
        help="Whose stages to read, where there are several scorings: a column's name, or a "
        "scorer's name or number.",
    ),
    click.option(
        "--run",
        metavar="NAME",
        help="Which run to read, where one scoring holds several. Default: the run in the "
        "recording's name.",
    ),
    click.option(
        "--scoring-step",
        type=float,
        metavar="SECONDS",
        help="How long each entry lasts, in a scoring that gives no times. Default: 30, or 5 for "
        "the DREAMS data set.",
    ),
)
_TRIM = click.option(
    "--trim-wake",
    is_flag=True,
    help="Leave out the wake that lies more than 30 minutes before or after a night's sleep.",
)
_SLEEPERS = click.option(
    "--sleepers",
    type=click.Choice(["file", "folder", "name"]),
    help="How to tell who slept, where the files' names do not show it. file: each file is "
    "another sleeper. folder: each folder holds one sleeper's nights. name: the first word of a "
    "file's name, or a stored night's bed, names the sleeper.",
)
reference_channel_option = click.option(
    "--reference-channel",
    metavar="C",
    help="The lead of the reference to compare with, which may be an EOG. Default: its best EEG "
    "leads.",
)
_REFERENCE = (
    click.option(
        "--reference",
        type=click.Path(path_type=Path),
        metavar="PATH",
        help="The recording that was scored, such as a laboratory's, when the night itself comes "
        "from another device. The two are aligned by their signals. For several nights, give a "
        "folder in which each reference is named like its night.",
    ),
    reference_channel_option,
    click.option(
        "--scoring",
        type=click.Path(path_type=Path, dir_okay=False),
        metavar="FILE",
        help="The scoring of the reference, or of a single night. Default: the scoring that is "
        "named like the recording.",
    ),
)
_COHORT = (
    click.option(
        "--jobs",
        type=click.IntRange(min=-1),
        default=1,
        metavar="N",
        help="Work in N processes, or with 0 in one for each core. Default: 1.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Work on the Dask cluster at this address, not on this computer.",
    ),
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
