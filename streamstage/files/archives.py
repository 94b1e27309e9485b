"""The one place where gzip and zip are unpacked, and where a bomb is refused."""

import errno
import gzip
import io
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from streamstage.base.errors import InputError

MOST_GROWTH = 200
"""Real recordings and tables unpack to 2 to 30 times their size."""
FREE_BYTES = 32_000_000
"""So much may come out of any file, since a flat signal packs to almost nothing."""
MOST_FILES = 200

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_PIECE = 1 << 16
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_NAMES_SHOWN = 5
# Of several files in a zip, the one that is meant is the only one to fit the first that any fits.
_MAIN_FILES = (r"EEG L\.edf", r".*\.(edf|bdf|rec|xdfz?|vhdr|set|fif)", r".*\.(csv|tsv|txt)")
_SIDE_FILE = re.compile(
    r"readme|licen[cs]e|hypno|scoring|stages|_(events|channels|electrodes)\.|-\d+\.fif$", re.I
)


class DamagedArchive(InputError):
    """What came before the damage was intact."""


def is_packed(path: Path) -> bool:
    """Whether a file is gzip or zip, by its first bytes."""
    with path.open("rb") as file:
        return file.read(4).startswith((_GZIP, *_ZIP))


def inner_name(path: Path) -> str:
    """The name of the file that `open_bytes` reads."""
    name = path.name
    if _is_zip(path):
        with _explained(path), zipfile.ZipFile(path) as archive:
            name = _base(_main_member(path, archive))
    return without_gz(name)


def names_beside(path: Path) -> list[str]:
    """Of a zip, the names in the folder of the file that is read. Of any other file, none."""
    return [without_gz(_base(member)) for member in _members(path)]


def head_of(path: Path, size: int = 256) -> bytes:
    """The first bytes of a file, unpacked."""
    with _explained(path), ExitStack() as stack:
        return _opened(stack, path).read(size)


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader]:
    """A file, or the one in a gzip or zip, to be read from start to end."""
    with ExitStack() as stack:
        with _explained(path):
            if is_packed(path):
                _try_unpacking(path)
            file = _opened(stack, path)
        yield file


class Unpacked:
    """A file on disk, for readers that seek. A copy lasts for as long as this object does.

    With it come the files beside it in its zip, or else `companions`, each packed or not.
    """

    def __init__(self, path: Path, companions: Sequence[Path] = ()) -> None:
        self.path = path
        if not any(map(is_packed, (path, *companions))):
            return
        folder = Path(tempfile.mkdtemp(prefix="streamstage-"))
        remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = folder / inner_name(path)
        try:
            for one in (path, *companions):
                _unpack(one, folder)
        except BaseException:
            remove()
            raise


class _Bounded(io.RawIOBase):
    """Unpacked bytes, for as long as they stay in proportion to the packed ones that were read."""

    def __init__(self, path: Path, stream: io.BufferedIOBase, packed: Callable[[], int]) -> None:
        self._path, self._stream, self.packed = path, stream, packed
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _explained(self._path):
            data = self._stream.read1(min(len(buffer), _PIECE))
        self._count += len(data)
        if self._count > FREE_BYTES + MOST_GROWTH * self.packed():
            raise _bomb(self._path.name)
        buffer[: len(data)] = data
        return len(data)


def _bomb(name: str) -> InputError:
    return InputError(
        f"{name} unpacks to over {FREE_BYTES // 10**6} MB and over {MOST_GROWTH} times its "
        "size, which is the limit. If you trust it, unpack it and give the file itself."
    )


def _opened(
    stack: ExitStack, path: Path, member: zipfile.ZipInfo | None = None
) -> io.BufferedReader:
    file = stack.enter_context(path.open("rb"))
    stream: Any = file
    start = 0
    if file.peek(4).startswith(_ZIP):
        archive = stack.enter_context(zipfile.ZipFile(file))
        member = member or _main_member(path, archive)
        # Python unpacks the other methods without a bound on memory.
        if member.flag_bits & 1 or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path.name} has a password or an unusual compression. Unpack it.")
        stream, start = stack.enter_context(archive.open(member)), member.header_offset
    if stream.peek(2).startswith(_GZIP):
        stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
    if stream is file:
        return file
    return io.BufferedReader(_Bounded(path, stream, lambda: file.tell() - start), _PIECE)


