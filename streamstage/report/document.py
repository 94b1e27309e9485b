"""The report as one HTML file that holds no script and loads nothing."""

import hashlib
from base64 import b64encode
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from streamstage.base.stages import WAKE
from streamstage.report.cue_sections import cue_sections
from streamstage.report.figures import charts
from streamstage.report.front_end_notes import front_end_sentences, front_end_warnings
from streamstage.report.markup import Row, table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.protocol_section import protocol_section
from streamstage.report.statistics import MUCH_POOR_SIGNAL, lights_cut_sleep
from streamstage.report.wording import (
    FAULTS,
    NOTHING,
    QUALITIES,
    duration,
    moment,
    note_time,
    percent,
    period,
    stage_label,
    time_of,
)

STYLE = Path(__file__).with_name("report.css").read_text(encoding="ascii")
MUCH_IN_DOUBT = 0.15
"""The share of time, unstaged or noisy, above which the report opens with a warning."""
LONG_WITHOUT_EEG = 5
"""Minutes."""


def content_policy() -> str:
    """Allows the report's own style and images, and nothing else."""
    digest = b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
    return f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'"


def to_html(night: ReportedNight) -> str:
    """The whole file, in ASCII, so that no console's or mailer's encoding can spoil it."""
    title = f"{'Simulated sleep' if night.simulated else 'Sleep'} report"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=content_policy()),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: {night.name}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", STYLE),
    )
    body = tag(
        "body",
        _header(night, title),
        *(tag("p", text, class_="notice") for text in _notices(night)),
        *(tag("p", text, class_="warning") for text in _warnings(night)),
        _headline(night),
        tag("section", *charts(night), class_="charts") if night.epochs else None,
        tag(
            "div",
            tag("div", _statistics(night), _gates(night), _leads(night)),
            tag("div", _stages(night), _signal(night), _faults(night)),
            class_="tables",
        ),
        *cue_sections(night),
        _notes(night),
        protocol_section(night),
        _footer(night),
    )
    html = tostring(tag("html", head, body, lang="en"), encoding="us-ascii", method="html")
    return f"<!doctype html>\n{html.decode()}\n"


def _header(night: ReportedNight, title: str) -> Element:
    return tag(
        "header",
        tag("h1", title),
        tag("p", tag("b", night.name)),
        tag("p", "Sleeper ", tag("b", tag("bdi", night.sleeper))) if night.sleeper else None,
        tag("p", period(night)),
    )


def _notices(night: ReportedNight) -> Iterable[str]:
    if reviewed := night.corrections.items():
        changed = sum(stage != night.epochs[epoch].stage for epoch, stage in reviewed)
        use = "includes those corrections" if night.corrected else "gives the model's stages alone"
        yield (
            f"A person reviewed {len(reviewed)} of {len(night.epochs)} epochs and changed "
            f"{changed}. This report {use}."
        )
    if night.blind:
        yield (
            "This night is blind. Every cue and gate opening is shown alike, whether it was real "
            "or not, and the sleeper's responses are left out. "
            f'"streamstage unblind {night.name}" ends that, and is recorded.'
        )
    for unblinding in night.unblindings:
        yield f"Unblinded on {moment(night, unblinding.time)} by {unblinding.by}."


def _warnings(night: ReportedNight) -> Iterable[str]:
    statistics = night.statistics
    in_bed, unstaged = statistics.time_in_bed_minutes, statistics.unstaged_minutes
    if night.simulated:
        yield "This night is simulated. Nobody slept it, and it says nothing about accuracy."
    outside = statistics.sleep_outside_lights_minutes
    if lights_cut_sleep(outside, statistics.total_sleep_minutes):
        yield (
            f"{duration(outside)} of sleep lie before Lights off or after Lights on, and are not "
            "counted. If one of those notes has the wrong time, move or remove it"
            + (f', on the page or with "streamstage nights {night.name}".' if night.bed else ".")
        )
    if (doubted := _doubted_minutes(night)) > MUCH_IN_DOUBT * night.seconds / 60:
        share = 6000 * doubted / night.seconds
        yield f"Much of this night is in doubt: {share:.0f} % of it had no good signal."
    if (refused := night.fault_minutes.get("not_eeg", 0)) >= LONG_WITHOUT_EEG:
        yield f"For {duration(refused)} the signal was not EEG. An electrode was probably off."
    yield from front_end_warnings(night)
    if missed := len(night.undelivered_cues):
        yield f"{missed} of {missed + len(night.cues)} cues were not delivered, and do not count."
    if not night.epochs:
        yield "This night is shorter than one epoch of 30 seconds, so it has no stages."
    elif not in_bed:
        yield "No epoch lies between lights off and lights on, so there are no statistics."
    elif unstaged == in_bed:
        yield "No epoch in bed had a usable signal, so nothing is known about sleep."
    elif unstaged > MUCH_POOR_SIGNAL * in_bed:
        yield f"{duration(unstaged)} in bed have no stage. Any sleep in that time is not counted."
    if in_bed > unstaged and not (statistics.total_sleep_minutes or outside):
        yield "No sleep was found."
    if (noisy := night.quality_minutes["noisy"]) > MUCH_POOR_SIGNAL * night.seconds / 60:
        yield f"The signal was noisy for {duration(noisy)}. Trust the stages of that time less."


