"""What a recording says of its night besides the signal: notes, and who slept."""

from streamstage.base.lights import bound_of
from streamstage.files.annotations import NOTE, SLEEPER
from streamstage.files.recordings import Recording
from streamstage.files.recordings.edf import EdfRecording
from streamstage.files.scorings.bids import entities
from streamstage.messages import format_time
from streamstage.report.recording import lights_notes
from streamstage.store.edits import MAX_NOTE, MAX_NOTES, MAX_SLEEPER, SLACK_HOURS
from streamstage.store.record import Note


def notes_in(recording: Recording, started: float, seconds: float) -> list[Note]:
    """Lights off and on, and of our own exports every note. The signal lasts `seconds`."""
    if isinstance(recording, EdfRecording) and recording.is_export:
        marks = [(onset, text) for onset, _, text in recording.annotations() if bound_of(text)]
        marks += recording.whole_texts(NOTE)
    else:
        marks = [(note.onset, note.text) for note in lights_notes(recording)]
    within = [mark for mark in sorted(marks) if 0 <= mark[0] <= seconds + SLACK_HOURS * 3600]
    return [
        Note(id=id, time=format_time(started + onset), onset=round(onset, 3), text=text[:MAX_NOTE])
        for id, (onset, text) in enumerate(within[:MAX_NOTES], 1)
    ]


def sleeper_in(recording: Recording) -> str | None:
    """The sleeper of one of our exports, or else the subject in a BIDS name."""
    name = entities(recording.path).get("sub", "")
    if isinstance(recording, EdfRecording) and recording.is_export:
        name = next((text for _, text in recording.whole_texts(SLEEPER)), name)
    return name[:MAX_SLEEPER] if name and name.isprintable() else None
