"""An evaluation as one HTML file that prints on one sheet, holds no script and loads nothing."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from streamstage.report.markup import table, tag
from streamstage.training.evaluation.page_plots import bland_altman
from streamstage.training.evaluation.sleep_figures import differences, label_of
from streamstage.training.evaluation.summary_text import (
    HEADLINES,
    RATES,
    Figures,
    amount,
    between,
    count_of,
    number,
    sleep_remarks,
    timing_doubts,
    title,
)

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="ascii")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
_MOST_COHORTS = 6


def as_page(summary: Figures) -> str:
    """The figures of all nights together, in ASCII."""
    figures = summary["overall"]
    counts = (count_of(figures[f"{thing}s"], thing) for thing in ("night", "sleeper", "epoch"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Agreement with the scoring: {title(summary)}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", _STYLE),
    )
    body = tag(
        "body",
        tag(
            "header",
            tag("h1", "Agreement with the scoring"),
            tag("p", " ".join([f"{title(summary)}: {', '.join(counts)}.", *_sources(summary)])),
        ),
        *(tag("p", text, class_="warning") for text in _warnings(summary)),
        _headline(figures),
        tag("section", _epochs(figures, summary["classes"])),
        *_sleep(summary),
        tag("footer", " ".join([*sleep_remarks(figures), *_methods()])),
    )
    html = tostring(tag("html", head, body, lang="en"), encoding="us-ascii", method="html")
    return f"<!doctype html>\n{html.decode()}\n"


def _sources(summary: Figures) -> Iterator[str]:
    if 1 < len(summary["cohorts"]) <= _MOST_COHORTS:
        kappas = (f"{name} {number(one['kappa'])}" for name, one in summary["cohorts"].items())
        yield f"Kappa by cohort: {', '.join(kappas)}."
    if aligned := [night["alignment"] for night in summary["nights"] if night["alignment"]]:
        offset = max(one["offset_uncertainty_seconds"] for one in aligned)
        drift = max(one["drift_uncertainty_ppm"] for one in aligned)
        yield (
            f"Aligned with a reference recording by the signals: {count_of(len(aligned), 'night')}"
            f", to within {offset:.2f} s and {drift:.1f} ppm."
        )


def _warnings(summary: Figures) -> Iterator[str]:
    figures = summary["overall"]
    if seen := figures["sleepers_seen_in_training"]:
        yield f"The model was trained on {len(seen)} of these sleepers, so the figures flatter it."
    if reviewed := figures["reviewed_epochs"]:
        yield f"A reviewer chose {count_of(reviewed, 'epoch')}, which are not whole nights."
    if unstaged := figures["unstaged_epochs"]:
        strict = figures["with_unstaged"]
        yield (
            f"Left out for a bad signal: {count_of(unstaged, 'scored epoch')}. Counted as wrong, "
            f"they make the accuracy {number(strict['accuracy'])} and kappa "
            f"{number(strict['kappa'])}."
        )
    yield from (f"In doubt: {doubt}." for doubt in timing_doubts(summary["nights"]))


def _headline(figures: Figures) -> Element:
    def card(label: str, value: float | None, ends: list[float] | None) -> Element:
        spread = tag("small", f" {number(ends[0])} to {number(ends[1])}") if ends else None
        return tag("div", tag("dt", label[0].upper() + label[1:]), tag("dd", number(value), spread))

    nights = figures["kappa_by_night"]
    extremes = [nights["min"], nights["max"]] if figures["nights"] > 1 else None
    cards = (card(text, figures[x], figures["intervals"].get(x)) for x, text in HEADLINES.items())
    return tag("dl", *cards, card("kappa by night", nights["median"], extremes))


def _epochs(figures: Figures, classes: list[str]) -> Element:
    rows = (
        [name, *(f"{n:,}" for n in counts), *(number(figures[x][name]) for x in (*RATES, "f1"))]
        for name, counts in zip(classes, figures["confusion"], strict=True)
    )
    return table(["Epochs, scored \\ staged", *classes, *map(str.capitalize, RATES), "F1"], rows)


def _sleep(summary: Figures) -> list[Element]:
    if not (statistics := summary["overall"]["sleep_statistics"]):
        return []

    def estimate(value: float | None, ends: list[float] | None) -> Element:
        interval = tag("small", f" ({between(ends)})") if ends else None
        return tag("span", amount(value, signed=True), interval)

    def row(key: str, one: Figures) -> list[Element | str]:
        lower, upper = one["limits"] or (None, None)
        return [
            *(label_of(key), str(one["nights"])),
            *(amount(one["scored_mean"]), amount(one["staged_mean"])),
            estimate(one["bias"], one["bias_interval"]),
            estimate(lower, one["lower_limit_interval"]),
            estimate(upper, one["upper_limit_interval"]),
        ]

    heads = "Sleep statistics", "Nights", "Scored", "Staged", "Bias", "Lower limit", "Upper limit"
    plots = (
        bland_altman(label_of(key), differences(summary["nights"], key), one)
        for key, one in statistics.items()
    )
    key = (
        " Each point is a night: staged less scored, against scored. The solid line is the bias, "
        "shaded with its interval, and the dashed lines are the limits of agreement."
    )
    return [
        tag("section", table(heads, (row(*item) for item in statistics.items()))),
        tag("h2", "Bland-Altman plots", tag("small", key)),
        tag("div", *plots, class_="plots"),
    ]


def _methods() -> Iterator[str]:
    yield (
        "Each stage rests only on the signal up to its epoch's end. Sleep onset and the first REM "
        "are found with hindsight, as in the morning's report. The bias is the mean of staged less "
        "scored, and the limits of agreement lie 1.96 standard deviations from it, allowing for a "
        "sleeper's repeated nights. Intervals are 95 %. Kappa by night is the median, with the "
        "worst and the best night."
    )
    yield f"Made by streamstage {version('streamstage')}, which is not a medical device."
