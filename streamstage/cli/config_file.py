"""The daemon's configuration, as the commands read it and lay their flags over it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from streamstage.base.errors import InputError
from streamstage.base.settings import checked_arguments, fields_of, find_name
from streamstage.daemon.config import BedConfig, Config, bed_fields, check_wake, make_config
from streamstage.loop.cue_settings import CueSettings

Named = TypeVar("Named", BedConfig, CueSettings)

_NOT_AS_KEYS = ("source", "alert", "events", "wake_command")
"""The command line gives these in another form."""


def configured_keys(flags: Iterable[str]) -> set[str]:
    """The settings that a configuration decides, since none of these `flags` overrides them."""
    return {*fields_of(Config), *bed_fields()} - {"bed", *flags}  # [[bed]] is not --bed


def check_flags(flags: Mapping[str, Any]) -> None:
    """Refuse a mistake as the flag's, before the configuration would refuse it as a key's."""
    fields = fields_of(Config) | bed_fields()
    checked_arguments({key: fields[key] for key in fields if key not in _NOT_AS_KEYS}, flags)
    if wake := flags.get("wake"):
        check_wake(wake, "--wake {}")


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
