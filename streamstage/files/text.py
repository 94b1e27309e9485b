"""The one place where text files are decoded, as editors and spreadsheets save them."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from streamstage.base.errors import InputError
from streamstage.files.archives import open_bytes

_LONGEST_LINE = 1 << 17
_PIECE = 1 << 18
_LONGEST_TEXT = 64_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_CONTAINERS = re.compile(
    rb"PK\x03\x04|\xd0\xcf\x11\xe0|\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]",
    re.DOTALL,
)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
    | {"\uff08": "(", "\uff09": ")"}
)
_END_OF_FILE_MARKS = "\x1a\0"
_LINE_END = re.compile(rb"[\r\n]")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Code pages differ only outside ASCII, where no number or stage name lies."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("streamstage.windows-1252", _as_windows_1252)


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a text file, which may be in a gzip or zip, without their ends.

    UTF-8, UTF-16 and UTF-32 are recognised; bytes that are none of these are read as Windows-1252.
    """
    with _decoded(path) as text:
        while line := text.readline(_LONGEST_LINE):
            yield _cleaned(path, line)


def read_pieces(path: Path) -> Iterator[bytes]:
    """The same, many at a time, in UTF-8. A piece ends with a line feed, and may hold any line end.

    ASCII is passed on as it was read, since decoding it would take half as long as parsing it.
    """
    with _decoded(path) as text:
        for piece in _undecoded_pieces(text):
            yield (
                piece if _is_clean(piece) else piece_of(_cleaned(path, x) for x in lines_of(piece))
            )


def lines_of(piece: bytes) -> list[str]:
    """Without their ends."""
    text = piece.decode("utf-8", "streamstage.windows-1252")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")


def piece_of(lines: Iterable[str]) -> bytes:
    """The reverse."""
    return "\n".join([*lines, ""]).encode()


def read_text(path: Path, longest: int = _LONGEST_TEXT) -> str:
    """The whole of a file that is not read by lines, such as XML or JSON, decoded likewise."""
    with _decoded(path) as text:
        content = text.read(longest + 1)
    if len(content) > longest:
        raise InputError(
            f"{path.name} holds over {longest / 1e6:g} MB of text, which is the limit for its "
            "kind. Check that it is the right file."
        )
    return _cleaned(path, content, longest + 1)


def first_character(path: Path) -> str:
    """The first character that is not white space, which tells XML from a table."""
    with _decoded(path) as text:
        return text.read(512).translate(_LOOKALIKES).lstrip()[:1]


@contextmanager
def _decoded(path: Path) -> Iterator[io.TextIOWrapper]:
    with open_bytes(path) as raw:
        encoding = _encoding(path, raw.peek(512)[:512])
        with io.TextIOWrapper(raw, encoding, "streamstage.windows-1252") as text:
            yield text


def _encoding(path: Path, head: bytes) -> str:
    if _OTHER_CONTAINERS.match(head):
        raise InputError(f"{path.name} is a workbook or an archive. Save it as CSV, or unpack it.")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and not min(even, odd):
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def _undecoded_pieces(text: io.TextIOWrapper) -> Iterator[bytes]:
    if text.encoding == "utf-8":
        raw = cast(io.BufferedReader, text.buffer)
        while piece := raw.read(_PIECE):
            yield piece + _rest_of_line(raw)
    else:
        while wide := text.read(_PIECE):
            yield (wide + text.readline(_LONGEST_LINE)).encode()


def _rest_of_line(raw: io.BufferedReader) -> bytes:
    """`readline` would not stop at a carriage return. A character takes up to four bytes."""
    rest, end = b"", None
    while not end and len(rest) < 4 * _LONGEST_LINE and (ahead := raw.peek()):
        end = _LINE_END.search(ahead)
        rest += raw.read(end.end() if end else len(ahead))
    return rest + raw.read(rest.endswith(b"\r") and raw.peek().startswith(b"\n"))


def _is_clean(piece: bytes) -> bool:
    """Whether it has its line feed, and `_cleaned` is sure to leave each line as it is."""
    half = _LONGEST_LINE // 2
    short = all(piece.find(b"\n", at - half, at) >= 0 for at in range(half, len(piece) + 1, half))
    marked = any(mark in piece for mark in _END_OF_FILE_MARKS.encode())
    return short and piece.endswith(b"\n") and piece.isascii() and not marked


def _cleaned(path: Path, line: str, longest: int = _LONGEST_LINE) -> str:
    line = line.rstrip("\n").rstrip(_END_OF_FILE_MARKS)
    if len(line) >= longest and "\0" not in line:
        raise InputError(
            f"{path.name} has a line of over {longest:,} characters, which is the limit. Save it "
            "with a row on each line."
        )
    if "\0" in line:
        raise InputError(
            f"{path.name} is not text in lines, nor another kind of file that is read here. "
            "Export it as EDF or CSV."
        )
    return line if line.isascii() else line.translate(_LOOKALIKES)
