"""Reading stored nights, also while they are being written."""

import bisect
import contextlib
import logging
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from streamstage.base.blocks import Samples, Signal
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage, single
from streamstage.base.rates import exact_rate
from streamstage.features.spectrum import FREQUENCIES
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage, StageMessage
from streamstage.store.folder import (
    SUFFIX,
    bed_of,
    companion,
    default_data_dir,
    night_files,
    night_path,
)
from streamstage.store.journal import Journal
from streamstage.store.protocol import Protocol
from streamstage.store.record import NightInfo, NightRecord
from streamstage.store.rows import (
    APPLICATION_ID,
    FORMAT_VERSION,
    Progress,
    SampleRow,
    probabilities_in,
    stages_in,
    unpack_hypnogram,
    unpack_montage,
    unpack_samples,
)
from streamstage.store.uri import sqlite_uri

__all__ = ["NightSummary", "StoredNight", "default_data_dir", "list_nights", "open_night"]

log = logging.getLogger(__name__)

Row = TypeVar("Row")


class DamagedNight(InputError):
    """The file's content is broken, as opposed to out of reach or of a later format."""


@dataclass(frozen=True)
class NightSummary:
    """A line in the list of nights. One that cannot be read has an `error`."""

    id: str
    bed: str
    path: Path
    started: float | None = None
    epochs: int = 0
    ended: bool = False
    heard: float = 0.0
    simulated: bool = False
    error: str | None = None


class Excerpt(NamedTuple):
    """Samples by channels as they came, NaN where they are missing, and what the columns hold."""

    samples: Samples
    montage: Montage


class StoredNight:
    """One night as it was when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reading():
            self.has_log = _has_log(path)
            """As it has while a daemon writes it, and after one was killed."""
            self._db = _connect(path, self.has_log)
        try:
            with self._reading():
                self.version = self._check_format()
                info, progress = self._db.execute("SELECT info, progress FROM night").fetchone()
                self.info = msgspec.json.decode(info, type=NightInfo)
                self.progress = msgspec.json.decode(progress, type=Progress)
                self._montages = self._read_montages()
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._db.close()

    @property
    def epochs(self) -> int:
        """The number of epochs."""
        return self._value("SELECT coalesce(max(epoch) + 1, 0) FROM stages")

    @property
    def montages(self) -> list[Montage]:
        """The channels that the night has had, in order. They change only across a break."""
        return list(self._montages.values())

    @property
    def length(self) -> int:
        """The number of samples, missing ones included."""
        return self._value(
            "SELECT coalesce((SELECT position + count FROM samples ORDER BY position DESC), 0)"
        )

    def record(self, since: int = 0) -> NightRecord:
        """The stages and spectra from epoch `since` on, with all else but the samples."""
        with self._reading():
            stages = self._db.execute(
                "SELECT message, spectrum FROM stages WHERE epoch >= ? ORDER BY epoch",
                (min(since, 1 << 62),),
            ).fetchall()
            record = make_record(
                self.info,
                stages,
                self._rows(GateMessage, "message FROM gates WHERE change", since_version=1),
                self._rows(CueMessage, "message FROM cues", since_version=3),
                self._rows(OutcomeMessage, "message FROM outcomes", since_version=4),
                self.protocols(),
            )
            return self.journal().laid_on(replace(record, skipped=self.epochs - len(stages)))

    def protocols(self) -> list[Protocol]:
        """The first, and each that replaced it."""
        return self._rows(Protocol, "protocol FROM protocols", since_version=4)

    def journal(self) -> Journal:
        """The notes as they were first written, and every edit."""
        with self._reading():
            return Journal.read(self._db, has_edits=self.version > 2)

    def hypnogram(self) -> list[str | None]:
        """The model's stages alone, much sooner than `record` gives them."""
        with self._reading():
            if self.version < 3:
                return stages_in(self._db)
            return unpack_hypnogram(self._value("SELECT stages FROM hypnogram"), self.info.classes)

    def probabilities(self) -> list[dict[str, float] | None]:
        """Of each epoch, sooner than `record` gives them."""
        with self._reading():
            return probabilities_in(self._db)

    def position(self, seconds: float) -> int:
        """Of the first sample at or after a signal time, as epochs are cut."""
        return math.ceil(Fraction(seconds) * exact_rate(self.info.rate))

    def samples(self, start_seconds: float, end_seconds: float) -> Excerpt:
        """A stretch of signal time, which may reach beyond the night, in its last montage."""
        first, end = self.position(start_seconds), self.position(end_seconds)
        rows = list(self.sample_rows(first, end))
        montage = rows[-1].montage if rows else self._montage_at(first)
        samples = np.full((max(0, end - first), len(montage.channels)), np.nan)
        for row in rows:
            low, high = max(first, row.position), min(end, row.end)
            part = row.samples[low - row.position : high - row.position]
            samples[low - first : high - first] = montage.adopt(part, 0, row.montage)[0]
        return Excerpt(samples, montage)

    def sample_rows(self, first: int = 0, end: int = 1 << 62) -> Iterator[SampleRow]:
        """The raw rows that hold these positions, in order. What lies between two is missing."""
        detached = "NOT contact" if self.version == 1 else "detached"
        query = f"""
            SELECT position, count, time, {detached}, data FROM samples
            WHERE position >= (SELECT coalesce(max(position), 0) FROM samples WHERE position <= :a)
            AND position < :b AND position + count > :a AND :a < :b ORDER BY position"""
        with self._reading():
            for position, count, time, bits, data in self._db.execute(
                query, {"a": first, "b": end}
            ):
                montage = self._montage_at(position)
                samples = unpack_samples(data, count, len(montage.channels))
                yield SampleRow(position, samples, time, bits, montage)

    def _montage_at(self, position: int) -> Montage:
        return self.montages[max(0, bisect.bisect(list(self._montages), position) - 1)]

    def verify(self) -> None:
        """Raise `DamagedNight` unless SQLite finds the whole file in order."""
        if (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])

    def _rows(self, kind: type[Row], source: str, *, since_version: int) -> list[Row]:
        if self.version < since_version:
            return []
        with self._reading():
            texts = self._db.execute(f"SELECT {source} ORDER BY seq")
            return [msgspec.json.decode(text, type=kind) for (text,) in texts]

    def _value(self, query: str) -> Any:
        with self._reading():
            return self._db.execute(query).fetchone()[0]

    def _read_montages(self) -> dict[int, Montage]:
        info = self.info
        montages = {0: single(Signal(info.channel, info.rate, info.unit, info.limits))}
        if self.version > 1:
            rows = self._db.execute("SELECT position, montage FROM montages ORDER BY position")
            montages |= {position: unpack_montage(text, info.rate) for position, text in rows}
        return montages

    def _check_format(self) -> int:
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise self._damaged("it is not a streamstage night")
        if (version := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this streamstage reads up to "
                f"{FORMAT_VERSION}. Upgrade streamstage."
            )
        return version

    def _damaged(self, cause: object) -> DamagedNight:
        return DamagedNight(
            f'{self.path} is damaged: {cause}. Restore it from a backup, or try the ".recover" '
            "command of sqlite3 on a copy."
        )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except sqlite3.Error as error:
            if is_damage(error):
                raise self._damaged(error) from error
            raise InputError(
                f"{self.path} cannot be read: {error}. Check its permissions and its disk."
            ) from error
        except (ValueError, TypeError, IndexError, msgspec.DecodeError) as error:
            raise self._damaged(error) from error


