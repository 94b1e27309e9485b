"""Keeping a night in memory and on disk, whatever the disk does."""

import contextlib
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import msgspec

from streamstage.base.errors import InputError
from streamstage.messages import CueMessage, GateMessage, OutcomeMessage, StageMessage, format_time
from streamstage.store.folder import SUFFIX, file_stamp, is_taken, set_aside
from streamstage.store.journal import Journal, LoggedEdit
from streamstage.store.protocol import Protocol
from streamstage.store.reader import StoredNight, is_damage, make_record
from streamstage.store.record import NightInfo, NightRecord, Note
from streamstage.store.rows import GateRow, Progress, StageRow, Transaction
from streamstage.store.writer import NightFile, create_night, stage_columns

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0

_Numbered = TypeVar("_Numbered", GateMessage, CueMessage, OutcomeMessage, Protocol)


@dataclass(frozen=True, slots=True)
class NightSoFar:
    """All of a night but its samples, as far as it has been written or tried. For any thread."""

    info: NightInfo
    stages: tuple[tuple[str, bytes], ...] = ()
    """Each message and spectrum as they are stored, which takes the least memory."""
    gates: tuple[GateMessage, ...] = ()
    cues: tuple[CueMessage, ...] = ()
    journal: Journal = field(default_factory=Journal)
    outcomes: tuple[OutcomeMessage, ...] = ()
    protocols: tuple[Protocol, ...] = ()

    @property
    def last_stage(self) -> StageMessage | None:
        """The latest stage message."""
        return msgspec.json.decode(self.stages[-1][0], type=StageMessage) if self.stages else None

    def record(self, since: int = 0) -> NightRecord:
        """The night from epoch `since` on."""
        rest = self.gates, self.cues, self.outcomes, self.protocols
        record = make_record(self.info, self.stages[since:], *rest)
        return self.journal.laid_on(replace(record, skipped=len(self.stages) - len(record.stages)))

    def with_rows(self, rows: Transaction) -> "NightSoFar":
        """With what is new in rows that may have waited since the last time."""
        if not (rows.stages or rows.gates or rows.cues or rows.outcomes or rows.protocols):
            return self
        epochs = len(self.stages)
        return NightSoFar(
            self.info,
            self.stages + tuple(stage_columns(x) for x in rows.stages if x.message.epoch >= epochs),
            _with_later(self.gates, (gate for gate, change in rows.gates if change)),
            _with_later(self.cues, rows.cues),
            self.journal,
            _with_later(self.outcomes, rows.outcomes),
            _with_later(self.protocols, rows.protocols),
        )


def _with_later(known: tuple[_Numbered, ...], rows: Iterable[_Numbered]) -> tuple[_Numbered, ...]:
    last = known[-1].seq if known else -1
    return known + tuple(row for row in rows if row.seq > last)


