"""The flags that describe the front end of a recording."""

import functools
from collections.abc import Callable
from typing import Any

import click
from msgspec.structs import FieldInfo

from streamstage.base.declaration import KEYS, Declaration, declaration_of
from streamstage.base.naming import flag_of
from streamstage.base.settings import annotations_of, fields_of


def option_of(key: str, field: FieldInfo) -> Callable[[Any], Any]:
    """The flag of a setting that has one. It gives None where it is left out."""
    kind, meta, flag = annotations_of(field)
    if kind is bool:
        both = f"{flag_of(key)}/{flag_of(f'not_{key}')}"
        return click.option(both, default=None, help=flag.help)
    choices = (meta.extra or {}).get("choices")
    return click.option(
        flag_of(key),
        type=click.Choice(choices) if choices else kind,
        metavar=None if choices else flag.metavar,
        help=flag.help,
    )


def front_end_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags, and passes what they say as `front_end`, a `Declaration`."""

    @functools.wraps(command)
    def with_front_end(*args: Any, **options: Any) -> None:
        given = {key: options.pop(key) for key in KEYS}
        command(*args, front_end=declaration_of(**given), **options)

    for key, field in reversed(fields_of(Declaration).items()):
        option_of(key, field)(with_front_end)
    return with_front_end
