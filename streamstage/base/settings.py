"""Settings that say what they allow, and the checking of a table of them."""

import json
import typing
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import FieldInfo

from streamstage.base.errors import InputError
from streamstage.base.naming import setting

MAX_NAME = 40

Settings = TypeVar("Settings", bound=msgspec.Struct)


class Flag(NamedTuple):
    """Marks a setting that the command line takes too."""

    metavar: str
    help: str


def one_of(values: Iterable[str]) -> Meta:
    """Allows these words."""
    values = list(values)
    pattern = rf"^({'|'.join(values)})\Z"
    return Meta(
        pattern=pattern, description=f"one of {', '.join(values)}", extra={"choices": values}
    )


def number(low: float, high: float, what: str) -> Meta:
    """Allows a range."""
    return Meta(ge=low, le=high, description=f"{what} from {low:,} to {high:,}")


def text(what: str) -> Meta:
    """Allows any text that is not empty."""
    return Meta(pattern=r"^[^\x00]+\Z", description=what)


# Accents that are typed apart from their letters, and the vowel signs of many scripts, are not \w.
_LETTER = r"\w" + "".join(
    c for c in map(chr, range(0x300, 0x3100)) if unicodedata.category(c)[0] == "M"
)

# A name becomes part of a file's name and of a topic, so it holds no slash.
Name = Annotated[
    str,
    Meta(
        pattern=rf"^\w([{_LETTER} .-]*[{_LETTER}])?\Z",
        max_length=MAX_NAME,
        description=f'up to {MAX_NAME} letters, digits and "_", with ".", "-" or spaces inside',
    ),
]
Share = Annotated[float, number(0, 1, "a number")]
Seconds = Annotated[float, number(0, 86_400, "seconds")]
Switch = Annotated[bool, Meta(description="true or false")]
FilePath = Annotated[str, text("a path in quotes")]
Command = Annotated[
    tuple[str, ...],
    Meta(min_length=1, description='a program and its arguments, such as ["aplay", "alarm.wav"]'),
]
_CLOCK = r"([01]?[0-9]|2[0-3]):[0-5][0-9]"
ClockTimes = Annotated[
    str,
    Meta(pattern=rf"^{_CLOCK} ?- ?{_CLOCK}\Z", description='two clock times such as "06:30-07:00"'),
]


def find_name(wanted: object, names: Iterable[str]) -> str | None:
    """The one of `names` that is meant, with its accents typed apart from their letters or not."""
    composed = unicodedata.normalize("NFC", wanted) if isinstance(wanted, str) else None
    return next((name for name in names if unicodedata.normalize("NFC", name) == composed), None)


def spellings(name: str) -> set[str]:
    """As it is, with its accents joined to their letters, and with them apart."""
    return {name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)}


def fields_of(kind: type[msgspec.Struct]) -> dict[str, FieldInfo]:
    """A table's settings by their keys."""
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def annotations_of(field: FieldInfo) -> tuple[Any, ...]:
    """A setting's plain type, then its `Meta` and any `Flag`. Empty if it has none of these."""
    for annotation in (field.type, *typing.get_args(field.type)[:1]):  # also of `X | None`
        if typing.get_origin(annotation) is Annotated:
            return typing.get_args(annotation)
    return ()


def build(kind: type[Settings], table: object, where: str) -> Settings:
    """The settings that a table holds, once they are checked."""
    return kind(**checked(fields_of(kind), table, where))


def checked(fields: Mapping[str, FieldInfo], table: object, where: str) -> dict[str, Any]:
    """A table's values by field name. Refuses the first mistake, with what is allowed there."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values.")
    values = {}
    for key, value in table.items():
        if key not in fields:
            raise InputError(f'Unknown key "{key}" in {where}. Allowed: {", ".join(fields)}.')
        try:
            values[fields[key].name] = msgspec.convert(value, fields[key].type)
        except msgspec.ValidationError as error:
            raise InputError(
                f"{key} = {_shown(value)} in {where} is not allowed. Use {_allowed(fields[key])}."
            ) from error
    for key, field in fields.items():
        if field.required and key not in table:
            raise InputError(f'The key "{key}" is missing in {where}. Give {_allowed(field)}.')
    return values


def checked_arguments(fields: Mapping[str, FieldInfo], given: Mapping[str, Any]) -> dict[str, Any]:
    """As `checked`, for flags or keywords. Those that are not among `fields` are passed over."""
    values = {}
    for key, field in fields.items():
        if (value := given.get(key)) is not None:
            try:
                values[field.name] = msgspec.convert(value, field.type)
            except msgspec.ValidationError as error:
                raise InputError(
                    f"{setting(key, value=value)} is not allowed. Use {_allowed(field)}."
                ) from error
    return values


def _shown(value: object) -> str:
    shown = (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, default=str, ensure_ascii=False)
    )
    return shown if len(shown) <= 60 else f"{shown[:60]}..."


def _allowed(field: FieldInfo) -> str:
    return annotations_of(field)[1].description
