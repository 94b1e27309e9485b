"""The header of an EDF or BDF file, read as tolerantly as its meaning allows."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.files.archives import head_of

_FIXED_BYTES = 256
_LONGEST_HEADER = _FIXED_BYTES * 10_000
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefilter": 80,
    "samples": 8,
    "reserved": 32,
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_THREE_NUMBERS = re.compile(r"(\d\d?)\D+(\d\d?)\D+(\d\d?)")


@dataclass(frozen=True, slots=True)
class SignalHeader:
    """One signal: its place in a record and its scale."""

    label: str
    unit: str
    samples: int
    """Per record."""
    offset: int
    """Bytes from the start of a record."""
    digital: tuple[float, float]
    physical: tuple[float, float]
    fault: str
    """Why it has no usable scale, if so."""
    prefilter: str = ""

    @property
    def holds_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True, slots=True)
class Header:
    """The layout of a file, with the number of records that it really holds."""

    signals: tuple[SignalHeader, ...]
    width: int
    """Bytes per sample: 2 in EDF, 3 in BDF."""
    data_offset: int
    record_bytes: int
    record_seconds: Fraction
    records: int
    promised_records: int
    """0 where the header does not say."""
    discontinuous: bool
    start: datetime | None


def looks_like_edf(head: bytes) -> bool:
    """Whether a file's first bytes are those of EDF or BDF."""
    version, signals = head[:8], head[252:256].strip()
    is_edf = version == b"0       " and signals.isdigit() and b"\n" not in head[168:]
    return is_edf or version[1:] == b"BIOSEMI"


def decode_field(raw: bytes) -> str:
    """Text that should be ASCII or UTF-8, but is often in a code page, as one printable line."""
    raw = raw.replace(b"\x83\xcaV", b"uV")  # the micro sign of Shift-JIS
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def read_header(path: Path, size: int | None = None) -> Header:
    """Read the header and hold it against the file's size. Give that if the file is packed."""
    size = path.stat().st_size if size is None else size
    raw = head_of(path, _LONGEST_HEADER)
    try:
        header = _parse(path, raw, size)
    except InputError:
        if realigned := _padded_by_characters(path, raw, size):
            return realigned
        raise
    if (size - header.data_offset) % header.record_bytes:
        return _padded_by_characters(path, raw, size) or header
    return header


def _padded_by_characters(path: Path, raw: bytes, size: int) -> Header | None:
    """Some writers count a letter of UTF-8 as one byte, which pushes all that follows it along."""
    text = raw.decode(errors="surrogateescape")
    try:
        text = text[: _FIXED_BYTES * (1 + int(text[252:256]))]
        surplus = len(text.encode(errors="surrogateescape")) - len(text)
        narrow = text.replace("μ", "µ").encode("cp1252", "replace")
        header = _parse(path, narrow, size - surplus)
    except ValueError:
        return None
    if not surplus or (size - surplus - header.data_offset) % header.record_bytes:
        return None
    return replace(header, data_offset=header.data_offset + surplus)


def _parse(path: Path, raw: bytes, size: int) -> Header:
    fixed, described = raw[:_FIXED_BYTES], raw[_FIXED_BYTES:]
    if len(fixed) < _FIXED_BYTES:
        raise _damaged(path, f"it has only {size} bytes, less than a header")
    count = _whole_number(path, fixed[252:256], "number of signals")
    if len(described) < _FIXED_BYTES * count:
        raise _damaged(path, f"its header promises {count} signals, but is cut off")
    width = 3 if fixed[0] == 0xFF or fixed[1:8] == b"BIOSEMI" else 2
    signals = _signals(path, described, count, width)
    record_bytes = width * sum(signal.samples for signal in signals)
    if not record_bytes:
        raise _damaged(path, "its header describes no samples")
    offset = _data_offset(path, fixed, count, size, record_bytes)
    return Header(
        signals=signals,
        width=width,
        data_offset=offset,
        record_bytes=record_bytes,
        record_seconds=_record_seconds(path, fixed[244:252], signals),
        records=(size - offset) // record_bytes,
        promised_records=max(0, int(_number(fixed[236:244]) or 0)),
        discontinuous=fixed[192:236].strip().upper().startswith((b"EDF+D", b"BDF+D")),
        start=_start(decode_field(fixed[168:176]), decode_field(fixed[176:184])),
    )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path.name} is not a readable EDF or BDF file: {cause}. Export it again.")


def _number(raw: bytes) -> Fraction | None:
    text = decode_field(raw).replace(",", ".")
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def _whole_number(path: Path, raw: bytes, what: str) -> int:
    number = _number(raw)
    if number is None or number < 0 or number.denominator != 1 or number >= 10**8:
        raise _damaged(path, f'its {what} reads "{decode_field(raw)}"')
    return int(number)


def _signals(path: Path, described: bytes, count: int, width: int) -> tuple[SignalHeader, ...]:
    signals = []
    offset = 0
    for index in range(count):
        fields = {}
        at = 0
        for name, length in _SIGNAL_FIELDS.items():
            fields[name] = described[at + index * length : at + (index + 1) * length]
            at += count * length
        label = decode_field(fields["label"])
        samples = _whole_number(path, fields["samples"], f'number of samples for "{label}"')
        signals.append(_signal(label, fields, samples, offset))
        offset += samples * width
    return tuple(signals)


def _signal(label: str, fields: dict[str, bytes], samples: int, offset: int) -> SignalHeader:
    fault = "" if samples else "it has no samples"
    ranges = []
    for kind in ("digital", "physical"):
        raw = fields[f"{kind} minimum"], fields[f"{kind} maximum"]
        low, high = map(_number, raw)
        if low is None or high is None or low == high:
            fault = f'its {kind} range is "{decode_field(raw[0])}" to "{decode_field(raw[1])}"'
            ranges.append((math.nan, math.nan))
        else:
            ranges.append((float(low), float(high)))
    unit, prefilter = decode_field(fields["unit"]), decode_field(fields["prefilter"])
    return SignalHeader(label, unit, samples, offset, ranges[0], ranges[1], fault, prefilter)


def _data_offset(path: Path, fixed: bytes, count: int, size: int, record_bytes: int) -> int:
    expected = _FIXED_BYTES * (count + 1)
    declared = _number(fixed[184:192])
    if declared is None or declared <= expected or (size - expected) % record_bytes == 0:
        return expected
    if declared <= size and (size - declared) % record_bytes == 0:
        return int(declared)
    cause = f"its header claims {declared} bytes, but {count} signals need {expected}"
    raise _damaged(path, cause)


def _record_seconds(path: Path, raw: bytes, signals: tuple[SignalHeader, ...]) -> Fraction:
    seconds = _number(raw)
    if all(signal.holds_annotations for signal in signals):
        return seconds or Fraction(0)
    if seconds is None or seconds <= 0:
        raise _damaged(path, f'its record duration reads "{decode_field(raw)}", so it has no rate')
    return seconds


def _start(date: str, time: str) -> datetime | None:
    day, clock = _THREE_NUMBERS.fullmatch(date), _THREE_NUMBERS.fullmatch(time)
    if not day or not clock:
        return None
    year = int(day[3]) + (1900 if int(day[3]) >= 85 else 2000)
    try:
        return datetime(year, int(day[2]), int(day[1]), int(clock[1]), int(clock[2]), int(clock[3]))
    except ValueError:
        return None
