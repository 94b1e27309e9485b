"""XDF files as LabRecorder writes them, read a chunk at a time."""

import logging
import math
import struct
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.labels import EEG_TYPES
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.files.recordings import xdf_chunks as chunks
from streamstage.files.recordings.base import Recording, filled_stamps
from streamstage.files.recordings.edf_header import decode_field

log = logging.getLogger(__name__)

_FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4"}
_FORMATS |= {"int64": "<i8"}
_MOST_CHANNELS = 4096
_MOST_STREAMS, _MOST_CHANNELS_IN_ALL = 1000, 100_000
_MOST_HEADER_MEGABYTES = 2
_PIECE = 1 << 16
_DAMAGE_TOLD = 5
_RESET_SECONDS = 2.0
_UNIX_MILLISECONDS = 1e11


@dataclass
class _Stream:
    number: int
    name: str
    kind: str
    channels: list[Channel]
    row: np.dtype | None
    """The type of one sample; None for text."""
    source_id: str = ""
    declared: float = 0.0
    samples: int = 0
    span: tuple[float, float] | None = None
    """About when it begins and ends, on its own clock."""
    chunks: tuple[int, int] | None = None
    """Where in the file its samples begin and end."""
    first_offset: float | None = None
    offset: float | None = None
    resets: list[float] = field(default_factory=list)
    """The steps in the offset of its clock, as when the sending computer was restarted."""
    sequels: list["_Stream"] = field(default_factory=list)
    """The same stream again, each time that its sender was restarted."""

    def is_continued_by(self, other: "_Stream") -> bool:
        """Whether another stream is its like, and begins when it has ended."""
        if (self.name, self.kind, self.channels) != (other.name, other.kind, other.channels):
            return False
        last = self.sequels[-1] if self.sequels else self
        assert last.chunks and other.chunks
        if last.span and other.span:
            pause = other.span[0] + (other.first_offset or 0) - last.span[1] - (last.offset or 0)
            if pause > -_RESET_SECONDS or last.offset is not None:
                return pause > -_RESET_SECONDS
        # Without offsets, a sender whose clock began anew is known by its id alone.
        return bool(self.source_id == other.source_id != "" and other.chunks[0] > last.chunks[1])

    def __str__(self) -> str:
        return f'"{self.name}" ({self.kind or "no type"}, {self.samples} samples)'


class XdfRecording(Recording):
    """Offers the channels of the EEG streams or, without one, of every stream of numbers.

    With several such streams a label has its stream's name in front, as in `Muse/AF7`. Those that
    a restarted sender has left are one.
    """

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        self._rate = rate
        self._damage: set[int] = set()
        streams = self._scan()
        numeric = _joined([one for one in streams if one.row is not None and one.samples])
        self._streams = [one for one in numeric if one.kind.casefold() in EEG_TYPES] or numeric
        if not self._streams:
            found = ", ".join(map(str, streams)) or "none"
            raise InputError(
                f"{path.name} has no EEG. Its streams are: {found}. Give another file."
            )
        self._places = [(one, at) for one in self._streams for at in range(len(one.channels))]
        self.channels = [self._labelled(*place) for place in self._places]
        self.streams = [stream.number for stream, _ in self._places]

    def montage(
        self, wanted: str | None = None, *, unit: str | None = None, keep: str | None = None
    ) -> Montage:
        if wanted is None and sum(one.kind.casefold() in EEG_TYPES for one in self._streams) > 1:
            raise InputError(
                f"{self.path.name} has several EEG streams: {', '.join(map(str, self._streams))}. "
                f'Choose with {setting("channel")}, as in "{self.channels[-1].label}".'
            )
        montage = super().montage(wanted, unit=unit, keep=keep)
        return replace(montage, overruled=self._rate and self._places[montage.picks[0]][0].declared)

    def blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        stream = self._places[indices[0]][0]
        columns = [self._places[index][1] for index in indices]
        shift, before = 0.0, stream
        for part in (stream, *stream.sequels):
            if part is not before and part.first_offset is not None and before.offset is not None:
                shift += sum(before.resets) + part.first_offset - before.offset
            clock = _Clock(self.channels[indices[0]].rate, part.resets, shift)
            yield from self._blocks(part, columns, clock)
            before = part

    def _blocks(self, stream: _Stream, columns: list[int], clock: "_Clock") -> Iterator[Block]:
        for chunk in chunks.read_chunks(self.path, self._report_damage):
            if chunk.tag != chunks.SAMPLES or chunk.stream != stream.number or stream.row is None:
                continue
            samples = chunks.read_samples(chunk.content, stream.row)
            if samples is None:
                self._report_damage(-1)
                continue
            rows, stamps = samples
            for piece in (slice(at, at + _PIECE) for at in range(0, len(rows), _PIECE)):
                yield Block(rows[piece, columns].astype(np.float64), clock.mend(stamps[piece]))

    def _labelled(self, stream: _Stream, index: int) -> Channel:
        channel = stream.channels[index]
        if len(self._streams) == 1:
            return channel
        namesakes = sum(one.name == stream.name for one in self._streams)
        name = stream.name if namesakes == 1 else f"{stream.name} {stream.number}"
        return replace(channel, label=f"{name}/{channel.label or index}")

    def _scan(self) -> list[_Stream]:
        streams: dict[int, _Stream] = {}
        found = chunks.read_chunks(self.path, self._report_damage)
        headers: list[int] = []
        for place, (tag, number, content) in enumerate(found):
            if tag in (chunks.FILE_HEADER, chunks.STREAM_HEADER):
                headers.append(len(content))
                self._check_headers(headers, streams.values())
            if tag == chunks.FILE_HEADER:
                with suppress(ValueError):
                    written = self._xml(content).findtext("datetime", "")
                    self.start = datetime.fromisoformat(written).replace(tzinfo=None)
            elif tag == chunks.STREAM_HEADER:
                streams[number] = self._stream(number, self._xml(content))
            elif tag == chunks.SAMPLES and number in streams:
                _survey(streams[number], place, content)
            elif tag == chunks.CLOCK_OFFSET and number in streams and len(content) == 16:
                stream, offset = streams[number], struct.unpack("<2d", content)[1]
                if stream.offset is not None and abs(offset - stream.offset) > _RESET_SECONDS:
                    stream.resets.append(offset - stream.offset)
                stream.first_offset = offset if stream.offset is None else stream.first_offset
                stream.offset = offset
        return list(streams.values())

    def _stream(self, number: int, info: ElementTree.Element) -> _Stream:
        name, kind = info.findtext("name", "").strip(), info.findtext("type", "").strip()
        try:
            count = int(info.findtext("channel_count", ""))
            declared = float(info.findtext("nominal_srate", "").replace(",", "."))
        except ValueError:
            count, declared = 0, 0.0
        rate = self._rate or declared
        number_type = _FORMATS.get(info.findtext("channel_format", "").strip())
        if number_type is None or not (0 < count <= _MOST_CHANNELS and 0 <= rate < math.inf):
            return _Stream(number, name, kind, [], None)
        nodes = info.findall("desc/channels/channel")[:count]
        nodes += [ElementTree.Element("channel")] * (count - len(nodes))
        channels = [_channel(node, rate, kind, np.dtype(number_type)) for node in nodes]
        row, source_id = np.dtype((number_type, (count,))), info.findtext("source_id", "").strip()
        return _Stream(number, name, kind, channels, row, source_id, declared)

    def _xml(self, content: bytes) -> ElementTree.Element:
        text = decode_field(content)
        if "<!ENTITY" not in text:
            with suppress(ElementTree.ParseError):
                return ElementTree.fromstring(text)
        raise InputError(f"{self.path.name} has a damaged header. Copy it again.")

    def _check_headers(self, sizes: list[int], streams: Iterable[_Stream]) -> None:
        """Before the next is parsed."""
        channels = sum(len(stream.channels) for stream in streams)
        for count, limit, what in (
            (len(sizes), _MOST_STREAMS, "streams"),
            (channels, _MOST_CHANNELS_IN_ALL, "channels"),
            (sum(sizes) / 1e6, _MOST_HEADER_MEGABYTES, "MB of headers"),
        ):
            if count > limit:
                raise InputError(
                    f"{self.path.name} has over {limit:,} {what}, which is the limit. Export its "
                    "EEG stream alone."
                )

    def _report_damage(self, position: int) -> None:
        if position not in self._damage and len(self._damage) < _DAMAGE_TOLD:
            self._damage.add(position)
            place = f" at byte {position}" if position >= 0 else ""
            log.warning("%s is cut off or damaged%s. Reading the rest.", self.path.name, place)