def is_damage(error: BaseException) -> bool:
    """Whether the file's content is to blame rather than the disk."""
    if isinstance(error, msgspec.DecodeError):
        return True
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def make_record(
    info: NightInfo,
    stages: Sequence[tuple[str, bytes]],
    gates: Sequence[GateMessage],
    cues: Sequence[CueMessage],
    outcomes: Sequence[OutcomeMessage],
    protocols: Sequence[Protocol],
) -> NightRecord:
    """A record from stage messages and spectra as they are stored, still without its journal."""
    messages = [msgspec.json.decode(message, type=StageMessage) for message, _ in stages]
    spectra = np.frombuffer(b"".join(spectrum for _, spectrum in stages), "<f2")
    spectra = spectra.reshape(len(stages), FREQUENCIES.size)
    record = NightRecord(info, messages, spectra, [], list(gates), list(cues))
    return replace(record, outcomes={one.cue: one for one in outcomes}, protocols=list(protocols))


def list_nights(data_dir: Path) -> list[NightSummary]:
    """The nights in a folder, oldest first."""
    summaries = []
    for path in night_files(Path(data_dir)):
        try:
            with StoredNight(path) as night:
                summary = NightSummary(
                    path.stem,
                    night.info.bed,
                    path,
                    started=night.info.started,
                    epochs=night.epochs,
                    ended=night.progress.ended,
                    heard=night.progress.heard,
                    simulated=night.info.simulated,
                )
        except InputError as error:
            summary = NightSummary(path.stem, bed_of(path), path, error=str(error))
        summaries.append(summary)
    return summaries


def open_night(data_dir: Path, name: str) -> StoredNight:
    """Open a night by its id. `latest` is the one with a stage whose signal arrived last."""
    return StoredNight(_in_folder(data_dir, name))


def named_night(data_dir: Path, name: str) -> Path:
    """The file of a night by its id, `latest`, or its path. Never for a remote caller."""
    if name.endswith(SUFFIX) and Path(name).is_file():
        return Path(name)
    if name.endswith(SUFFIX) and len(Path(name).parts) > 1:
        raise InputError(f"There is no file {name}. Check the path.")
    return _in_folder(data_dir, name)


def _in_folder(data_dir: Path, name: str) -> Path:
    if name == "latest" and (nights := list_nights(data_dir)):
        return _latest(nights).path
    return night_path(data_dir, name)


def _latest(nights: list[NightSummary]) -> NightSummary:
    """A damaged night still counts, so that `latest` never quietly means the one before it."""
    nights = sorted(nights, key=lambda one: one.path.stat().st_mtime if one.error else one.heard)
    chosen = next((one for one in reversed(nights) if one.error or _has_stage(one)), nights[-1])
    for night in nights[nights.index(chosen) + 1 :]:
        if night.epochs:
            log.warning('%s has no epoch with a stage, so "latest" is %s.', night.id, chosen.id)
    return chosen


def _has_stage(summary: NightSummary) -> bool:
    with StoredNight(summary.path) as night:
        return any(night.hypnogram())


def _has_log(path: Path) -> bool:
    try:
        return companion(path, "-wal").stat().st_size > 0
    except FileNotFoundError:
        return False


def _connect(path: Path, logged: bool) -> sqlite3.Connection:
    """Open a snapshot without changing the file or leaving files beside it."""
    uri = sqlite_uri(path.resolve())
    modes = ["mode=ro", "mode=ro&readonly_shm=1"] if logged else ["mode=rw", "immutable=1"]
    while True:
        db = sqlite3.connect(f"{uri}?{modes.pop(0)}", uri=True, isolation_level=None)
        try:
            db.executescript("PRAGMA query_only = ON; BEGIN; SELECT 1 FROM sqlite_master;")
        except sqlite3.Error:
            db.close()
            if not modes:  # the second mode is for a disk that is full or read-only
                raise
        else:
            return db
