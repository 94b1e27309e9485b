"""Each night's sleep statistics by the scorer and by the model, and how well they agree."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamstage.base.lights import LIGHTS_OFF, LIGHTS_ON
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.report.statistics import SleepStatistics, sleep_statistics
from streamstage.report.wording import stage_label
from streamstage.store.record import Note
from streamstage.training.evaluation.folds import Prediction
from streamstage.training.evaluation.limits import limits_of_agreement
from streamstage.training.evaluation.metrics import Labels, winners

NightFigures = dict[str, dict[str, float | None]]
"""Under `scored` and `staged`, each statistic. None stands for what did not happen."""

MOST_UNSCORED = 0.1
"""The share of time in bed above which a scoring says too little of the whole night."""

_LABELS = {
    "total_sleep_minutes": "Total sleep, min",
    "efficiency_percent": "Efficiency, %",
    "sleep_latency_minutes": "Sleep latency, min",
    "persistent_sleep_latency_minutes": "Persistent sleep latency, min",
    "rem_latency_minutes": "REM latency, min",
    "wake_after_onset_minutes": "Wake after onset, min",
}


def label_of(key: str) -> str:
    """A statistic's name for a reader, with its unit."""
    return _LABELS.get(key) or f"{stage_label(key.removesuffix('_minutes'))}, min"


def night_figures(prediction: Prediction, classes: Sequence[str]) -> NightFigures | None:
    """As the report would give them, over the time in bed that the scoring spans.

    None for a night that was scored only in part.
    """
    night = prediction.night
    scored = np.flatnonzero(night.labels >= 0)
    if night.reviewed or not len(scored):
        return None
    off = max(night.lights[0], float(scored[0] * EPOCH_SECONDS))
    on = min(night.lights[1], float((scored[-1] + 1) * EPOCH_SECONDS))
    if on - off < EPOCH_SECONDS:
        return None
    notes = [Note(time="", onset=off, text=LIGHTS_OFF), Note(time="", onset=on, text=LIGHTS_ON)]

    def named(labels: Labels) -> list[str | None]:
        return [None if label < 0 else classes[label] for label in labels.tolist()]

    theirs = sleep_statistics(named(night.labels), classes, notes=notes)
    if theirs.unstaged_minutes > MOST_UNSCORED * theirs.time_in_bed_minutes:
        return None
    table = prediction.probabilities
    ours = sleep_statistics(named(winners(table)), classes, notes=notes, probabilities=table)
    return {"scored": _flat(theirs), "staged": _flat(ours)}


def compare_nights(nights: Iterable[tuple[str, NightFigures | None]]) -> dict[str, dict[str, Any]]:
    """The agreement on each statistic, from sleepers' names and their nights' figures."""
    whole = [(sleeper, figures) for sleeper, figures in nights if figures]
    result = {}
    for key in whole[0][1]["scored"] if whole else ():
        rows = [(sleeper, one["scored"][key], one["staged"][key]) for sleeper, one in whole]
        both = [row for row in rows if None not in row]
        if not both:
            continue
        sleepers = [row[0] for row in both]
        scored, staged = np.array([row[1:] for row in both], float).T
        found = limits_of_agreement(scored, staged, sleepers)
        low, high = found.slope_interval or (0, 0)
        means = {"scored_mean": scored.mean(), "staged_mean": staged.mean()}
        figures = means | found._asdict()
        result[key] = {
            "nights": len(both),
            "sleepers": len(set(sleepers)),
            "nights_with_one_value": sum(row.count(None) == 1 for row in rows),
            **{k: None if x is None else np.round(x, 4).tolist() for k, x in figures.items()},
            "proportional_bias": low * high > 0,
        }
    return result


def differences(nights: Iterable[Mapping[str, Any]], key: str) -> list[tuple[float, float]]:
    """The points of a Bland-Altman plot, from a summary's nights: scored, and staged less that."""
    figures = filter(None, (night["sleep_statistics"] for night in nights))
    pairs = ((one["scored"][key], one["staged"][key]) for one in figures)
    return [(scored, staged - scored) for scored, staged in pairs if None not in (scored, staged)]


def _flat(statistics: SleepStatistics) -> dict[str, float | None]:
    stages = {f"{name}_minutes": minutes for name, minutes in statistics.stage_minutes.items()}
    return {key: getattr(statistics, key) for key in _LABELS} | stages