class Recorder:
    """Never raises because of the disk. Rows wait in memory while it fails, and `error` says why.

    Past `backlog` bytes the oldest waiting samples are dropped. It is for one thread.
    """

    def __init__(
        self,
        folder: Path,
        info: NightInfo,
        *,
        backlog: int,
        claim: Callable[[], None],
        stored: NightRecord | None = None,
    ) -> None:
        self.info = info
        self.path = folder / f"{info.id}{SUFFIX}"
        self.error: str | None = None
        self._backlog, self._claim = backlog, claim
        self._file: NightFile | None = None
        self._created = stored is not None
        self._waiting, self._waiting_bytes = Transaction(), 0
        self._retry_at = 0.0
        self._written = Journal.leading_to(stored, _now()) if stored else Journal()
        self._unwritten = Journal()
        self._ended = False
        """Whether the night is over and wholly on disk."""
        self._stamp: object = None
        self._flushed = False
        known = _as_rows(stored) if stored else Transaction()
        self.so_far = NightSoFar(info, journal=self._written).with_rows(known)

    @property
    def name_taken(self) -> bool:
        """Whether another night has had this one's name."""
        return not self._created and is_taken(self.path)

    @property
    def deleted(self) -> bool:
        """Whether somebody removed the night after it ended. It is not written again then."""
        return self._ended and not os.path.exists(self.path) and os.path.isdir(self.path.parent)

    def add(self, rows: Transaction) -> None:
        """Queue rows for the next `flush`."""
        self._waiting.extend(rows)
        for note in rows.notes:
            self.add_note(note)
        if rows.edits:
            self._unwritten += Journal(edits=tuple(LoggedEdit(_now(), edit) for edit in rows.edits))
        self._waiting_bytes += rows.size

    def add_note(self, note: Note) -> Note:
        """Give a note its id, and queue it for the next `flush`."""
        self.catch_up()  # so that the id is not one that another writer has just given
        id = max(self._written.next_id, self._unwritten.next_id)
        note = msgspec.structs.replace(note, id=id)
        self._unwritten += Journal(notes=(note,))
        return note

    def catch_up(self) -> None:
        """Have `so_far` show the notes and edits of other writers, as of this moment."""
        if self._file:
            with contextlib.suppress(sqlite3.Error, ValueError):
                self._written = self._file.journal()
            self._show(self._written + self._unwritten.after(self._written))
        elif self._ended:
            self._look_for_edits()

    def flush(self, progress: Progress, *, retry: bool = False) -> None:
        """Write what waits. After a failure the disk is left alone for a while, unless `retry`."""
        rows, self._flushed = self._waiting, True
        if self.deleted:
            self.close()
        elif retry or time.monotonic() >= self._retry_at:
            self._try_to_write(progress)
        self.so_far = self.so_far.with_rows(rows)  # only now may a query see it
        self._show(self._written + self._unwritten.after(self._written))
        if self._waiting_bytes > self._backlog:
            self._waiting_bytes -= rows.shed(self._waiting_bytes - self._backlog)

    def refresh(self) -> None:
        """Notice the edits of others, unless a flush has done so since the last call."""
        if not (self._flushed or self.error):
            self._look_for_edits()
        self._flushed = False

    def close(self) -> None:
        """Close the file. What still waits can be flushed later."""
        if self._file:
            self._file.close()
        self._file = None

    def _show(self, journal: Journal) -> None:
        if journal is not self.so_far.journal:
            self.so_far = replace(self.so_far, journal=journal)

    def _look_for_edits(self) -> None:
        """No flush comes to a night that is silent or over, and it may stay on show all day."""
        if (stamp := file_stamp(self.path)) != self._stamp:
            with contextlib.suppress(InputError, OSError), StoredNight(self.path) as night:
                self._written, self._stamp = night.journal(), stamp
                self._show(self._written)

    def _try_to_write(self, progress: Progress) -> None:
        try:
            self._written = self._open(progress).write(self._waiting, self._unwritten, progress)
        except (OSError, sqlite3.Error, InputError, msgspec.DecodeError) as error:
            self._ended = False
            self._fail(error)
        else:
            if self.error:
                log.info("%s: recording works again", self.info.bed)
            self.error, self._waiting, self._unwritten = None, Transaction(), Journal()
            self._ended = progress.ended
            self._waiting_bytes = 0

    def _open(self, progress: Progress) -> NightFile:
        if self._file and not self._file.in_place():
            self._file = self._file.put_back()
            log.warning("%s: %s was removed, and has been written again", self.info.bed, self.path)
        if self._file is None:
            self._claim()
            if not (self._created and self.path.exists()):
                create_night(self.path, self.info, progress, self._written)
                if self._created:
                    self._requeue()
                self._created = True
            self._file = NightFile(self.path, self.info)
        return self._file

    def _requeue(self) -> None:
        """Queue all that memory holds of a night whose file is gone. Its samples are not there."""
        waiting = self._waiting
        known = _as_rows(self.so_far.with_rows(waiting).record())
        waiting.stages, waiting.cues = known.stages, known.cues
        waiting.outcomes, waiting.protocols = known.outcomes, known.protocols
        waiting.gates = known.gates + waiting.gates

    def _fail(self, error: Exception) -> None:
        self._retry_at = time.monotonic() + RETRY_SECONDS
        cause = getattr(error, "strerror", None) or str(error)
        if self._file is None or self._file.in_place():
            self.close()
        if is_damage(error) and os.path.exists(self.path):
            try:
                cause += f"; it is now {set_aside(self.path).name}"
            except OSError as refusal:
                cause += f"; it cannot be set aside: {refusal.strerror}"
        message = f"{self.path} cannot be written: {cause}"
        if message != self.error:
            log.error("%s: %s. Staging goes on, and recording will resume.", self.info.bed, message)
        self.error = message


def _as_rows(record: NightRecord) -> Transaction:
    return Transaction(
        stages=[StageRow(*row) for row in zip(record.stages, record.spectra, strict=True)],
        gates=[GateRow(message, True) for message in record.gates],
        cues=list(record.cues),
        outcomes=sorted(record.outcomes.values(), key=lambda outcome: outcome.seq),
        protocols=list(record.protocols),
    )


def _now() -> str:
    return format_time(time.time())
