"""Which nights each sleeper has had a cue in, so that shams by nights come out even."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec


class CuedNight(msgspec.Struct, frozen=True):
    """A line of `cued-nights.jsonl`. A night runs from noon to noon."""

    cue: str
    bed: str
    evening: str
    sleeper: str
    started: int


class Turn(NamedTuple):
    """A night's place among those in which one sleeper has had one cue."""

    sleeper: str
    number: int


def count_night(
    nights: Iterable[CuedNight], cue: str, bed: str, started: float, sleeper: str | None
) -> tuple[Turn, CuedNight | None]:
    """A night's turn, and its line if `nights` lacks it. The bed stands for an unnamed sleeper."""
    evening = (datetime.fromtimestamp(started) - timedelta(hours=12)).date().isoformat()
    cued = [night for night in nights if night.cue == cue]
    known = [
        night
        for night in cued
        if (night.bed, night.evening) == (bed, evening)
        and (night.started == round(started) or sleeper in (None, night.sleeper))
    ]
    this = known[-1] if known else CuedNight(cue, bed, evening, sleeper or bed, round(started))
    earlier = {x.evening for x in cued if x.sleeper == this.sleeper and x.evening < evening}
    return Turn(this.sleeper, len(earlier)), None if known else this
