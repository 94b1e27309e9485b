"""The report's part that sets a night beside earlier ones, and beside what is typical."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple
from xml.etree.ElementTree import Element

from streamstage.report.markup import Row, table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.statistics import SleepStatistics
from streamstage.report.trend import NightSleep
from streamstage.report.whole_nights import MOST_HIDDEN, NAP_MINUTES
from streamstage.report.wording import NOTHING, duration, percent

TYPICAL_SHARES = {"N3": (0, 23), "REM": (12, 28)}
"""Percent of sleep, from `python -m benchmarks.morning typical`."""

_Figures = SleepStatistics | NightSleep
_SOURCES = (
    "A figure outside the typical range is not a diagnosis. Healthy people differ widely, sleep "
    "gets shorter and lighter with age, and one night says little. The typical time asleep is "
    "what the US National Sleep Foundation recommends (Hirshkowitz and others, Sleep Health, "
    "2015). The share of time asleep and the time to fall asleep are its signs of good sleep "
    "(news release of January 2017). The ranges for deep sleep and REM cover the middle 80 % of "
    "153 scored nights of healthy adults, young to very old, in the Sleep-EDF database (Kemp and "
    "others, 2000)."
)


class _Measure(NamedTuple):
    name: str
    of: Callable[[_Figures], float | None]
    text: Callable[[float | None], str]
    typical: str = NOTHING


def _share(name: str, typical: str, *stages: str) -> _Measure:
    def of(night: _Figures) -> float | None:
        minutes = [night.stage_minutes[one] for one in stages if one in night.stage_minutes]
        slept = night.total_sleep_minutes
        return 100 * sum(minutes) / slept if minutes and slept else None

    return _Measure(name, of, percent, "{} to {} %".format(*TYPICAL_SHARES[typical]))


_MEASURES = (
    _Measure("Time asleep", lambda n: n.total_sleep_minutes, duration, "7 to 9 h"),
    _Measure("Share of time asleep", lambda n: n.efficiency_percent, percent, "85 % or more"),
    _Measure("Time to fall asleep", lambda n: n.sleep_latency_minutes, duration, "30 min or less"),
    _Measure("Awake after falling asleep", lambda n: n.wake_after_onset_minutes, duration),
    _share("Deep sleep, of all sleep", "N3", "N3", "DEEP", "S3", "S4"),
    _share("REM, of all sleep", "REM", "REM"),
)


def comparison(night: ReportedNight) -> Element | None:
    """Only of a whole night, since a nap or a fragment would look like a bad one."""
    joined = night.whole if night.whole and night.whole.parts else None
    own: _Figures = joined or night.statistics
    if not _is_whole(night):
        return tag(
            "p",
            "This night is not compared with other nights or with typical figures. It is too "
            "short for that, or too little of its sleep could be counted.",
            class_="methods",
        )
    rows: list[Row] = []
    for name, of, text, typical in _MEASURES:
        before = [value for value in map(of, night.earlier) if value is not None]
        usual = [text(median(before) if before else None)] if night.earlier else []
        if of(own) is not None:
            rows.append([name, text(of(own)), *usual, typical])
    heads = ["In comparison", "The whole night" if joined else "This night"]
    heads += [*["Earlier nights"] * bool(night.earlier), "Typical of adults"]
    aside = tag("p", _earlier(night), _SOURCES, class_="aside")
    return tag("section", table(heads, rows), aside, class_="wide")


def _is_whole(night: ReportedNight) -> bool:
    s = night.statistics
    if night.whole and (night.whole.parts or not night.scoring):
        return not night.whole.left_out
    known = s.unstaged_minutes <= MOST_HIDDEN * s.time_in_bed_minutes
    return known and s.total_sleep_minutes > 0 and s.time_in_bed_minutes >= NAP_MINUTES


def _earlier(night: ReportedNight) -> str:
    if not night.whole:
        return ""
    sleeper, count = night.whole.sleeper, len(night.earlier)
    whose = f"of the sleeper {sleeper}" if sleeper else f"on {night.bed} without a sleeper's id"
    if count < 2:
        return f"There is {'one' if count else 'no'} earlier whole night {whose}. "
    return f'"Earlier nights" is the middle value (median) of the last {count} nights {whose}. '
