"""What a stored night's export marks: stages, gaps, faults, gates, cues and notes."""

from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath

import numpy as np

from streamstage.base.lights import bound_of
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.annotations import (
    CLIPPED,
    GAP,
    NOTE,
    OF_CHANNEL,
    PIECE_SECONDS,
    SLEEPER,
    Annotation,
    stage_annotations,
)
from streamstage.messages import CueMessage
from streamstage.store.export_fields import header_text
from streamstage.store.export_signals import Spans, Survey
from streamstage.store.record import NightRecord

_STANDARD_NOTES = ("lights off", "lights on")


def night_annotations(
    record: NightRecord,
    labels: list[str],
    surveys: list[Survey],
    *,
    corrected: bool,
    width: int,
    standard: bool = False,
) -> list[Annotation]:
    """Of a record as a person may see it, in order. A text over `width` bytes comes in pieces."""
    rate = record.info.rate
    annotations = stage_annotations(record.hypnogram(corrected=corrected), standard=standard)
    annotations += _staging(record, corrected)
    annotations += _spans(GAP, labels, [survey.gaps for survey in surveys], rate)
    annotations += _spans(CLIPPED, labels, [survey.clipped for survey in surveys], rate)
    annotations += _spans("No contact", labels, [survey.detached for survey in surveys], rate)
    annotations += _leads_and_faults(record, width)
    for onset, prefix, text in _events(record, standard):
        annotations += _pieces(onset, prefix, text, width)
    return sorted(annotations, key=lambda annotation: annotation.onset)


def _staging(record: NightRecord, corrected: bool) -> Iterator[Annotation]:
    """Whose stages these are, and what the model had where a person looked."""
    used = record.corrections if corrected else {}
    if record.stages:
        # A moment late, so that the first annotation is a stage.
        yield Annotation(0.001, 0, "Staging: corrected" if used else "Staging: model")
    texts: list[list[str]] = [[] for _ in record.stages]
    for own, message in zip(texts, record.stages, strict=True):
        if stage := used.get(message.epoch):
            changed = f"Reviewed: was {message.stage or '?'}"
            own.append("Reviewed: confirmed" if stage == message.stage else changed)
    yield from _runs(texts)


def _events(record: NightRecord, standard: bool) -> Iterator[tuple[float, str, str]]:
    """The onset, prefix and text of what has no length."""
    if record.sleeper:  # the header holds only ASCII without spaces
        yield 0, SLEEPER, record.sleeper
    if record.blind:
        yield 0, "", "Blind: gates and cues are masked"
    for unblinding in record.unblindings:
        yield 0, "Unblinded: ", unblinding.time
    for gate in record.gates:
        if gate.reason != "start":
            state = "open" if gate.open else "sham" if gate.sham else "closed"
            yield gate.onset, f"Gate {state}: ", gate.name
    yield from _cues(record)
    for note in record.notes:
        text = (standard and bound_of(note.text)) or note.text
        # The prefix keeps a note from ever being read back as a stage or a gap.
        yield note.onset, "" if text.lower() in _STANDARD_NOTES else NOTE, text


def _cues(record: NightRecord) -> Iterator[tuple[float, str, str]]:
    if unknown := sum(cue.seq not in record.outcomes for cue in record.cues):
        yield 0, "Outcomes unknown: ", str(unknown)
    for cue in record.cues:
        yield record.true_onset(cue), f"Cue{_kind(cue)}: ", cue.name
        if cue.sound:
            volume = "" if cue.volume is None else f" at {cue.volume:.3g}"
            # This kind of path splits at both slashes.
            yield record.true_onset(cue), "Sound: ", PureWindowsPath(cue.sound).name + volume
    for cue in record.undelivered:
        yield record.true_onset(cue), f"Undelivered{_kind(cue)}: ", cue.name
        yield record.true_onset(cue), "Outcome: ", record.outcomes[cue.seq].outcome


def _kind(cue: CueMessage) -> str:
    return "" if cue.blind else " sham" if cue.sham else " real"


def _spans(text: str, labels: list[str], spans: list[Spans], rate: float) -> Iterator[Annotation]:
    """A span that not every signal has names its signal, in the way that MNE reads."""
    shared = set.intersection(*(set(map(tuple, own)) for own in spans))
    named = [(span, text) for span in sorted(shared)]
    for label, own in zip(labels, spans, strict=True):
        named += [(s, f"{text}{OF_CHANNEL}{label}") for s in map(tuple, own) if s not in shared]
    for (first, end), words in named:
        yield Annotation(first / rate, (end - first) / rate, words)


def _leads_and_faults(record: NightRecord, width: int) -> Iterator[Annotation]:
    """Each run of epochs with a fault, and with a lead if there were several."""
    stages, first = record.stages, record.info.channel
    texts = [[f"Fault: {fault}" for fault in message.faults] for message in stages]
    if any(message.lead not in (None, first) for message in stages):
        for own, message in zip(texts, stages, strict=True):
            own.append(f"Lead: {header_text(message.lead or first, width - 6)}")
    return _runs(texts)


def _runs(texts: Sequence[Sequence[str]]) -> Iterator[Annotation]:
    """One annotation for each run of epochs that have a text."""
    for text in sorted({text for own in texts for text in own}):
        edges = np.flatnonzero(np.diff([False, *(text in own for own in texts), False]))
        for start, end in (edges.reshape(-1, 2) * EPOCH_SECONDS).tolist():
            yield Annotation(start, end - start, text)


def _pieces(onset: float, prefix: str, text: str, width: int) -> list[Annotation]:
    """A text as annotations that follow each other closely."""
    pieces: list[Annotation] = []
    while text:
        part = text.encode()[: width - len(prefix)].decode(errors="ignore")
        pieces.append(Annotation(onset + len(pieces) * PIECE_SECONDS, 0, prefix + part))
        text = text[len(part) :]
    return pieces