def _survey(stream: _Stream, place: int, content: bytes) -> None:
    """Count a chunk's samples, and time it by its first."""
    if not (count := chunks.sample_count(content)):
        return
    stream.samples += count
    stream.chunks = (stream.chunks[0] if stream.chunks else place, place)
    stamp = chunks.first_stamp(content)
    if stamp is None:
        stamp = stream.span[1] if stream.span else None
    elif stamp > _UNIX_MILLISECONDS:
        stamp /= 1000
    if stamp is not None:
        length = count / stream.declared if stream.declared > 0 else 0.0
        stream.span = (stream.span[0] if stream.span else stamp, stamp + length)


def _joined(streams: list[_Stream]) -> list[_Stream]:
    """The streams that continue no other, each with those that continue it."""
    firsts: list[_Stream] = []
    for stream in sorted(streams, key=lambda one: one.chunks or (0, 0)):
        if first := next((one for one in firsts if one.is_continued_by(stream)), None):
            first.sequels.append(stream)
        else:
            firsts.append(stream)
    return [one for one in streams if any(one is first for first in firsts)]


def _channel(node: ElementTree.Element, rate: float, kind: str, number_type: np.dtype) -> Channel:
    def text(name: str) -> str:
        return node.findtext(name, "").strip()

    limits = None
    if number_type.kind == "i" and number_type.itemsize < 8:
        limits = float(np.iinfo(number_type).min), float(np.iinfo(number_type).max)
    with suppress(ValueError):
        low, high = float(text("range_min")), float(text("range_max"))
        limits = (low, high) if math.isfinite(high - low) and low != high else limits
    return Channel(text("label") or text("name"), rate, text("unit"), limits, text("type") or kind)


class _Clock:
    """Fills in the stamps that were left out, and carries them across resets of the sender."""

    def __init__(self, rate: float, resets: Sequence[float], shift: float) -> None:
        self._step = 1 / rate if rate else 0.0
        self._resets = deque(resets)
        self._last: float | None = None
        self._shift = shift

    def mend(self, stamps: Samples) -> Samples:
        stamps = np.where(stamps > _UNIX_MILLISECONDS, stamps / 1000, stamps)
        stamps = filled_stamps(stamps, self._last, self._step)
        jumps = np.diff(stamps, prepend=stamps[0] if self._last is None else self._last)
        self._last = float(stamps[-1])
        stamps = stamps + self._shift
        for at in np.flatnonzero(np.abs(jumps) > _RESET_SECONDS):
            reset = self._resets[0] if self._resets else 0.0
            # A reset moves the stamps against the offset, and what remains is the time lost.
            if jumps[at] * reset < 0 and jumps[at] + reset > -_RESET_SECONDS:
                stamps[at:] += reset
                self._shift += self._resets.popleft()
        return stamps
