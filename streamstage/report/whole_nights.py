"""The nights of the trend: parts joined, and what is no whole night marked. See docs/report.md."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.report.statistics import EPOCH_MINUTES
from streamstage.report.trend import NightSleep, read_sleep
from streamstage.store.folder import SUFFIX
from streamstage.store.reader import StoredNight

TRIAL_MINUTES = 10
NAP_MINUTES = 180
MOST_HIDDEN = 0.25
"""The share of time in bed that may lack a stage, and of sleep that may lie outside the lights."""

_HOUR = 3600
_LONGEST_BREAK = 2 * _HOUR
_LONGEST_NIGHT = 16 * _HOUR
_NIGHT_HOURS = (21, 7)
"""A break that lies wholly between these hours may have any length."""
_NAP_HOURS = (9, 18)
_OVERLAP = 120
"""Seconds by which a device's drift can make one part seem to reach into the next."""


def whole_nights(data_dir: Path, stored: Sequence[NightSleep]) -> list[NightSleep]:
    """A line for each night that was slept, from all the lines of a folder, oldest first."""
    nights = [night for parts in _grouped(stored) for night in _joined(data_dir, parts)]
    order = {night.id: place for place, night in enumerate(stored)}
    nights.sort(key=lambda night: order[night.id])
    return [replace(night, left_out=_why_not(night)) for night in nights]


def marked(stored: Sequence[NightSleep], whole: Sequence[NightSleep]) -> list[NightSleep]:
    """The stored nights, each with the `parts` and `left_out` of the night that it belongs to."""
    homes = {id: night for night in whole for id in night.parts or [night.id]}
    return [replace(n, parts=homes[n.id].parts, left_out=homes[n.id].left_out) for n in stored]


def trend_of(nights: Sequence[NightSleep], weeks: float | None = None) -> list[NightSleep]:
    """Some whole nights, back from the last that counts. Simulated ones count only on their own."""
    if any(not (night.left_out or night.simulated) for night in nights):
        nights = [replace(n, left_out="simulated") if n.simulated else n for n in nights]
    counted = [night for night in nights if not night.left_out] or nights
    if weeks is None or not counted:
        return list(nights)
    since = max(night.started or 0 for night in counted) - weeks * 7 * 24 * _HOUR
    return [night for night in nights if night.started is None or night.started > since]


def _why_not(night: NightSleep) -> str | None:
    in_bed, slept = night.time_in_bed_minutes or 0, night.total_sleep_minutes or 0
    outside = night.sleep_outside_lights_minutes
    if night.error:
        return "unreadable"
    if _is_trial(night):
        return "trial"
    if outside > MOST_HIDDEN * (slept + outside):
        return "outside_lights"
    if (night.unstaged_minutes or 0) > MOST_HIDDEN * in_bed:
        return "unstaged"
    if not slept:
        return "no_sleep"
    by_day = _NAP_HOURS[0] <= _hour(night, night.bedtime or 0) < _NAP_HOURS[1]
    return "nap" if (slept if by_day else in_bed) < NAP_MINUTES else None


def _is_trial(night: NightSleep) -> bool:
    minutes = max(night.epochs * EPOCH_MINUTES, night.time_in_bed_minutes or 0)
    slept = night.total_sleep_minutes or night.sleep_outside_lights_minutes
    return minutes < (TRIAL_MINUTES if slept else NAP_MINUTES)


def _grouped(stored: Sequence[NightSleep]) -> list[list[NightSleep]]:
    """A trial is a part only where it has a lights note, or lies between two other parts."""
    groups = [[night] for night in stored if night.error]
    recent: list[list[NightSleep]] = []
    for night in sorted((n for n in stored if not n.error), key=_start):
        recent = [parts for parts in recent if _start(night) - _start(parts[0]) < _LONGEST_NIGHT]
        own = [parts for parts in recent if _same_sleeper(parts, night)]
        home = next((p for p in reversed(own) if _goes_on(p, night)), None)
        if home is None:
            groups.append([night])
            recent.append(groups[-1])
            continue
        for between in own[own.index(home) + 1 :]:
            if not _can_join(between[0]) and _start(between[0]) >= _end(home[-1]) - _OVERLAP:
                home.append(between.pop())
        home.append(night)
        recent = [parts for parts in recent if parts]
    return [parts for parts in groups if parts]


def _same_sleeper(parts: list[NightSleep], night: NightSleep) -> bool:
    """A sleeper who is named for one night is not carried over a break, so the bed must tell."""
    sleeper = next((part.sleeper for part in parts if part.sleeper), None)
    same = sleeper == night.sleeper if sleeper and night.sleeper else parts[-1].bed == night.bed
    return same and parts[0].simulated == night.simulated


def _can_join(night: NightSleep) -> bool:
    return bool(night.lights_off or night.lights_on) or not _is_trial(night)


def _goes_on(parts: list[NightSleep], night: NightSleep) -> bool:
    last = parts[-1]
    pause = _start(night) - _end(last)
    fits = pause >= -_OVERLAP and _end(night) - _start(parts[0]) <= _LONGEST_NIGHT
    if not (fits and _can_join(last) and _can_join(night)):
        return False
    if got_up := max(part.lights_on or 0 for part in parts):
        return _start(night) < got_up
    if night.lights_off and not any(part.lights_off for part in parts):
        return False
    evening, morning = _NIGHT_HOURS
    into_night = (_hour(last, _end(last)) - evening) % 24
    return pause <= _LONGEST_BREAK or into_night + pause / _HOUR <= (morning - evening) % 24


def _joined(data_dir: Path, parts: list[NightSleep]) -> list[NightSleep]:
    """The parts as they are, if one can no longer be read."""
    if len(parts) > 1:
        with contextlib.suppress(InputError), contextlib.ExitStack() as files:
            opened = [files.enter_context(StoredNight(data_dir / (p.id + SUFFIX))) for p in parts]
            return [replace(read_sleep(*opened), parts=tuple(part.id for part in parts))]
    return parts


def _start(night: NightSleep) -> float:
    return night.started or 0.0


def _end(night: NightSleep) -> float:
    return _start(night) + night.epochs * EPOCH_SECONDS


def _hour(night: NightSleep, unix: float) -> float:
    return (unix + night.utc_offset) / _HOUR % 24
