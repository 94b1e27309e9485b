"""The rules for what a person may do to a night, and doing it to one on disk."""

import contextlib
import getpass
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.messages import format_time, parse_time
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.store.beliefs import NO_BELIEF, Belief
from streamstage.store.folder import COMPANIONS, bed_of, companion, is_claimed, night_path
from streamstage.store.journal import Journal, LoggedEdit
from streamstage.store.reader import DamagedNight, StoredNight, list_nights, named_night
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
from streamstage.store.rows import FORMAT_VERSION
from streamstage.store.writer import connect_to_write

MAX_NOTE = 500
MAX_NOTES = 1000
MAX_SLEEPER = 64
SLACK_HOURS = 12
"""For so long after its signal a night takes notes, since a headband may die before Lights on."""

_WAIT_SECONDS = 10.0
_FILE_SOURCE_SECONDS = 10


def checked_note(record: NightRecord, text: str, onset: float) -> Note:
    """The note, still without an id, that a night gets for a text at a signal time."""
    text, onset = _plain(text, MAX_NOTE, "A note"), _within(record, onset)
    if len(record.notes) >= MAX_NOTES:
        raise InputError(f"This night has {MAX_NOTES:,} notes, which is the most it can hold.")
    return Note(time=format_time(record.time_at(onset)), onset=onset, text=text)


def onset_meant(record: NightRecord, onset: float | None, time: str | None) -> float:
    """The signal time that is given, or else that of a time in ISO 8601."""
    if onset is not None:
        return onset
    try:
        onset = record.onset_at(parse_time(time or ""))
    except (ValueError, OverflowError, OSError):
        raise InputError("A note needs an onset, or a time such as 2026-12-19T22:10:00Z.") from None
    return 0.0 if -60 < onset < 0 else onset  # the minute in the night's name means its start


def checked_sleeper(sleeper: str | None) -> str | None:
    """A sleeper's id as it is stored. An empty one is none."""
    return _plain(sleeper, MAX_SLEEPER, "A sleeper's id") if sleeper and sleeper.strip() else None


def checked_edit(record: NightRecord, edit: Edit) -> Edit:
    """The edit as it is stored, if this night allows it."""
    if isinstance(edit, ChangeNote | RemoveNote) and all(n.id != edit.id for n in record.notes):
        ids = ", ".join(str(note.id) for note in record.notes[:20]) or "none"
        raise InputError(f"The night {record.info.id} has no note {edit.id}. Its notes: {ids}.")
    if isinstance(edit, ChangeNote):
        return _checked_change(record, edit)
    if isinstance(edit, SetSleeper):
        return SetSleeper(sleeper=checked_sleeper(edit.sleeper))
    if isinstance(edit, Correct):
        _check_correction(record, edit)
    if isinstance(edit, Unblind):
        if not (record.blind or record.unblindings):
            raise InputError(f"The night {record.info.id} is not blind, so nothing is hidden.")
        return replace(edit, by=_plain(edit.by, MAX_NOTE, "The name of who unblinds"))
    return edit


def night_to_change(data_dir: Path, name: str, *, newest: bool = False) -> Path:
    """The night that `named_night` finds, unless `latest` leaves it open which is meant.

    It does where another bed has had signal since that night began. With `newest` it also does
    where it passes over a night of the same bed that has just begun.
    """
    path = named_night(data_dir, name)
    if name == "latest":
        nights = {night.path: night for night in list_nights(data_dir)}
        own = nights.pop(path)
        for other in reversed(nights.values()):
            beside = other.bed != own.bed and other.heard > (own.started or own.heard)
            if beside or (newest and other.heard > own.heard):
                raise InputError(f'"latest" could mean {own.id} or {other.id}. Give the name.')
    return path


def apply_edit(path: Path, edit: Edit, belief: Belief = NO_BELIEF) -> None:
    """Change a night on disk, also while a daemon writes it."""
    record = _editable(path)
    belief.check_edit(edit, record)
    edit = checked_edit(record, edit)
    with _writing(path) as db:
        belief.check_edit(edit, Journal.read(db).standing)  # now that nobody else can write
        Journal(edits=(LoggedEdit(format_time(time.time()), edit),)).write(db)


def add_note(path: Path, text: str, onset: float) -> Note:
    """Give a night on disk a note, also while a daemon writes it."""
    note = checked_note(_editable(path), text, onset)
    with _writing(path) as db:
        (id,) = db.execute("SELECT coalesce(max(rowid), 0) + 1 FROM notes").fetchone()
        Journal(notes=(note := replace(note, id=id),)).write(db)
    return note