def _doubted_minutes(night: ReportedNight) -> float:
    return sum(minutes for name, minutes in night.quality_minutes.items() if name != "good")


def _headline(night: ReportedNight) -> Element:
    statistics = night.statistics
    known = statistics.efficiency_percent is not None
    figures = {
        "Total sleep": duration(statistics.total_sleep_minutes if known else None),
        "Efficiency": percent(statistics.efficiency_percent),
        "Sleep latency": duration(statistics.sleep_latency_minutes),
        "Wake after onset": duration(statistics.wake_after_onset_minutes),
    }
    tiles = (tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items())
    return tag("dl", *tiles, class_="headline")


def _statistics(night: ReportedNight) -> Element:
    s = night.statistics
    rows: list[Row] = [
        ("Lights off", "not noted" if s.lights_off is None else time_of(night, s.lights_off)),
        ("Lights on", "not noted" if s.lights_on is None else time_of(night, s.lights_on)),
        ("Time in bed", duration(s.time_in_bed_minutes)),
        *_part("of which without a stage", s.unstaged_minutes),
        ("Total sleep", duration(s.total_sleep_minutes)),
        *_part("not counted, outside the lights", s.sleep_outside_lights_minutes),
        ("Efficiency", percent(s.efficiency_percent)),
        ("Sleep latency", duration(s.sleep_latency_minutes)),
        *_part("of which without a stage", s.unstaged_before_sleep_minutes),
    ]
    if "REM" in night.classes:
        latency = "no REM" if s.rem_latency_minutes is None else duration(s.rem_latency_minutes)
        rows.append(("REM latency from sleep onset", latency if s.total_sleep_minutes else NOTHING))
    rows += [
        ("Wake after onset", duration(s.wake_after_onset_minutes)),
        *_part("of which after the last sleep", s.final_wake_minutes),
        ("Awakenings", str(s.awakenings) if s.total_sleep_minutes else NOTHING),
    ]
    return table(["Statistics", ""], rows)


def _part(name: str, minutes: float | None) -> list[Row]:
    if not minutes:
        return []
    return [(tag("small", name), tag("small", duration(minutes)))]


def _stages(night: ReportedNight) -> Element:
    statistics = night.statistics
    rows: list[Row] = [
        (
            tag("span", tag("i", class_=f"swatch stage-{name}"), stage_label(name)),
            f"{minutes:.1f}",
            "" if name == WAKE else percent(statistics.stage_percent[name]),
        )
        for name, minutes in statistics.stage_minutes.items()
    ]
    unstaged = tag("span", tag("i", class_="swatch"), "No stage")
    rows.append((unstaged, f"{statistics.unstaged_minutes:.1f}", ""))
    return table(["Stages in bed", "Minutes", "Of sleep"], rows)


def _signal(night: ReportedNight) -> Element | None:
    rows = [
        (label, f"{minutes:.1f}", percent(100 * minutes * 60 / night.seconds))
        for name, label in QUALITIES.items()
        if (minutes := night.quality_minutes[name])
    ]
    return table(["Signal", "Minutes", "Of the night"], rows) if rows else None


def _leads(night: ReportedNight) -> Element | None:
    rows = [(tag("bdi", lead), f"{minutes:.1f}") for lead, minutes in night.lead_minutes.items()]
    return table(["Leads staged", "Minutes"], rows) if len(rows) > 1 else None


def _faults(night: ReportedNight) -> Element | None:
    rows = [(FAULTS.get(name, name), f"{m:.1f}") for name, m in night.fault_minutes.items()]
    return table(["Faults", "Minutes"], rows) if rows else None


def _gates(night: ReportedNight) -> Element | None:
    rows = []
    for name, openings in night.gates.items():
        real = [opening for opening in openings if not opening.sham]
        seconds = sum(max(0, (o.end or night.seconds) - o.start) for o in real)
        rows.append((name, str(len(real)), f"{seconds / 60:.1f}", str(len(openings) - len(real))))
    heads = ["Gates", "Openings", "Minutes", *["Shams"] * (not night.blind)]
    return table(heads, [row[: len(heads)] for row in rows]) if rows else None


def _notes(night: ReportedNight) -> Element | None:
    items = [
        tag("li", tag("time", note_time(night, note)), tag("bdi", note.text), value=note.id)
        for note in night.notes
    ]
    return tag("section", tag("h2", "Notes"), tag("ol", *items), class_="notes") if items else None


def _footer(night: ReportedNight) -> Element:
    leads = " and ".join(night.lead_minutes) or night.channel
    whose = "the model's, with a person's corrections" if night.corrected else "the model's own"
    return tag(
        "footer",
        tag(
            "p",
            f"Channel {leads} of {night.source} at {night.rate:g} Hz, staged by "
            f"streamstage with the model {night.model}. The stages are {whose}, and "
            "streamstage is not a medical device. Time in bed runs between the lights notes, or "
            "else over the whole night. Epochs without a stage count as neither sleep nor wake: "
            "efficiency is sleep over the time in bed that has a stage.",
        ),
        tag("p", front_end_sentences(night)) if night.front_ends else None,
    )
