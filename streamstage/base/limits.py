"""Refusing numbers and files that are too large to be meant."""

import json
from pathlib import Path
from typing import Any

from streamstage.base.errors import InputError

MOST_DIGITS = 255
"""Of any number. More would overflow a float before long, and fit in no file's name."""


def check_size(path: Path, most: int, remedy: str) -> None:
    """Refuse a file of over `most` bytes without reading it."""
    if (size := path.stat().st_size) > most:
        raise InputError(f"{path} holds {_size(size)}, and the limit is {_size(most)}. {remedy}")


def read_whole(path: Path, most: int, remedy: str) -> bytes:
    """A file's content, unless it is over `most` bytes."""
    check_size(path, most, remedy)
    if path.is_file():
        return path.read_bytes()
    content = bytearray()
    with path.open("rb") as file:  # a pipe or a device, which tells no size
        while piece := file.read(1 << 20):
            content += piece
            if len(content) > most:
                raise InputError(f"{path} holds more than the limit of {_size(most)}. {remedy}")
    return bytes(content)


def parse_json(text: str) -> Any:
    """As `json.loads`, with a ValueError that gives the line of a huge whole number."""

    def whole(digits: str) -> int:
        if len(digits) > MOST_DIGITS:
            line = text.count("\n", 0, text.find(digits)) + 1
            raise ValueError(f"line {line} holds a number of over {MOST_DIGITS} digits")
        return int(digits)

    return json.loads(text, parse_int=whole)


def _size(count: int) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e9 else f"{count / 1e6:.2f} MB"
