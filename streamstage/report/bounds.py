"""The notes that begin and end time in bed, and those that only seem to."""

from collections.abc import Sequence
from typing import NamedTuple

from streamstage.base.lights import LIGHTS_OFF, LIGHTS_ON, bound_of, mistaken_bound
from streamstage.store.record import Note

_IDLE = {
    LIGHTS_OFF: f"This note does not begin the time in bed, because an earlier {LIGHTS_OFF} does.",
    LIGHTS_ON: "This note does not end the time in bed, because the lights changed again later.",
}


class Bounds(NamedTuple):
    off: Note | None
    on: Note | None


def bounds_in(notes: Sequence[Note]) -> Bounds:
    """The first `Lights off`, and the last `Lights on` unless the lights went off again."""
    off = on = None
    for note in sorted(notes, key=lambda note: note.onset):
        if (bound := bound_of(note.text)) == LIGHTS_OFF:
            off, on = off or note, None
        elif bound == LIGHTS_ON:
            on = note
    return Bounds(off, on)


def idle_notes(notes: Sequence[Note]) -> dict[int, str]:
    """By a note's id, why it bounds nothing though it looks as if it did."""
    used = bounds_in(notes)
    remarks = {
        note.id: _IDLE[bound] if (bound := bound_of(note.text)) else mistaken_bound(note.text)
        for note in notes
        if note not in used
    }
    return {id: remark for id, remark in remarks.items() if remark}
