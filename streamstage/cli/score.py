"""`streamstage score`"""

import atexit
import gc
import re
from pathlib import Path

import click

from streamstage.base.declaration import Declaration
from streamstage.base.errors import InputError
from streamstage.base.units import check_unit
from streamstage.cli.night_options import cohort_options, recording_options
from streamstage.cli.option_groups import PROCESSES, RECORDING, GroupedCommand
from streamstage.files.folders import holds_features, is_collection
from streamstage.model.runtime import load_model
from streamstage.offline.fingerprints import fingerprint
from streamstage.offline.runner import Runner, find_inputs, means_folder
from streamstage.offline.tasks import ScoreTask

_SUFFIXES = {"csv": ".csv", "jsonl": ".jsonl", "edf": ".edf", "bids": ".tsv"}

_GROUPS = RECORDING | PROCESSES


@click.command(cls=GroupedCommand, groups=_GROUPS)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@recording_options
@click.option(
    "--model", metavar="BUNDLE", help="Stage with this bundle in place of the default model."
)
@click.option(
    "--out",
    metavar="PATH",
    help="Write to this file (.csv, .jsonl, .edf, or .tsv for BIDS events), or into this folder "
    "with a file for each input. End a folder's name in a slash.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(list(_SUFFIXES)),
    help="What to write. Default: what the extension of --out says, or else csv.",
)
@click.option(
    "--details",
    is_flag=True,
    help="Add the lead that was staged in each epoch, and the faults found in its signal.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="With a folder as --out: stage every file again, even one that is done already.",
)
@cohort_options
def command(
    files: tuple[Path, ...],
    channel: str | None,
    unit: str | None,
    rate: float | None,
    front_end: Declaration,
    model: str | None,
    out: str | None,
    kind: str | None,
    details: bool,
    overwrite: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Stage recordings exactly as the daemon would have staged them live.

    Each FILE is a recording, a table from "streamstage features", or a folder of them. Without
    --out, the stages are printed as CSV. With a folder as --out, a second run skips the files that
    are done.
    """
    check_unit(unit)
    atexit.register(gc.freeze)  # Python's last search for garbage would take a fifth of a second
    inputs = find_inputs(files, holds_features)
    several = len(files) > 1 or is_collection(files[0])
    kind = kind or _implied_format(out)
    if not means_folder(out):
        _check_one_output(kind, out, several)
    digest = fingerprint(load_model(model).manifest)
    bundle = None if model in (None, "default") else Path(model or "").absolute()
    tasks = [
        ScoreTask(
            path=one.path.absolute() if scheduler else one.path,
            name=str(one.path),
            channel=channel,
            unit=unit,
            rate=rate,
            front_end=front_end,
            bundle=bundle,
            bundle_digest=digest,
            format=kind,
            details=details,
        )
        for one in inputs
    ]
    runner = Runner(tasks, jobs=jobs, scheduler=scheduler)
    if out and means_folder(out):
        names = [_output_name(one.stem, kind) for one in inputs]
        runner.into_folder(Path(out), names, overwrite=overwrite)
    else:
        runner.into_one(Path(out) if out else None, name_files=several and kind == "csv")


def _implied_format(out: str | None) -> str:
    if not out or means_folder(out) or not Path(out).suffix:
        return "csv"
    for kind, suffix in _SUFFIXES.items():
        if Path(out).suffix.lower() == suffix:
            return kind
    raise InputError(
        f"The format of {out} is not clear. End its name in {', '.join(_SUFFIXES.values())}, "
        "give --format, or end it in a slash for a folder."
    )


def _check_one_output(kind: str, out: str | None, several: bool) -> None:
    if several and kind in ("edf", "bids"):
        raise InputError(
            f"A file of the format {kind} holds one night. Give --out FOLDER/ --format {kind}."
        )
    if kind == "edf" and not out:
        raise InputError("EDF+ is not text, so it is not printed. Give --out stages.edf.")


def _output_name(stem: str, kind: str) -> str:
    if kind == "bids":
        return re.sub(r"(^|/)(sub-[^/]*)_eeg$", r"\1\2", stem) + "_events.tsv"
    return f"{stem}.stages{_SUFFIXES[kind]}"
