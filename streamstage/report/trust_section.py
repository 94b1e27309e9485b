"""The report's part on how far each figure can be trusted."""

from xml.etree.ElementTree import Element

from streamstage.report.markup import table, tag
from streamstage.report.night import ReportedNight
from streamstage.report.trust import FigureError
from streamstage.report.wording import stage_label

_NAMES = {
    "total_sleep_minutes": "Total sleep",
    "efficiency_percent": "Efficiency",
    "sleep_latency_minutes": "Sleep latency",
    "persistent_sleep_latency_minutes": "Latency to persistent sleep",
    "rem_latency_minutes": "REM latency",
    "wake_after_onset_minutes": "Wake after onset",
    "awakenings": "Awakenings",
}


def error_in_words(figure: str, error: FigureError) -> str:
    """The usual error alone would flatter a latency, which is either close or far off."""
    usual, seldom = _amount(figure, error.usual), _amount(figure, error.nine_in_ten)
    return f"Usual error {usual}, seldom over {seldom}"


def trust_section(night: ReportedNight) -> Element | None:
    """Nothing for a person's stages, or for a night that nobody slept."""
    if night.scoring or night.simulated:
        return None
    if not night.errors:
        unknown = f"It is not known how far the figures of the model {night.model} lie from a "
        return tag("p", unknown + "human scorer's.", class_="methods")
    rows = [
        (
            _NAMES.get(name) or f"Time in {stage_label(name)}",
            _amount(name, error.usual),
            _amount(name, error.nine_in_ten),
            _bias(name, error.bias),
        )
        for name, error in night.errors.items()
    ]
    nights = max(error.nights for error in night.errors.values())
    return tag(
        "section",
        table(["How far to trust it", "Usual error", "Seldom over", "On average"], rows),
        tag(
            "p",
            f"A computer model found these stages. It was compared with human scorers on {nights} "
            "whole nights of healthy people whom it had not learned from. On half of those nights "
            'a figure was off by less than its "usual error". On one night in ten it was off by '
            'more than "seldom over". Those nights were recorded with glued electrodes. Expect '
            "larger errors with a headband, a poor signal or a sleep disorder.",
            " This night is incomplete, so its figures can be off by far more."
            * night.statistics.is_incomplete,
            class_="aside",
        ),
        class_="wide",
    )


def _bias(figure: str, bias: float) -> str:
    if abs(bias) < 0.5:
        return "about right"
    return f"{_amount(figure, abs(bias))} too {'high' if bias > 0 else 'low'}"


def _amount(figure: str, size: float) -> str:
    whole = _whole(size)
    units = {"efficiency_percent": " point" + "s" * (whole != 1), "awakenings": ""}
    return f"{whole}{units.get(figure, ' min')}"


def _whole(size: float) -> int:
    return int(size + 0.5)
