"""Which nights each sleeper has had a cue in, so that shams by nights come out even."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from streamstage.base.settings import find_name
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.draws import is_sham, is_sham_in_turn


class CuedNight(msgspec.Struct, frozen=True):
    """A line of `cued-nights.jsonl`. A night runs from noon to noon."""

    cue: str
    bed: str
    evening: str
    sleeper: str
    started: int
    place: int | None = None
    """The sleeper's, from 0 in the order of their first nights. None if they began without."""


class Turn(NamedTuple):
    """A night's place among those in which one sleeper has had one cue."""

    sleeper: str
    number: int
    place: int | None = None


def count_night(
    nights: Iterable[CuedNight], cue: str, bed: str, started: float, sleeper: str | None
) -> tuple[Turn, CuedNight | None]:
    """A night's turn, and its line if `nights` lacks it. The bed stands for an unnamed sleeper."""
    evening = evening_of(started)
    cued = [night for night in nights if night.cue == cue]
    known = [
        night
        for night in cued
        if (night.bed, night.evening) == (bed, evening)
        and (night.started == round(started) or sleeper in (None, night.sleeper))
    ]
    who = sleeper or bed
    place = next((night.place for night in cued if night.sleeper == who), free_place(cued))
    this = known[-1] if known else CuedNight(cue, bed, evening, who, round(started), place)
    earlier = {x.evening for x in cued if x.sleeper == this.sleeper and x.evening < evening}
    return Turn(this.sleeper, len(earlier), this.place), None if known else this


def evening_of(started: float) -> str:
    """The date of the noon before a Unix time."""
    return (datetime.fromtimestamp(started) - timedelta(hours=12)).date().isoformat()


def free_place(nights: Iterable[CuedNight]) -> int:
    """Of the next sleeper who begins, given one cue's nights."""
    return max((night.place + 1 for night in nights if night.place is not None), default=0)


def is_sham_night(cue: CueSettings, turn: Turn) -> bool:
    """By the user's own order, which repeats, or else by the sleeper's place."""
    block, orders = turn.number // cue.block, cue.sham_order or {}
    if listed := find_name(turn.sleeper, orders):
        return orders[listed][block % len(orders[listed])] == "sham"
    if turn.place is None:  # drawn alone by an older streamstage, and kept so
        return is_sham(cue.sham, block, f"{cue.seed}/{turn.sleeper}/{cue.name}")
    return is_sham_in_turn(cue.sham, block, turn.place, f"{cue.seed}/{cue.name}")


def lacks_order(cue: CueSettings, sleeper: str, nights: Iterable[CuedNight]) -> bool:
    """Whether the cue's own list leaves out a sleeper who has not begun a drawn order either."""
    if not cue.sham_order or find_name(sleeper, cue.sham_order):
        return False
    return not (cue.sham and any((x.cue, x.sleeper) == (cue.name, sleeper) for x in nights))