def unblind(path: Path, how: str) -> bool:
    """Record that this computer's user unblinds a night, if it is blind. Returns whether it was."""
    with StoredNight(path) as night:
        if not night.record().blind:
            return False
    apply_edit(path, Unblind(time=format_time(time.time()), by=asker(how)))
    return True


def asker(how: str) -> str:
    """This computer's user, as an unblinding names them."""
    try:
        return f"{getpass.getuser()}, with {how}"
    except (KeyError, OSError):
        return f"a user without a name, with {how}"


def deletable(data_dir: Path, id: str) -> Path:
    """The file of a night that no daemon is recording."""
    path = night_path(data_dir, id)
    with contextlib.suppress(DamagedNight), StoredNight(path) as night:
        if _is_being_recorded(night):
            raise InputError(
                f"The night {path.stem} is being recorded. End it first, with "
                f'"streamstage nights --end {night.info.bed}" or on the page.'
            )
    return path


def delete_night(data_dir: Path, id: str) -> None:
    """Remove a night for good, unless a daemon is recording it."""
    path = deletable(data_dir, id)
    try:
        for ending in ("", *COMPANIONS):
            companion(path, ending).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be deleted: {error.strerror}. Check its folder's permissions."
        ) from error


def _is_being_recorded(night: StoredNight) -> bool:
    progress, path = night.progress, night.path
    if progress.ended:
        return False
    age = time.time() - progress.written
    if progress.live:
        return age < LONGEST_GAP + 60 and is_claimed(path.parent, bed_of(path))
    # A daemon that plays a file takes no lock.
    return age < _FILE_SOURCE_SECONDS and night.has_log


def _editable(path: Path) -> NightRecord:
    with StoredNight(path) as night:
        if night.version < FORMAT_VERSION and _is_being_recorded(night):
            raise InputError(
                f"An older streamstage is recording the night {night.info.id}. "
                "Change it once it has ended."
            )
        return night.record()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with contextlib.closing(connect_to_write(path, _WAIT_SECONDS)) as db:
            # The slow sync comes after the commit, when a daemon no longer waits for the lock.
            db.execute("PRAGMA synchronous = NORMAL")
            with db:
                db.execute("BEGIN IMMEDIATE")
                yield db
            with contextlib.suppress(sqlite3.Error):
                db.execute("PRAGMA wal_checkpoint(PASSIVE)")
    except sqlite3.Error as error:
        raise InputError(
            f"{path} cannot be changed: {error}. Check its permissions and its disk."
        ) from error


def _plain(text: str, most: int, what: str) -> str:
    text = " ".join(text.split())
    if not 0 < len(text) <= most or any(c < " " or "\ud800" <= c <= "\udfff" for c in text):
        raise InputError(f"{what} must be 1 to {most} characters of plain text.")
    return text


def _within(record: NightRecord, onset: float) -> float:
    if not 0 <= onset <= (record.epochs + 1) * EPOCH_SECONDS + SLACK_HOURS * 3600:
        began = time.strftime(
            "%Y-%m-%d %H:%M:%S", time.gmtime(record.info.started + record.info.utc_offset)
        )
        raise InputError(
            f"That time lies outside the night {record.info.id}. Choose one from its start, "
            f"{began}, to {SLACK_HOURS} hours after its signal ends."
        )
    return round(float(onset), 3)


def _checked_change(record: NightRecord, edit: ChangeNote) -> ChangeNote:
    if (edit.text, edit.onset, edit.time) == (None, None, None):
        raise InputError("Nothing would change. Give the note another text or another time.")
    text = None if edit.text is None else _plain(edit.text, MAX_NOTE, "A note")
    if edit.onset is None and edit.time is None:
        return ChangeNote(id=edit.id, text=text)
    onset = _within(record, onset_meant(record, edit.onset, edit.time))
    return ChangeNote(id=edit.id, text=text, onset=onset, time=format_time(record.time_at(onset)))


def _check_correction(record: NightRecord, edit: Correct) -> None:
    info = record.info
    if not 0 <= edit.epoch < record.epochs:
        raise InputError(
            f"The night {info.id} has no epoch {edit.epoch}. It has {record.epochs}, from 0 on."
        )
    if edit.stage is not None and edit.stage not in info.classes:
        raise InputError(f"The stages of the night {info.id} are: {', '.join(info.classes)}.")
