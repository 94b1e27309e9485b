"""What a change believed, so that it replaces nothing that its author has not seen."""

import msgspec
from msgspec import UNSET, UnsetType

from streamstage.base.errors import InputError
from streamstage.store.journal import Standing
from streamstage.store.record import ChangeNote, Correct, Edit, NightRecord, RemoveNote, SetSleeper

_UNCHANGED = "so nothing was changed."


class Outdated(InputError):
    """What a change believed is no longer so."""


class SeenNote(msgspec.Struct, frozen=True):
    """A note as somebody saw it."""

    text: str
    onset: float


class Belief(msgspec.Struct, frozen=True, kw_only=True):
    """What the author of a change had before them. What is left unset is not checked."""

    night: str | UnsetType | None = UNSET
    """The night that the bed showed, or None if it showed none."""
    was: str | SeenNote | UnsetType | None = UNSET
    """What the change replaces: an epoch's reviewed stage, a note, or the sleeper's id."""

    def check_night(self, night: str | None) -> None:
        """Refuse the change unless it was meant for this night of a bed."""
        if self.night is not UNSET and self.night != night:
            cause = "That night has already ended" if self.night else "A night has just begun"
            raise Outdated(f"{cause}, {_UNCHANGED}")

    def check_sleeper(self, sleeper: str | None) -> None:
        """Refuse to replace an id that the author has not seen."""
        if self.was is not UNSET and self.was != sleeper:
            done = f"been set to {sleeper}" if sleeper else "been taken away"
            raise Outdated(f"The sleeper's id has meanwhile {done}, {_UNCHANGED}")

    def check_edit(self, edit: Edit, now: Standing | NightRecord) -> None:
        """Refuse an edit of something that no longer stands as its author saw it."""
        if self.was is UNSET:
            return
        if isinstance(edit, SetSleeper):
            self.check_sleeper(now.sleeper)
        elif isinstance(edit, Correct) and self.was != (stage := now.corrections.get(edit.epoch)):
            done = f"been reviewed as {stage}" if stage else "had its review cleared"
            raise Outdated(f"Epoch {edit.epoch} has meanwhile {done}, {_UNCHANGED}")
        elif isinstance(edit, ChangeNote | RemoveNote):
            note = next((note for note in now.notes if note.id == edit.id), None)
            if note is None or self.was != SeenNote(note.text, note.onset):
                done = "changed" if note else "removed"
                raise Outdated(f"Note {edit.id} has meanwhile been {done}, {_UNCHANGED}")


NO_BELIEF = Belief()
