"""The options that say where the stored nights are, and how one is shown."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from streamstage.base.errors import InputError
from streamstage.store.folder import default_data_dir, night_files

stages_option = click.option(
    "--stages",
    type=click.Choice(["corrected", "model"]),
    default="corrected",
    help="Whose stages to write: the model's with a person's corrections, or the model's alone. "
    "Default: corrected.",
)
unblind_option = click.option(
    "--unblind",
    is_flag=True,
    help="Show which cues of a blind night were shams. This cannot be undone, and the night "
    "records who asked.",
)


def data_dir_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `--data-dir` and `--config`, and passes the folder that they mean as `data_dir`."""

    @click.option(
        "--data-dir",
        type=click.Path(path_type=Path, file_okay=False),
        metavar="DIR",
        help="The folder of the stored nights. Default: the folder that the daemon uses by "
        "default.",
    )
    @click.option(
        "--config",
        type=click.Path(path_type=Path, dir_okay=False),
        metavar="FILE",
        help="Take the folder of the stored nights from this configuration's data_dir.",
    )
    @functools.wraps(command)
    def with_data_dir(*args: Any, data_dir: Path | None, config: Path | None, **rest: Any) -> None:
        configured = _configured(config) if config else None
        command(*args, data_dir=data_dir or configured or default_data_dir(), **rest)

    return with_data_dir


def nights_meant(given: Sequence[Path], data_dir: Path) -> list[Path]:
    """Paths as they are, and the files of stored nights' names. With none, the data folder."""
    from streamstage.store.reader import named_night

    if not (given or night_files(data_dir)):
        raise InputError(
            f"There are no stored nights in {data_dir}. Give a folder of scored nights, an index, "
            "or the daemon's --data-dir or --config."
        )
    names = {"latest", *(path.stem for path in night_files(data_dir))}
    return [
        named_night(data_dir, str(path)) if str(path) in names and not path.exists() else path
        for path in given or [data_dir]
    ]


def _configured(config: Path) -> Path | None:
    from streamstage.daemon.settings_file import read_settings

    folder = read_settings(config).get("data_dir")
    if folder is not None and not (folder and isinstance(folder, str) and "\0" not in folder):
        raise InputError(f"data_dir = {folder!r} in {config} is not allowed. Use a path in quotes.")
    return Path(folder) if folder else None
