"""`streamstage features`"""

from dataclasses import replace
from pathlib import Path

import click

from streamstage.base.declaration import Declaration
from streamstage.base.errors import InputError
from streamstage.base.units import check_unit
from streamstage.cli.night_options import cohort_options, night_options
from streamstage.cli.option_groups import PROCESSES, RECORDING, SCORING, GroupedCommand
from streamstage.features.sets import FEATURE_SETS, get_feature_set
from streamstage.files.folders import is_collection, night_name
from streamstage.files.scorings.reader import check_options
from streamstage.files.scorings.scoring import ScoringOptions
from streamstage.offline.runner import Input, Runner, find_inputs, means_folder
from streamstage.offline.tasks import FeaturesTask
from streamstage.training.datasets.pairing import scorings_of

_GROUPS = {"Adding stages": "--hypnogram --paired --trim-wake", **RECORDING, **SCORING, **PROCESSES}


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option(
    "--set",
    "feature_set",
    default="core",
    metavar="NAME",
    help=f"Which set of features to compute: {', '.join(FEATURE_SETS)}. Default: core.",
)
@click.option(
    "--unfiltered",
    is_flag=True,
    help="Skip the filter that the set applies first. For core, that is a high-pass at 0.16 Hz.",
)
@click.option(
    "--hypnogram", type=Path, metavar="FILE", help="Add the stages of this scoring to the table."
)
@click.option(
    "--paired",
    is_flag=True,
    help='Find each recording\'s scoring, as "streamstage train" does, and add its stages to the '
    "table.",
)
@night_options
@click.option(
    "--out",
    metavar="PATH",
    help="Write to this .csv file, or into this folder with a table for each recording. End a "
    "folder's name in a slash.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="With a folder as --out: make every table again, even one that is there already.",
)
@cohort_options
def command(
    files: tuple[Path, ...],
    feature_set: str,
    unfiltered: bool,
    hypnogram: Path | None,
    paired: bool,
    channel: str | None,
    unit: str | None,
    rate: float | None,
    front_end: Declaration,
    coding: str | None,
    scorer: str | None,
    run: str | None,
    scoring_step: float | None,
    trim_wake: bool,
    out: str | None,
    overwrite: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Print the features of a recording as CSV, with a row for each epoch.

    The features of an epoch whose signal is unusable are left empty. With a folder as --out, each
    recording gets its own table, and a second run skips those that are done.
    """
    options = ScoringOptions(coding=coding, scorer=scorer, step=scoring_step, run=run)
    check_unit(unit)
    check_options(options)
    get_feature_set(feature_set)
    if out and not means_folder(out) and Path(out).suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"A table is CSV. End {out} in .csv, or in a slash for a folder.")
    if trim_wake and not (hypnogram or paired):
        raise InputError("--trim-wake needs the stages. Give --hypnogram or --paired too.")
    inputs = find_inputs(files)
    scorings = _scorings(files, inputs, hypnogram, paired, scorer)
    tasks = [
        FeaturesTask(
            path=one.path.absolute() if scheduler else one.path,
            name=str(one.path),
            channel=channel,
            unit=unit,
            rate=rate,
            front_end=front_end,
            feature_set=feature_set,
            filtered=not unfiltered,
            scoring=scoring and scoring.absolute(),
            paired=paired,
            options=replace(options, recording=night_name(one.path)),
            trim_wake=trim_wake,
        )
        for one, scoring in zip(inputs, scorings, strict=True)
    ]
    runner = Runner(tasks, jobs=jobs, scheduler=scheduler)
    if out and means_folder(out):
        names = [f"{one.stem}.features.csv" for one in inputs]
        runner.into_folder(Path(out), names, overwrite=overwrite)
    else:
        runner.into_one(
            Path(out) if out else None, name_files=len(files) > 1 or is_collection(files[0])
        )


def _scorings(
    given: tuple[Path, ...],
    inputs: list[Input],
    hypnogram: Path | None,
    paired: bool,
    scorer: str | None,
) -> list[Path | None]:
    if hypnogram and (paired or len(inputs) > 1):
        raise InputError("--hypnogram is for one recording. For several, give --paired alone.")
    if not paired:
        return [hypnogram] * len(inputs)
    recordings = [one.path for one in inputs]
    pairs = scorings_of(recordings, [path for path in given if path.is_dir()], scorer=scorer)
    return [pairs[path] for path in recordings]
