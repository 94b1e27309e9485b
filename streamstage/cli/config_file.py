"""The daemon's configuration, for the commands that use a part of it and need no source."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from streamstage.base.errors import InputError
from streamstage.base.settings import find_name
from streamstage.daemon.config import BedConfig, Config, make_config
from streamstage.loop.cue_settings import CueSettings

Named = TypeVar("Named", BedConfig, CueSettings)


def config_without_source(settings: dict[str, Any], origin: Path | str) -> Config:
    """`run` may be given the source on its command line. An error names the `origin`."""
    beds = settings.get("bed") or [{}]
    if isinstance(beds, list) and all(isinstance(bed, dict) for bed in beds):
        settings = settings | {"bed": [{"source": "lsl:"} | bed for bed in beds]}
    try:
        return make_config(settings)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error


def choose_table(tables: Sequence[Named], name: str | None, kind: str, owner: str) -> Named:
    """The one of this name, or the only one. `owner` begins the error, as in "The bed has"."""
    fitting = [table for table in tables if name is None or find_name(name, [table.name])]
    if len(fitting) == 1:
        return fitting[0]
    names = ", ".join(table.name for table in tables)
    raise InputError(f"{owner} these {kind}s: {names}. Choose one with --{kind}.")
