"""The report as one HTML file that holds no script and loads nothing."""

import hashlib
from base64 import b64encode
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from streamstage.base.stages import WAKE
from streamstage.report.bounds import bounds_in, idle_notes
from streamstage.report.comparison import comparison
from streamstage.report.cue_sections import cue_sections
from streamstage.report.figures import charts
from streamstage.report.front_end_notes import front_end_sentences
from streamstage.report.markup import Row, table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.opening import headline, opening
from streamstage.report.protocol_section import protocol_section
from streamstage.report.remarks import notices, warnings
from streamstage.report.signal_section import signal_section
from streamstage.report.trust_section import trust_section
from streamstage.report.wording import (
    MEANINGS,
    NOTHING,
    duration,
    note_time,
    percent,
    period,
    stage_label,
)

STYLE = Path(__file__).with_name("report.css").read_text(encoding="ascii")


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
        tag("p", opening(night), class_="opening"),
        *(tag("p", text, class_="notice") for text in notices(night)),
        *(tag("p", text, class_="warning") for text in warnings(night)),
        headline(night),
        tag("section", *charts(night.until_lights_on()), class_="charts") if night.epochs else None,
        tag(
            "div",
            tag("div", _statistics(night), _gates(night)),
            tag("div", _stages(night), _meanings(night)),
            class_="tables",
        ),
        comparison(night),
        signal_section(night),
        *cue_sections(night),
        _notes(night),
        trust_section(night),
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


def _statistics(night: ReportedNight) -> Element:
    s = night.statistics
    off, on = (note_time(night, note) if note else "not noted" for note in bounds_in(night.notes))
    rows: list[Row] = [
        ("Lights off", off),
        ("Lights on", on),
        ("Time in bed", duration(s.time_in_bed_minutes)),
        *_part("of which without a stage", s.unstaged_minutes),
        ("Total sleep", duration(s.total_sleep_minutes)),
        *_part("not counted, outside the lights", s.sleep_outside_lights_minutes),
        ("Efficiency", percent(s.efficiency_percent)),
        ("Sleep latency", duration(s.sleep_latency_minutes)),
        *_part("of which without a stage", s.unstaged_before_sleep_minutes),
        *_part("of which brief dozing", s.sleep_before_onset_minutes),
        ("Latency to persistent sleep", duration(s.persistent_sleep_latency_minutes)),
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


def _meanings(night: ReportedNight) -> Element:
    lines = (
        tag("span", tag("b", stage_label(name)), f" {MEANINGS[name]}")
        for name in night.classes
        if name in MEANINGS
    )
    return tag("p", "Each epoch of 30 seconds gets one stage.", *lines, class_="aside meanings")


def _gates(night: ReportedNight) -> Element | None:
    rows = []
    for name, openings in night.gates.items():
        real = [opening for opening in openings if not opening.sham]
        seconds = sum(max(0, (o.end or night.seconds) - o.start) for o in real)
        rows.append((name, str(len(real)), f"{seconds / 60:.1f}", str(len(openings) - len(real))))
    heads = ["Gates", "Openings", "Minutes", *["Shams"] * (not night.blind)]
    return table(heads, [row[: len(heads)] for row in rows]) if rows else None


def _notes(night: ReportedNight) -> Element | None:
    idle = idle_notes(night.notes)
    items = [
        tag(
            "li",
            tag("time", note_time(night, note)),
            tag("bdi", note.text),
            tag("p", idle[note.id], class_="aside") if note.id in idle else None,
            value=note.id,
        )
        for note in night.notes
    ]
    return tag("section", tag("h2", "Notes"), tag("ol", *items), class_="notes") if items else None


def _footer(night: ReportedNight) -> Element:
    leads = " and ".join(night.lead_minutes) or night.channel
    whose = {
        "model": "The stages are the model's own.",
        "corrected": "The stages are the model's, with a person's corrections.",
        "scored": f"The stages are those of {night.scoring}.",
    }
    origin = (
        f"streamstage staged {leads} from {night.source}, at {night.rate:g} Hz, with the model "
        f"{night.model}. "
    )
    hindsight = (
        " A stage that the model gave only briefly, or with much doubt, is passed over when a "
        "latency is measured."
    )
    return tag(
        "footer",
        tag(
            "p",
            origin if night.has_signal else None,
            f"{whose[night.stages_used]} streamstage is not a medical device. Time in bed runs "
            "from Lights off to Lights on, or over the whole night if those were not noted. An "
            "epoch without a stage counts as neither sleep nor wake, so efficiency is total sleep "
            "divided by the time in bed that has a stage. Persistent sleep begins with the first "
            "ten minutes of unbroken sleep.",
            None if night.scoring else hindsight,
        ),
        tag("p", front_end_sentences(night)) if night.front_ends else None,
    )
