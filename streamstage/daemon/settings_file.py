"""Reading the configuration's TOML file into plain tables, which `config` then checks."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from streamstage.base.errors import InputError
from streamstage.base.limits import MOST_DIGITS
from streamstage.sources import is_live

MAX_DEPTH = 32
MAX_FILE_BYTES = 1 << 20

# tomllib's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = re.compile(
    r"""(?<![\w\\-])(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+)"""
    + f"{{{MAX_DEPTH}}}"
)
_LONG_DECIMAL = re.compile(rf"(?<!\w)\d[\d_]{{{2 * MOST_DIGITS},}}")
_PATH_KEYS = (
    *("model", "data_dir", "key", "clients", "source"),
    *("sound", "wake_sound", "password_file", "tls"),
)
_FILE_SOUND = re.compile(r"[./\\]")
# The last two come with text that is pasted from a web page or a word processor.
_HINTS = {
    "\\": r" A path with backslashes goes in single quotes: 'C:\nights'.",
    "\u00a0\u202f": " The file holds a no-break space, which looks like a space. Retype the line.",
    "\u201c\u201d\u201e": ' The file holds curly quotes. A value needs straight ones: "N3".',
}


def read_settings(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, with its paths made relative to the file's folder."""
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MB, which is too large for a configuration. Check --config."
        )
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        settings = _parse(text := content.decode("utf-16" if wide else "utf-8-sig"))
    except RecursionError as error:
        raise InputError(
            f"{path} nests keys or lists over {MAX_DEPTH} deep, which is too deep for a "
            "configuration. Check --config."
        ) from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8. Save the file as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        hint = "".join(said for marks, said in _HINTS.items() if set(marks) & set(text))
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.{hint}") from error
    lists = [tables for key in ("bed", "cue") if isinstance(tables := settings.get(key), list)]
    for table in (settings, *settings.values(), *(table for tables in lists for table in tables)):
        if isinstance(table, dict):
            _anchor_paths(table, path.parent)
    return settings


def _parse(content: str) -> dict[str, Any]:
    if _DEEP_KEY.search(content):
        raise RecursionError
    try:
        settings = tomllib.loads(content)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python reads no number of thousands of digits, nor says where it stood
        settings = tomllib.loads(_LONG_DECIMAL.sub("9" * (MOST_DIGITS + 1), content))
    _check_extent(settings, "", MAX_DEPTH)
    return settings


def _check_extent(value: object, key: str, levels: int) -> None:
    if isinstance(value, dict | list):
        if not levels:
            raise RecursionError
        items = value.items() if isinstance(value, dict) else ((None, one) for one in value)
        for place, (name, item) in enumerate(items, 1):
            inner = f"{key}[{place}]" if name is None else f"{key}.{name}".removeprefix(".")
            _check_extent(item, inner[-200:], levels - 1)
    elif isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
        raise InputError(
            f"{key} in the configuration is a number of over {MOST_DIGITS} digits, which is too "
            "long. Correct it."
        )


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    for key in _PATH_KEYS:
        if isinstance(value := table.get(key), list):
            table[key] = [_anchored(key, item, folder) for item in value]
        elif key in table:
            table[key] = _anchored(key, value, folder)
    for command in map(table.get, ("command", "wake_command")):
        if isinstance(command, list) and command:
            command[0] = _anchored_program(command[0], folder)


def _anchored_program(program: object, folder: Path) -> object:
    """A bare name is left for the PATH, and a path that leads nowhere for the working folder."""
    if isinstance(program, str) and os.path.dirname(program):
        beside = folder.absolute() / os.path.expanduser(program)
        return str(beside) if os.path.isfile(beside) else program
    return program


def _anchored(key: str, value: object, folder: Path) -> object:
    if not value or not isinstance(value, str) or (key, value) == ("model", "default"):
        return value
    if any(character < " " for character in value.replace("\0", "")):
        raise InputError(
            f"{key} = {value!r} holds a control character. In double quotes a backslash makes "
            r"one, so put a Windows path in single quotes: 'C:\nights'."
        )
    if (key == "source" and is_live(value)) or ("sound" in key and not _FILE_SOUND.search(value)):
        return value
    return str(folder / Path(value).expanduser())
