"""`streamstage unblind`."""

from pathlib import Path

import click

from streamstage.base.errors import InputError
from streamstage.cli.data_options import data_dir_options
from streamstage.cli.printable import printable
from streamstage.store.edits import night_to_change, unblind
from streamstage.store.folder import night_files
from streamstage.study.reported import of_sleeper


@click.command()
@click.argument("names", metavar="NIGHT...", nargs=-1)
@click.option("--sleeper", metavar="ID", help="Unblind every night of this sleeper.")
@click.option("--all", "every", is_flag=True, help="Unblind every night in the data folder.")
@data_dir_options
def command(names: tuple[str, ...], sleeper: str | None, every: bool, data_dir: Path) -> None:
    """Reveal which cues and gate openings of each blind NIGHT were real, and which were shams.

    NIGHT is a name from "streamstage nights", "latest", or a night's file. This cannot be undone.
    Each night records who asked and when, and its report says so.
    """
    if [bool(names), sleeper is not None, every].count(True) != 1:
        raise InputError("Say which nights to unblind in one way: by name, --sleeper or --all.")
    # Every name is looked up first, so that a slip in one unblinds none.
    paths = [night_to_change(data_dir, name) for name in names] or night_files(data_dir)
    if not paths:
        raise InputError(f"There are no nights in {data_dir}. Check --data-dir.")
    problems = []
    for path in dict.fromkeys(paths if sleeper is None else of_sleeper(sleeper, paths)):
        try:
            changed = unblind(path, "streamstage unblind")
        except InputError as error:
            problems.append(str(error))
            continue
        if changed:
            said = "is no longer blind, and has recorded who asked"
        else:
            said = "is not blind, so nothing was changed"
        click.echo(printable(f"The night {path.stem} {said}."), err=True)
    if problems:
        raise InputError(" ".join(problems))
