"""How the report opens: the night in two sentences, and its four main figures."""

from xml.etree.ElementTree import Element

from streamstage.report.markup import tag
from streamstage.report.night import ReportedNight
from streamstage.report.statistics import SleepStatistics, lights_cut_sleep
from streamstage.report.trust_section import error_in_words
from streamstage.report.wording import duration, percent

LONG_UNSETTLED = 30
"""Minutes from sleep onset to persistent sleep that are worth telling."""


def opening(night: ReportedNight) -> str:
    """Two sentences, which claim no more than is known."""
    s = night.statistics
    who = "The simulated sleeper" if night.simulated else "You"
    in_bed, slept = duration(s.time_in_bed_minutes), duration(s.total_sleep_minutes)
    about = "" if night.scoring else "about "
    if lights_cut_sleep(s.sleep_outside_lights_minutes, s.total_sleep_minutes):
        return (
            f"{who} slept {about}{slept} between Lights off and Lights on. Another "
            f"{duration(s.sleep_outside_lights_minutes)} of sleep came before or after that, so "
            "one of those two notes may have the wrong time."
        )
    if s.efficiency_percent is None:
        return "Nothing is known about sleep in this night. No part of the time in bed has a stage."
    if s.is_incomplete:
        return (
            f"{who} spent {in_bed} in bed, but for {duration(s.unstaged_minutes)} of that it is "
            f"not known whether there was sleep. The rest holds "
            f"{about + slept + ' of' if s.total_sleep_minutes else 'no'} sleep."
        )
    if not s.total_sleep_minutes:
        return f"{who} spent {in_bed} in bed. No part of that looks like sleep."
    if night.whole and night.whole.parts:
        return (
            f"{who} slept {about}{slept} in this part of the night. The whole night holds "
            f"{about}{duration(night.whole.total_sleep_minutes)} of sleep."
        )
    span = "that were recorded" if s.lights_off is s.lights_on is None else "in bed"
    return f"{who} slept {about}{slept} of the {in_bed} {span}. {_course(s, about)}"


def headline(night: ReportedNight) -> Element:
    """Each figure with what it means, and with its usual error where that is known."""
    s = night.statistics
    slept = duration(None if s.efficiency_percent is None else s.total_sleep_minutes)
    figures = {
        "total_sleep_minutes": ("Total sleep", slept, "All stages but wake"),
        "efficiency_percent": ("Efficiency", percent(s.efficiency_percent), "Share of time asleep"),
        "sleep_latency_minutes": (
            "Sleep latency",
            duration(s.sleep_latency_minutes),
            "Time to fall asleep",
        ),
        "wake_after_onset_minutes": (
            "Wake after onset",
            duration(s.wake_after_onset_minutes),
            "Awake after falling asleep",
        ),
    }
    errors = night.errors if not s.is_incomplete and s.total_sleep_minutes else {}
    tiles = []
    for key, (name, value, meaning) in figures.items():
        usual = error_in_words(key, errors[key]) if key in errors else None
        asides = (tag("dd", text, class_="aside") for text in (meaning, usual) if text)
        tiles.append(tag("div", tag("dt", name), tag("dd", value), *asides))
    return tag("dl", *tiles, class_="headline")


def _course(s: SleepStatistics, about: str) -> str:
    latency, steady = s.sleep_latency_minutes or 0, s.persistent_sleep_latency_minutes
    began = f"Falling asleep took {about}{duration(latency)}" if latency else "Sleep began at once"
    if s.unstaged_before_sleep_minutes and s.unstaged_before_sleep_minutes > latency / 2:
        began = f"The first sleep was found after {duration(latency)}"
    if steady and steady - latency >= LONG_UNSETTLED:
        began += f", sleep became steady after {duration(steady)}"
    if not s.wake_after_onset_minutes:
        return f"{began}, and no time awake was found after that."
    awake = duration(s.wake_after_onset_minutes)
    return f"{began}, and the time awake after first falling asleep came to {about}{awake}."
