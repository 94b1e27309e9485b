"""The tables and descriptions that go beside one night's signals."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from streamstage.base.front_end import Basis, FrontEnd
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.base.units import MICROVOLTS
from streamstage.files.annotations import CLIPPED, GAP, OF_CHANNEL, Annotation, stage_text
from streamstage.store.export import Export
from streamstage.store.record import NightRecord
from streamstage.study.bids.channels import Described
from streamstage.study.bids.texts import NO_VALUE, Row

TASK = "sleep"

_ANY_LENGTH = 1 << 20
_FILTERS = {"high_pass": "HighPass", "low_pass": "LowPass"}
_CERTAIN: tuple[Basis, ...] = ("declared", "stated", "known")


def recording_sidecar(export: Export, described: Sequence[Described]) -> dict[str, Any]:
    """The content of `_eeg.json`."""
    counts = Counter(one.type for one in described)
    references = {one.reference for one in described if one.type == "EEG" and not one.derived}
    shared = references.pop() if len(references) == 1 else "As the table of channels says"
    return {
        "TaskName": TASK,
        "TaskDescription": "Sleep, staged from one lead of EEG in epochs of 30 s.",
        "SamplingFrequency": export.rate,
        "RecordingDuration": export.duration,
        "RecordingType": "continuous",
        "EEGReference": shared or NO_VALUE,
        "PowerLineFrequency": NO_VALUE,
        "SoftwareFilters": NO_VALUE,
        "HardwareFilters": _filters(described[0].front_end) or NO_VALUE,
    } | {f"{kind}ChannelCount": counts[kind] for kind in ("EEG", "EOG", "ECG", "EMG", "MISC")}


def _filters(front_end: FrontEnd) -> dict[str, dict[str, Any]]:
    return {
        title: {
            "Type": "Butterworth",
            "CutoffFrequency": getattr(front_end, name),
            "Order": getattr(front_end, f"{name}_order"),
            "Basis": getattr(front_end, f"{name}_basis"),
        }
        for name, title in _FILTERS.items()
        if getattr(front_end, name)
    }


def channel_rows(export: Export, described: Sequence[Described]) -> list[Row]:
    """Those of `_channels.tsv`. It cannot express doubt, so a supposed filter is left out."""
    return [
        {
            "name": one.label,
            "type": one.type,
            "units": "µV" if one.unit == MICROVOLTS else one.unit,
            "low_cutoff": one.front_end.only(*_CERTAIN).high_pass or None,
            "high_cutoff": one.front_end.only(*_CERTAIN).low_pass or None,
            "sampling_frequency": export.rate,
            "reference": one.reference,
            "description": _description(one, staged=not column),
        }
        for column, one in enumerate(described)
    ]


def _description(one: Described, *, staged: bool) -> str:
    remarks = {
        "The lead that was staged.": staged,
        "Computed from the other channels.": one.derived,
        "It falls when the front of the scalp goes positive.": (
            staged and one.front_end.only(*_CERTAIN).inverted
        ),
        "Its unit is not known.": not one.unit,
    }
    return " ".join(remark for remark, holds in remarks.items() if holds)


def event_rows(export: Export, record: NightRecord, *, corrected: bool) -> list[Row]:
    """Those of `_events.tsv`: one for each epoch, and the export's other annotations."""
    empty: Row = dict.fromkeys(("channel", "quality", *record.info.classes))
    events: list[tuple[Annotation, Row]] = []
    for message, stage in zip(record.stages, record.hypnogram(corrected=corrected), strict=True):
        text = stage_text(stage, standard=True)
        mark = Annotation(message.epoch * EPOCH_SECONDS, EPOCH_SECONDS, text)
        events.append((mark, {"quality": message.quality, **(message.probabilities or {})}))
    stages = {mark.text for mark, _ in events}
    events += [_marked(mark) for mark in export.annotations(_ANY_LENGTH) if mark.text not in stages]
    return [
        _timed(mark, export.duration) | empty | rest
        for mark, rest in sorted(events, key=lambda event: event[0].onset)
    ]


def _marked(mark: Annotation) -> tuple[Annotation, Row]:
    """MNE leaves out of its analyses what is marked with a word that begins with BAD."""
    text, _, channel = mark.text.partition(OF_CHANNEL) if mark.duration else (mark.text, "", "")
    bad = {GAP: "BAD_GAP" if channel else "BAD_ACQ_SKIP", CLIPPED: "BAD_CLIPPED"}
    return mark._replace(text=bad.get(text, text)), {"channel": channel}


def _timed(mark: Annotation, length: float) -> Row:
    onset, end = (round(min(at, length), 6) for at in (mark.onset, mark.onset + mark.duration))
    return {"onset": onset, "duration": round(end - onset, 6), "trial_type": mark.text}


def events_sidecar(record: NightRecord) -> dict[str, Any]:
    """The content of `_events.json`."""
    descriptions = {
        "trial_type": 'A stage, such as "Sleep stage N2", for each epoch of 30 s; "Sleep stage ?" '
        "where the signal allowed none. The stages are a model's, except where an event that "
        'begins with "Reviewed" says that a person confirmed or changed them. The other events '
        "are cues, gates, notes and faults of the signal. The README lists them.",
        "channel": "The one signal that the event concerns, if it does not concern all.",
        "quality": "Of the epoch's signal: good, noisy, flat, railed, gap or no_contact.",
    } | {name: f"The probability that the model gave to {name}." for name in record.info.classes}
    return {name: {"Description": text} for name, text in descriptions.items()}
