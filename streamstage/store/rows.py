"""A night's file format: its tables, and their rows as Python sees them. See docs/nights.md."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.channels import Channel
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.montage import Montage
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage, StageMessage
from streamstage.signal.timing.mark import Mark
from streamstage.store.protocol import Protocol
from streamstage.store.record import Edit, Note

FORMAT_VERSION = 4
APPLICATION_ID = int.from_bytes(b"stst")

LONG_NIGHT_HOURS = 12
"""A disk should have room for so many."""

_MONTAGES = "CREATE TABLE montages (position INTEGER PRIMARY KEY, montage TEXT NOT NULL)"
_SINCE_3 = (
    "CREATE TABLE cues (seq INTEGER PRIMARY KEY, message TEXT NOT NULL)",
    "CREATE TABLE edits (seq INTEGER PRIMARY KEY, time TEXT NOT NULL, edit TEXT NOT NULL)",
    "CREATE TABLE hypnogram (stages BLOB NOT NULL)",
    "INSERT INTO hypnogram VALUES (x'')",
)
_SINCE_4 = (
    "CREATE TABLE outcomes (seq INTEGER PRIMARY KEY, message TEXT NOT NULL)",
    "CREATE TABLE protocols (seq INTEGER PRIMARY KEY, protocol TEXT NOT NULL)",
)
SCHEMA = f"""
CREATE TABLE night (info TEXT NOT NULL, progress TEXT NOT NULL);
CREATE TABLE samples (
    position INTEGER PRIMARY KEY, count INTEGER NOT NULL, time REAL NOT NULL,
    detached INTEGER NOT NULL, data BLOB NOT NULL
);
{_MONTAGES};
CREATE TABLE gaps (position INTEGER PRIMARY KEY, count INTEGER NOT NULL);
CREATE TABLE stages (epoch INTEGER PRIMARY KEY, message TEXT NOT NULL, spectrum BLOB NOT NULL);
CREATE TABLE gates (seq INTEGER PRIMARY KEY, change INTEGER NOT NULL, message TEXT NOT NULL);
CREATE TABLE notes (time TEXT NOT NULL, onset REAL NOT NULL, text TEXT NOT NULL);
{";".join(_SINCE_3 + _SINCE_4)};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
"""
UPGRADES = {
    1: (
        "ALTER TABLE samples RENAME COLUMN contact TO detached",
        "UPDATE samples SET detached = NOT detached",
        _MONTAGES,  # samples before a night's first montage are its lead alone, as all were
    ),
    2: _SINCE_3,
    3: _SINCE_4,
}
"""What leads from each version to the next."""

PAGE_BYTES = 1024
"""Small, since rows of half a second would leave much of a larger page empty."""

_ROWS_PER_HOUR = 7200
_ROW_OVERHEAD = 100
_OTHER_BYTES_PER_HOUR = 100_000
_ROW_BYTES = 400  # what Python needs for a waiting row besides its samples


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where a night stands, rewritten with every transaction."""

    heard: float = 0.0
    """Unix time at which samples last arrived."""
    written: float = 0.0
    """Unix time of this record."""
    ended: bool = False
    live: bool = True
    """False for a file source, whose night no daemon continues."""
    mark: Mark = Mark()
    counters: dict[str, int] = {}
    """The next `seq` of previews, gates, cues, outcomes and status."""
    in_use: bool = False
    """Whether a daemon may have published more than `counters` say. False after a clean stop."""
    back_offs: dict[str, float] = {}
    """By cue, the signal time of the last arousal that turned it down."""


class SampleRow(NamedTuple):
    """Samples by channels from `position` on, the first of them taken at Unix time `time`."""

    position: int
    samples: Samples
    time: float
    detached: int
    montage: Montage

    @property
    def end(self) -> int:
        """The position after the last sample."""
        return self.position + len(self.samples)

    @property
    def size(self) -> int:
        """Bytes of memory."""
        return self.samples.nbytes + _ROW_BYTES


class StageRow(NamedTuple):
    message: StageMessage
    spectrum: NDArray[np.float16]


class GateRow(NamedTuple):
    message: GateMessage
    change: bool
    """False for the renewal of a lease."""


@dataclass(slots=True)
class Transaction:
    """Rows that are written together or not at all."""

    samples: list[SampleRow] = field(default_factory=list)
    stages: list[StageRow] = field(default_factory=list)
    gates: list[GateRow] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    cues: list[CueMessage] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)
    outcomes: list[OutcomeMessage] = field(default_factory=list)
    protocols: list[Protocol] = field(default_factory=list)

    def extend(self, later: "Transaction") -> None:
        """Add the rows that follow these, but for notes and edits, which go into a `Journal`."""
        self.samples += later.samples
        self.stages += later.stages
        self.gates += later.gates
        self.cues += later.cues
        self.outcomes += later.outcomes
        self.protocols += later.protocols

    @property
    def size(self) -> int:
        """Bytes of memory that `shed` could free."""
        return sum(row.size for row in self.samples)

    def shed(self, excess: int) -> int:
        """Drop the oldest samples, and the renewals of leases. Returns the bytes freed."""
        freed = count = 0
        while freed < excess and count < len(self.samples):
            freed, count = freed + self.samples[count].size, count + 1
        del self.samples[:count]
        self.gates = [row for row in self.gates if row.change]
        return freed


