"""The report's part on the signal: its quality, its leads, and what was found in it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from streamstage.report.markup import table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.wording import FAULTS, QUALITIES, REPAIRS, percent, time_of

MOST_CHANGES = 12
_WHAT_HAPPENED = {
    "no_contact": "had come loose or off",
    "railed": "was beyond the amplifier's range",
    "flat": "gave a flat line",
    "gap": "sent no signal",
    "noisy": "was noisy, and perhaps loose",
}


def signal_section(night: ReportedNight) -> Element | None:
    """Nothing for a scoring alone."""
    if not (night.has_signal and night.minutes):
        return None
    return tag(
        "section",
        tag("div", _quality(night), *_leads(night)),
        tag("div", *_repairs(night), _faults(night)),
        class_="tables",
    )


def change_in_words(night: ReportedNight, number: int) -> str:
    """One of the night's `lead_changes`."""
    change, before = night.lead_changes[number], night.lead_changes[:number]
    time = time_of(night, change.onset)
    moved = f"At {time} staging moved from {change.before} to {change.after}"
    causes = (f"{name} {_WHAT_HAPPENED.get(one, one)}" for name, one in change.electrodes.items())
    if change.electrodes:
        return f"{moved}, because {' and '.join(causes)}."
    if any(one.before == change.after and one.electrodes for one in before):
        return f"{moved}, which was good again and is preferred."
    return f"{moved}. The night does not record why, but staging only moves to a better lead."


def _quality(night: ReportedNight) -> Element:
    rows = [
        (label, f"{minutes:.1f}", percent(100 * minutes / night.minutes))
        for name, label in QUALITIES.items()
        if (minutes := night.quality_minutes[name])
    ]
    return table(["Signal", "Minutes", "Of the night"], rows)


def _leads(night: ReportedNight) -> Iterator[Element]:
    if not (count := len(night.lead_changes)):
        return
    rows = [(tag("bdi", lead), f"{minutes:.1f}") for lead, minutes in night.lead_minutes.items()]
    yield table(["Leads staged", "Minutes"], rows)
    sentences = ["A lead is the electrode, or the pair of them, that the stages are read from."]
    sentences += [change_in_words(night, number) for number in range(min(count, MOST_CHANGES))]
    if count > MOST_CHANGES:
        sentences.append(f"The report's JSON has all {count} changes.")
    yield tag("p", " ".join(sentences), class_="aside")


def _repairs(night: ReportedNight) -> Iterator[Element]:
    found = night.fault_minutes.items()
    if rows := [(REPAIRS[name], f"{minutes:.1f}") for name, minutes in found if name in REPAIRS]:
        yield table(["Cleaned from the signal", "Minutes"], rows)
        yield tag(
            "p",
            "Electrodes pick up more than brain waves. The table shows what was removed before "
            "staging, and for how long. That is routine, and says nothing about your health.",
            class_="aside",
        )


def _faults(night: ReportedNight) -> Element | None:
    found = night.fault_minutes.items()
    rows = [(FAULTS.get(name, name), f"{m:.1f}") for name, m in found if name not in REPAIRS]
    return table(["Trouble with the signal", "Minutes"], rows) if rows else None
