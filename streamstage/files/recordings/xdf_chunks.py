"""The chunks of an XDF file and the samples in them."""

import io
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.files.archives import DamagedArchive, open_bytes

FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET = 1, 2, 3, 4

_LAST_TAG = 6
_LARGEST_CHUNK = 1 << 28
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SEARCH_BYTES = 1 << 16
_MOST_DAMAGE = 100
_MOST_IDLE_CHUNKS = 200_000


class Chunk(NamedTuple):
    """A chunk's content, after the number of its stream."""

    tag: int
    stream: int
    content: bytes


def read_chunks(path: Path, on_damage: Callable[[int], None]) -> Iterator[Chunk]:
    """Yield the whole chunks. After damage, report its place and go on from the next boundary."""
    with open_bytes(path) as opened:
        file, position, idle, damaged = _Bytes(opened), 0, 0, 0
        if file.read(4) != b"XDF:":
            raise InputError(f"{path.name} does not begin as an XDF file does. Copy it again.")
        while size := file.read(1):
            position = file.position - 1
            if chunk := _chunk(file, size[0]):
                # Each stream has a clock offset every few seconds, with samples or without.
                idle += -10 if chunk.tag == SAMPLES and sample_count(chunk.content) else 1
                if idle > _MOST_IDLE_CHUNKS:
                    raise _worthless(path, f"has over {_MOST_IDLE_CHUNKS:,} chunks without samples")
                yield chunk
                continue
            if (damaged := damaged + 1) > _MOST_DAMAGE:
                raise _worthless(path, f"is damaged in over {_MOST_DAMAGE} places")
            on_damage(position)
            file.skip_past(_BOUNDARY)
        if file.cut_off:
            on_damage(position)


def _worthless(path: Path, problem: str) -> InputError:
    return InputError(f"{path.name} {problem}, which is the limit. Copy it again.")


class _Bytes:
    """A file that is never wound back, which would unpack it anew. Damage to a gzip ends it."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self._returned = io.BytesIO()
        self.position = 0
        self.cut_off = False

    def read(self, size: int) -> bytes:
        data = self._returned.read(size)
        try:
            if len(data) < size and not self.cut_off:
                data += self._file.read(size - len(data))
        except DamagedArchive:
            self.cut_off = True
        self.position += len(data)
        return data

    def give_back(self, data: bytes) -> None:
        """The latest bytes, to be read again."""
        self.position -= len(data)
        self._returned = io.BytesIO(data + self._returned.read())

    def skip_past(self, mark: bytes) -> None:
        tail = b""
        while piece := self.read(_SEARCH_BYTES):
            _, found, rest = (tail + piece).partition(mark)
            if found:
                self.give_back(rest)
                return
            tail = piece[-len(mark) :]


def _chunk(file: _Bytes, size: int) -> Chunk | None:
    """None for damage, whose bytes are then still to be read."""
    head = file.read(size + 2) if size in (1, 4, 8) else b""
    length, tag = int.from_bytes(head[:size], "little"), int.from_bytes(head[size:], "little")
    plausible = 2 <= length <= _LARGEST_CHUNK and 1 <= tag <= _LAST_TAG
    content = file.read(length - 2) if plausible else b""
    if not plausible or len(content) < length - 2:
        file.give_back(head + content)
        return None
    if tag == FILE_HEADER:
        return Chunk(tag, 0, content)
    return Chunk(tag, int.from_bytes(content[:4], "little"), content[4:])


def sample_count(content: bytes) -> int:
    """The number of samples that a chunk claims."""
    return int.from_bytes(content[1 : 1 + content[0]], "little") if content else 0


def first_stamp(content: bytes) -> float | None:
    """That of a chunk's first sample, if it has one."""
    first = content[1 + content[0] : 10 + content[0]] if content else b""
    return struct.unpack("<d", first[1:])[0] if len(first) == 9 and first[0] == 8 else None


def read_samples(content: bytes, row: np.dtype) -> tuple[NDArray[np.generic], Samples] | None:
    """A chunk's rows and stamps, NaN where a stamp is left out. None if the chunk is damaged."""
    count = sample_count(content)
    body = content[1 + content[0] :] if content else b""
    if len(body) == count * (9 + row.itemsize):
        samples = np.frombuffer(body, [("size", "u1"), ("stamp", "<f8"), ("row", row)])
        return (samples["row"], samples["stamp"].copy()) if (samples["size"] == 8).all() else None
    if len(body) < count * (1 + row.itemsize):
        return None
    stamps, rows, at = np.full(count, np.nan), bytearray(), 0
    if len(body) == count * (1 + row.itemsize):
        samples = np.frombuffer(body, [("size", "u1"), ("row", row)])
        return None if samples["size"].any() else (samples["row"], stamps)
    for index in range(count):
        size = body[at] if at < len(body) else 1
        if size not in (0, 8) or at + 1 + size + row.itemsize > len(body):
            return None
        if size:
            (stamps[index],) = struct.unpack_from("<d", body, at + 1)
        at += 1 + size + row.itemsize
        rows += body[at - row.itemsize : at]
    return (np.frombuffer(rows, row), stamps) if at == len(body) else None
