"""A night as the page's scripts get it: the report's JSON, and under `page` what it lacks."""

from typing import Any

import msgspec

from streamstage.report.as_json import to_json
from streamstage.report.night import night_of_record
from streamstage.store.record import NightRecord


def night_json(record: NightRecord, name: str, *, since: int = 0) -> bytes:
    """The night that routes know by `name`, with its epochs from `since` on. Blind stays blind."""
    shown = record.shown()
    report = to_json(night_of_record(shown), since=since)
    page = {
        "id": name,
        "sleeper": shown.sleeper,
        "blind": record.blind,
        "unblindings": shown.unblindings,
        "notes": shown.notes,
        "corrections": shown.corrections,
        "cues": _by_name(shown),
    }
    fields = msgspec.json.decode(report, type=dict[str, msgspec.Raw])
    return msgspec.json.encode(fields | {"page": page})


def _by_name(record: NightRecord) -> list[dict[str, Any]]:
    """Onsets alone, since a night has thousands of cues and a viewer asks every few seconds."""
    groups: dict[str, dict[str, Any]] = {}
    missed = {cue.seq for cue in record.undelivered}
    for cue in sorted((*record.cues, *record.undelivered), key=lambda cue: cue.seq):
        empty = {"name": cue.name, "onsets": [], "shams": [], "undelivered": 0}
        group = groups.setdefault(cue.name, empty)
        if cue.seq in missed:
            group["undelivered"] += 1
        else:
            group["shams" if cue.sham else "onsets"].append(round(cue.onset, 3))
        group["last"] = {"time": cue.time, "sound": cue.sound, "volume": cue.volume}
    return list(groups.values())
