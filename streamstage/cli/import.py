"""`streamstage import`."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click
import msgspec

from streamstage.base.errors import InputError
from streamstage.base.settings import MAX_NAME, Name
from streamstage.base.units import check_unit
from streamstage.cli.data_options import data_dir_options
from streamstage.cli.night_options import recording_options
from streamstage.cli.option_groups import RECORDING, GroupedCommand
from streamstage.files.edf_writing import YEARS
from streamstage.model.runtime import load_model
from streamstage.store.edits import checked_sleeper
from streamstage.study.importing.night import ImportOptions
from streamstage.study.importing.runner import import_all

_TIMES = [f"%Y-%m-%d{between}%H:%M{seconds}" for between in " T" for seconds in ("", ":%S")]

_GROUPS = RECORDING | {"Where the nights are stored": "--data-dir --config"}


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("paths", metavar="FILE|FOLDER...", nargs=-1, required=True, type=Path)
@click.option(
    "--sleeper", metavar="ID", help="Who slept. Nights are listed and compared by this id."
)
@click.option(
    "--bed",
    metavar="NAME",
    default="imported",
    help="The bed that the nights are stored under, which ends each night's name. Default: "
    "imported.",
)
@click.option(
    "--start",
    type=click.DateTime(_TIMES),
    metavar='"YYYY-MM-DD HH:MM"',
    help="The local time of the first sample, for a single recording whose start time is missing "
    "or wrong.",
)
@recording_options
@click.option(
    "--store-channels",
    metavar="LIST",
    help="Which channels to store with the lead: eeg (every EEG channel), all, lead (no others), "
    "or a list such as A,B,C. Default: eeg.",
)
@click.option(
    "--model",
    "bundle",
    metavar="BUNDLE",
    help="Stage with this bundle in place of the default model.",
)
@click.option(
    "--jobs",
    type=click.IntRange(min=-1),
    default=0,
    metavar="N",
    help="Work in N processes. Default: one for each core.",
)
@data_dir_options
def command(
    paths: tuple[Path, ...],
    sleeper: str | None,
    bed: str,
    start: datetime | None,
    jobs: int,
    **rest: Any,
) -> None:
    """Stage recordings from elsewhere, and store each as a night under its own date.

    A recording that is stored already is skipped, even if it was renamed or moved. If a file cannot
    be read, you are told why, and the others are still imported.
    """
    try:
        msgspec.convert(bed, Name)
    except msgspec.ValidationError:
        raise InputError(
            f'--bed "{bed}" is not allowed. Use up to {MAX_NAME} letters and digits.'
        ) from None
    if start and start.year not in YEARS:
        raise InputError(f"--start must lie in the years {YEARS[0]} to {YEARS[-1]}. Correct it.")
    options = ImportOptions(bed=bed, sleeper=checked_sleeper(sleeper), start=start, **rest)
    check_unit(options.unit)
    load_model(options.bundle)  # refused once, and not for every file
    import_all(paths, options, jobs=jobs)