def joined_rows(rows: Iterable[SampleRow], enough: float) -> Iterator[SampleRow]:
    """Join neighbours up to `enough` samples, since a headband's dozen are not worth a row each."""
    group: list[SampleRow] = []
    for row in itertools.chain(rows, [None]):
        if group and (
            row is None
            or (row.position, row.detached) != (group[-1].end, group[-1].detached)
            or row.montage != group[-1].montage
            or row.position - group[0].position >= enough
        ):
            first, *later = group
            parts = [one.samples for one in group]
            yield first._replace(samples=np.concatenate(parts)) if later else first
            group = []
        if row is not None:
            group.append(row)


def pack_samples(samples: Samples) -> bytes:
    """Little-endian float32 where that loses nothing, else float64."""
    with np.errstate(over="ignore"):
        narrow = samples.astype("<f4")
    whole = samples.astype("<f8", copy=False).tobytes()
    exact = narrow.astype("<f8").tobytes() == whole or np.array_equal(narrow, samples, True)
    return narrow.tobytes() if exact else whole


def unpack_samples(data: bytes, count: int, channels: int) -> Samples:
    """The inverse of `pack_samples`."""
    size = count * channels
    values = np.frombuffer(data, "<f4" if len(data) == 4 * size else "<f8", size)
    return values.astype(np.float64).reshape(count, channels)


def bytes_per_hour(samples: Samples, rate: float) -> float:
    """About how much a night's file grows by, on samples like these."""
    count = 3600 * rate / _ROWS_PER_HOUR
    row = count * len(pack_samples(samples)) / len(samples) + _ROW_OVERHEAD
    if row < PAGE_BYTES:  # SQLite splits only a row that is larger than a page
        row = PAGE_BYTES / (PAGE_BYTES // row)
    return _ROWS_PER_HOUR * row + _OTHER_BYTES_PER_HOUR


class _StageAlone(msgspec.Struct):
    stage: str | None


class _ProbabilitiesAlone(msgspec.Struct):
    probabilities: dict[str, float] | None


_decode_stage = msgspec.json.Decoder(_StageAlone).decode
_decode_probabilities = msgspec.json.Decoder(_ProbabilitiesAlone).decode


def stages_in(db: sqlite3.Connection) -> list[str | None]:
    """Each epoch's stage, from its message. The table `hypnogram` spares a list this work."""
    messages = db.execute("SELECT message FROM stages ORDER BY epoch")
    return [_decode_stage(message).stage for (message,) in messages]


def probabilities_in(db: sqlite3.Connection) -> list[dict[str, float] | None]:
    """Each epoch's, from its message."""
    messages = db.execute("SELECT message FROM stages ORDER BY epoch")
    return [_decode_probabilities(message).probabilities for (message,) in messages]


def pack_hypnogram(stages: Iterable[str | None], classes: Sequence[str]) -> bytes:
    """A byte per epoch: 0 without a stage, else the place of its class, from 1."""
    return bytes(map([None, *classes].index, stages))


def unpack_hypnogram(codes: bytes, classes: Sequence[str]) -> list[str | None]:
    """The inverse of `pack_hypnogram`."""
    names = [None, *classes]
    return [names[code] for code in codes]


class _StoredChannel(msgspec.Struct, omit_defaults=True):
    label: str
    unit: str
    limits: tuple[float, float] | None
    front_end: FrontEnd | None = None
    reference: str = ""


class _StoredMontage(msgspec.Struct, omit_defaults=True):
    channels: list[_StoredChannel]
    leads: tuple[tuple[int, ...], ...]
    batching: float = 0.0


def pack_montage(montage: Montage) -> str:
    """A montage as JSON."""
    channels = [
        _StoredChannel(
            one.label,
            one.unit,
            _finite(one.limits),
            None if one.front_end == UNKNOWN else one.front_end,
            one.reference,
        )
        for one in montage.channels
    ]
    return msgspec.json.encode(_StoredMontage(channels, montage.wiring, montage.batching)).decode()


def _finite(limits: tuple[float, float] | None) -> tuple[float, float] | None:
    """JSON has no infinity."""
    return limits if limits and np.isfinite(limits).all() else None


def unpack_montage(text: str, rate: float) -> Montage:
    """The inverse of `pack_montage`."""
    stored = msgspec.json.decode(text, type=_StoredMontage)
    channels = tuple(
        Channel(
            one.label,
            rate,
            one.unit,
            one.limits,
            front_end=one.front_end or UNKNOWN,
            reference=one.reference,
        )
        for one in stored.channels
    )
    columns = set(range(len(channels)))
    if not stored.leads or not all(0 < len(w) <= 2 and set(w) <= columns for w in stored.leads):
        raise ValueError("a lead has no channel")
    return Montage(channels, stored.leads, batching=stored.batching)