def _try_unpacking(path: Path) -> None:
    """Unpacking is far quicker than parsing, so most bombs are found before a row is read."""
    with ExitStack() as stack, suppress(DamagedArchive):  # The reader meets damage in its place.
        raw = _opened(stack, path).raw
        assert isinstance(raw, _Bounded)
        while raw.packed() < 2 * FREE_BYTES / MOST_GROWTH and raw.read(_PIECE):
            pass


def _members(path: Path) -> list[zipfile.ZipInfo]:
    if not _is_zip(path):
        return []
    with _explained(path), zipfile.ZipFile(path) as archive:
        home = PurePosixPath(_main_member(path, archive).filename).parent
        return [one for one in _files(archive) if PurePosixPath(one.filename).parent == home]


def _unpack(path: Path, folder: Path) -> None:
    room = FREE_BYTES + MOST_GROWTH * path.stat().st_size
    members: Sequence[zipfile.ZipInfo | None] = _members(path)
    for member in members or [None]:
        with _explained(path), ExitStack() as stack:
            target = folder / without_gz(_base(member) if member else path.name)
            room -= _copy(path, _opened(stack, path, member), target)
        if room < 0:
            raise _bomb(path.name)


def _copy(path: Path, source: BinaryIO, target: Path) -> int:
    try:
        with target.open("wb") as file:
            shutil.copyfileobj(source, file)
            return file.tell()
    except OSError as error:
        raise InputError(
            f"{path.name} cannot be unpacked into {target.parent.parent}: {error.strerror}. "
            "Unpack it yourself, or set TMPDIR to a folder with room."
        ) from None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise _damaged(path, error) from None
    except (NotImplementedError, UnicodeDecodeError, OSError) as error:
        # What zipfile raises for nonsense in the list of files.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> DamagedArchive:
    kind = "zip" if _is_zip(path) else "gzip"
    return DamagedArchive(f"{path.name} is a damaged {kind} file ({error}). Copy it again.")


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith(_ZIP)


def without_gz(name: str) -> str:
    """A file's name as it was before it was gzipped."""
    return re.sub(r"(?<=[^.])\.gz$", "", name, flags=re.IGNORECASE)


def _base(member: zipfile.ZipInfo) -> str:
    """Without any folder or drive, so that it cannot lead out of where it is put."""
    return re.split(r"[/\\:]", member.filename)[-1]


def _files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Less folders and hidden files, such as those that macOS adds."""
    return [one for one in archive.infolist() if _base(one)[:1] not in ("", ".")]


def _main_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = _files(archive)
    if any(one.filename in _WORKBOOK_PARTS for one in files):
        raise InputError(f"{path.name} is a workbook or a document. Save it as CSV.")
    if len(files) > MOST_FILES:
        raise InputError(
            f"{path.name} holds over {MOST_FILES} files, which is the limit. Unpack it."
        )
    if not files:
        raise InputError(f"{path.name} is an empty archive. Copy or export it again.")
    if len(files) == 1:
        return files[0]
    main = [one for one in files if not _SIDE_FILE.search(_base(one))]
    for group, pattern in product((main, files), _MAIN_FILES):
        if found := [x for x in group if re.fullmatch(pattern, without_gz(_base(x)), re.I)]:
            break
    if len(found := found or main or files) == 1:
        return found[0]
    names = ", ".join(repr(one.filename[:80]) for one in found[:_NAMES_SHOWN])
    raise InputError(
        f"{path.name} holds {len(found)} files that could be meant, among them {names}. Unpack it, "
        "and give one of them or their folder."
    )
