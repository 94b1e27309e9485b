"""What people added to a night: its notes as first written, and a log of edits that only grows."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import msgspec

from streamstage.messages import format_time, parse_time
from streamstage.store.record import (
    ChangeNote,
    Correct,
    Edit,
    NightRecord,
    Note,
    RemoveNote,
    SetSleeper,
    Unblind,
)

_decode_edit = msgspec.json.Decoder(Edit).decode


class LoggedEdit(NamedTuple):
    time: str
    edit: Edit


@dataclass
class Standing:
    """What holds after all edits."""

    notes: list[Note] = field(default_factory=list)
    corrections: dict[int, str] = field(default_factory=dict)
    sleeper: str | None = None
    unblindings: list[Unblind] = field(default_factory=list)


@dataclass(frozen=True)
class Journal:
    """Notes and edits, each in the order of their writing."""

    notes: tuple[Note, ...] = ()
    edits: tuple[LoggedEdit, ...] = ()

    @classmethod
    def read(cls, db: sqlite3.Connection, *, has_edits: bool = True) -> Self:
        """From a night's file."""
        notes = db.execute("SELECT rowid, time, onset, text FROM notes ORDER BY rowid")
        edits = db.execute("SELECT time, edit FROM edits ORDER BY seq") if has_edits else []
        return cls(
            tuple(Note(id=id, time=time, onset=at, text=text) for id, time, at, text in notes),
            tuple(LoggedEdit(time, _decode_edit(edit)) for time, edit in edits),
        )

    @classmethod
    def leading_to(cls, record: NightRecord, time: str) -> Self:
        """The shortest journal after which a night stands as this record has it."""
        edits: list[Edit] = [Correct(epoch=e, stage=s) for e, s in record.corrections.items()]
        edits += [SetSleeper(sleeper=record.sleeper)] if record.sleeper else []
        edits += record.unblindings
        return cls(tuple(record.notes), tuple(LoggedEdit(time, edit) for edit in edits))

    def __bool__(self) -> bool:
        return bool(self.notes or self.edits)

    def __add__(self, later: "Journal") -> "Journal":
        return Journal(self.notes + later.notes, self.edits + later.edits) if later else self

    @property
    def next_id(self) -> int:
        """Of a further note. That of a removed note is never given again."""
        return max((note.id for note in self.notes), default=0) + 1

    def after(self, stored: "Journal") -> "Journal":
        """What `stored` lacks of this, with new ids for notes whose own another writer took."""
        if not self:
            return self
        there, ids = {note.id: note for note in stored.notes}, {}
        notes = [note for note in self.notes if there.get(note.id) != note]
        if any(note.id in there for note in notes):
            ids = {note.id: id for id, note in enumerate(notes, stored.next_id)}
        # A commit that reported failure may have been kept all the same.
        edits = () if stored.edits[-len(self.edits) :] == self.edits else self.edits
        return Journal(
            tuple(msgspec.structs.replace(note, id=ids.get(note.id, note.id)) for note in notes),
            tuple(LoggedEdit(time, _renumbered(edit, ids)) for time, edit in edits),
        )

    def write(self, db: sqlite3.Connection) -> None:
        """Add to a night's file, in the caller's transaction."""
        db.executemany(
            "INSERT INTO notes (rowid, time, onset, text) VALUES (?, ?, ?, ?)",
            [(note.id, note.time, note.onset, note.text) for note in self.notes],
        )
        db.executemany(
            "INSERT INTO edits (time, edit) VALUES (?, ?)",
            [(time, msgspec.json.encode(edit).decode()) for time, edit in self.edits],
        )

    @cached_property
    def standing(self) -> Standing:
        """With the notes in the order of their onsets."""
        edits = [edit for _, edit in self.edits]
        stages = {edit.epoch: edit.stage for edit in edits if isinstance(edit, Correct)}
        sleepers = [edit.sleeper for edit in edits if isinstance(edit, SetSleeper)]
        return Standing(
            _edited(self.notes, edits),
            {epoch: stage for epoch, stage in sorted(stages.items()) if stage},
            sleepers[-1] if sleepers else None,
            [edit for edit in edits if isinstance(edit, Unblind)],
        )

    def laid_on(self, record: NightRecord) -> NightRecord:
        """The record with the notes, corrections, sleeper and unblindings of this journal."""
        now = self.standing
        return replace(
            record,
            notes=list(now.notes),
            corrections=dict(now.corrections),
            sleeper=now.sleeper,
            unblindings=list(now.unblindings),
        )


def _renumbered(edit: Edit, ids: dict[int, int]) -> Edit:
    if isinstance(edit, ChangeNote | RemoveNote) and edit.id in ids:
        return msgspec.structs.replace(edit, id=ids[edit.id])
    return edit


def _edited(first: Iterable[Note], edits: Iterable[Edit]) -> list[Note]:
    notes = {note.id: note for note in first}
    for edit in edits:
        if isinstance(edit, RemoveNote):
            notes.pop(edit.id, None)
        elif isinstance(edit, ChangeNote) and (note := notes.get(edit.id)):
            onset = note.onset if edit.onset is None else edit.onset
            time = edit.time or format_time(round(parse_time(note.time) + onset - note.onset, 3))
            notes[edit.id] = Note(id=note.id, time=time, onset=onset, text=edit.text or note.text)
    return sorted(notes.values(), key=lambda note: (note.onset, note.id))
