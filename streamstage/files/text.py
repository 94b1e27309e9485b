"""The one place where text files are decoded, as editors and spreadsheets save them."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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


def read_pieces(path: Path) -> Iterator[str]:
    """The same, many at a time, with a line feed between them."""
    with _decoded(path) as text:
        while piece := text.read(_PIECE):
            piece += "" if piece[-1] == "\n" else text.readline(_LONGEST_LINE)
            piece = piece.removesuffix("\n")
            if not _is_clean(piece):
                piece = "\n".join(_cleaned(path, line) for line in piece.split("\n"))
            yield piece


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


def _is_clean(piece: str) -> bool:
    """Whether `_cleaned` is sure to leave each of its lines as it is."""
    half = _LONGEST_LINE // 2
    short = all(piece.find("\n", at - half, at) >= 0 for at in range(half, len(piece) + 1, half))
    return short and piece.isascii() and not any(mark in piece for mark in _END_OF_FILE_MARKS)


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
