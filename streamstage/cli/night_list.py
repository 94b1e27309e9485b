"""The list of stored nights, as a table and as JSON."""

import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamstage.base.stages import EPOCH_SECONDS
from streamstage.cli.printable import printable
from streamstage.messages import format_time
from streamstage.report.trend import NightSleep
from streamstage.store.folder import SUFFIX

_RUNNING_SECONDS = 10
_HEADS = ("night", "epochs", "length", "state", "sleep", "efficiency", "latency", "sleeper", "")
_TO_THE_LEFT = ("night", "state", "sleeper", "")
_TIMES = ("started", "bedtime", "lights_off", "lights_on")
_LEFT_OUT = {"trial": "a trial", "nap": "a nap"}
_CAVEATS = {
    "outside_lights": "its lights notes leave out {} of sleep",
    "unstaged": "{} without a stage",
}


def table(nights: Sequence[NightSleep]) -> str:
    """A line for each night, under a line of heads."""
    rows = [_HEADS, *map(_cells, nights)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if head in _TO_THE_LEFT else cell.rjust(width)
            for head, cell, width in zip(_HEADS, row, widths, strict=True)
        ).rstrip()
        for row in rows
    ]
    errors = ["", *(f": {night.error}" if night.error else "" for night in nights)]
    return "\n".join(printable(line + error) for line, error in zip(lines, errors, strict=True))


def entry(night: NightSleep, folder: Path) -> dict[str, object]:
    """A night in the JSON list."""
    fields = msgspec.structs.asdict(night)
    times = {name: fields[name] and format_time(fields[name]) for name in _TIMES}
    del fields["id"], fields["heard"], fields["ended"]
    path = folder / f"{night.id}{SUFFIX}"
    return {"night": night.id, "state": _state(night), "path": str(path), **fields, **times}


def _state(night: NightSleep) -> str:
    if night.error:
        return "unreadable"
    if night.ended:
        return "ended"
    return "running" if time.time() - night.heard < _RUNNING_SECONDS else "stopped"


def _cells(night: NightSleep) -> tuple[str, ...]:
    state = _state(night) + ", simulated" * night.simulated
    first = (night.id, str(night.epochs), _hours(night.epochs * EPOCH_SECONDS / 60), state)
    if night.error:
        return (*first, *[""] * (len(_HEADS) - len(first)))
    efficiency = "-" if night.efficiency_percent is None else f"{night.efficiency_percent:.0f}%"
    sleep, latency = _hours(night.total_sleep_minutes), _hours(night.sleep_latency_minutes)
    return (*first, sleep, efficiency, latency, night.sleeper or "-", _remarks(night))


def _remarks(night: NightSleep) -> str:
    caveats = night.caveats().items()
    remarks = [_CAVEATS[cause].format(_hours(max(minutes, 1))) for cause, minutes in caveats]
    if night.parts:
        remarks.append(f"part {night.parts.index(night.id) + 1} of {len(night.parts)} of a night")
    if night.left_out and _state(night) != "running":
        remarks.append(_LEFT_OUT.get(night.left_out, "not in the trend"))
    if night.corrected_epochs:
        remarks.append("with corrections")
    return "; ".join(remarks)


def _hours(minutes: float | None) -> str:
    return "-" if minutes is None else "{}:{:02}".format(*divmod(int(minutes), 60))
