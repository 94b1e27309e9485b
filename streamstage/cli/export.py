"""`streamstage export`."""

import logging
from pathlib import Path

import click

from streamstage.base.errors import InputError
from streamstage.cli.data_options import data_dir_options, stages_option, unblind_option
from streamstage.store import edits
from streamstage.store.export import check_destination, export_file
from streamstage.store.folder import night_files
from streamstage.store.reader import StoredNight, named_night

log = logging.getLogger(__name__)


@click.command()
@click.argument("names", metavar="NIGHT OUT | [NIGHT...] --bids FOLDER", nargs=-1)
@click.option(
    "--bids",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Write an EEG-BIDS data set into this folder, or add to the one that is there.",
)
@click.option("--sleeper", metavar="ID", help="With --bids: export only this sleeper's nights.")
@click.option(
    "--anonymize",
    "--anonymise",
    is_flag=True,
    help="With --bids: replace the sleepers' ids, shift the dates, and leave out notes and other "
    "free text.",
)
@data_dir_options
@click.option("--force", is_flag=True, help="Replace OUT even if it is not an earlier export.")
@stages_option
@unblind_option
def command(
    names: tuple[str, ...],
    bids: Path | None,
    sleeper: str | None,
    anonymize: bool,
    data_dir: Path,
    force: bool,
    stages: str,
    unblind: bool,
) -> None:
    """Write a stored night, with its stages, cues and notes, for other programs to read.

    NIGHT is a name from "streamstage nights", "latest", or a night's file. It may still be running.
    OUT ends in .edf for EDF+, or in .bdf for BDF+.

    With --bids, it writes the nights that you name as EEG-BIDS. If you name none, it writes them
    all, except empty and simulated ones.
    """
    find, corrected = edits.night_to_change if unblind else named_night, stages == "corrected"
    if bids:
        from streamstage.study.bids.export import export_bids

        named = [find(data_dir, name) for name in names]
        nights = _chosen(named, data_dir, edits.checked_sleeper(sleeper))
        key_dir = _key_dir(data_dir, bids) if anonymize else None
        each = export_bids(nights, bids, key_dir=key_dir, corrected=corrected, unblind=unblind)
        for night, file in each:
            click.echo(f"{night}\t{file}")
        return
    if sleeper is not None or anonymize:
        flag = "--anonymize" if anonymize else "--sleeper"
        raise InputError(f"{flag} works only for a BIDS data set. Add --bids FOLDER.")
    if len(names) != 2:
        raise InputError(
            'Give a night and a file, as in "streamstage export latest night.edf", or a folder '
            "with --bids."
        )
    path, out = find(data_dir, names[0]), Path(names[1])
    if unblind:
        check_destination(out, force)  # a slip of the hand must not cost the blinding
        edits.unblind(path, "export --unblind")
    export_file(path, out, force=force, corrected=corrected)


def _chosen(named: list[Path], data_dir: Path, sleeper: str | None) -> list[Path]:
    """Oldest first. One that cannot be read stays among them, so that its failure is reported."""
    chosen, sleepers, beds = [], set[str](), set[str]()
    paths = {path.resolve() for path in named or night_files(data_dir)}
    for path in sorted(paths, key=lambda one: one.stem):
        try:
            with StoredNight(path) as night:
                who, info, empty = night.journal().standing.sleeper, night.info, not night.length
        except InputError:
            chosen.append(path)
            continue
        sleepers.add(who or "")
        if sleeper and who != sleeper:
            if named:
                raise InputError(
                    f'{info.id} is not a night of "{sleeper}". Leave out that night or --sleeper.'
                )
        elif not named and (empty or (info.simulated and not sleeper)):
            log.info("%s is left out: it is %s.", info.id, "empty" if empty else "simulated")
        else:
            chosen.append(path)
            beds |= set() if who else {info.bed}
    if sleeper and sleeper not in sleepers:
        known = ", ".join(sorted(sleepers - {""})[:20]) or "none"
        raise InputError(f'{data_dir} has no night of "{sleeper}". Its sleepers are: {known}.')
    if not chosen:
        left_out = "All are empty or simulated. To export one of those, give its name."
        remedy = left_out if paths else "Check --data-dir."
        raise InputError(f"There are no nights to export in {data_dir}. {remedy}")
    if beds:
        log.warning(
            "Nights without a sleeper count as one subject for each bed: %s. If several people "
            'slept there, name them with "streamstage nights NIGHT --set-sleeper", and export '
            "again.",
            ", ".join(sorted(beds)),
        )
    return chosen


def _key_dir(data_dir: Path, bids: Path) -> Path:
    if data_dir.resolve().is_relative_to(bids.resolve()):
        raise InputError(
            f"The data folder lies within {bids}, which would then hold the true names and dates. "
            "Give --bids another folder."
        )
    return data_dir
