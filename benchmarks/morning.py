"""The morning's figures against a scorer's, as docs/model-card.md gives them.

    python -m benchmarks.morning [errors] [rules] [whole-night] [typical] [save]

`save` writes the errors into the package, from where the report shows them. It, `errors` and
`rules` use the five fold models, which are cached once trained. The guard takes no part.
"""

import csv
import json
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np

import streamstage
from benchmarks import default_data
from benchmarks.harness import NIGHT, SHARED, Row, print_tables, scored_stages
from streamstage.base.stages import CLASSES
from streamstage.model.runtime import load_model
from streamstage.report import hindsight
from streamstage.report.statistics import SleepStatistics, sleep_statistics
from streamstage.report.trust import MEASURED
from streamstage.training.evaluation.folds import Prediction, predict_nights

STAGES = CLASSES[5]
CODES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM"}
FIGURES = (
    "total_sleep_minutes",
    "efficiency_percent",
    "sleep_latency_minutes",
    "persistent_sleep_latency_minutes",
    "rem_latency_minutes",
    "wake_after_onset_minutes",
    "awakenings",
    *STAGES,
)
CHOICES = {
    "ONSET": ("sleep_latency_minutes", list(product((6, 10, 20), (0.4, 0.5, 0.6, 0.7)))),
    "FIRST_REM": (
        "rem_latency_minutes",
        list(product((2, 4, 6, 10, 20), (0.2, 0.3, 0.4, 0.5, 0.6, 0.7))),
    ),
}
"""For each rule, the figure that it is chosen by, and the epochs and levels that are tried."""


@cache
def unseen() -> list[Prediction]:
    nights = default_data.sleep_nights()
    return [
        prediction
        for number, fold in enumerate(default_data.fold_models())
        for prediction in predict_nights(fold.model, [n for n in nights if n.fold == number])
    ]


def values(statistics: SleepStatistics) -> list[float | None]:
    return [statistics.stage_minutes.get(x, getattr(statistics, x, None)) for x in FIGURES]


def named(codes: Sequence[int]) -> list[str | None]:
    return [STAGES[code] if code >= 0 else None for code in codes]


def differences(*, with_hindsight: bool = True) -> np.ndarray:
    """The model's figure less the scorer's, nights by figures. NaN where either has none."""
    rows = []
    for one in unseen():
        table = one.probabilities
        stages = named(np.where(np.isnan(table[:, 0]), -1, table.argmax(axis=1)))
        ours = sleep_statistics(stages, STAGES, probabilities=table if with_hindsight else None)
        theirs = sleep_statistics(named(one.night.labels), STAGES)
        rows.append(np.array(values(ours), float) - np.array(values(theirs), float))
    return np.array(rows)


def summary(errors: np.ndarray) -> dict[str, float]:
    errors = errors[~np.isnan(errors)]
    sizes = np.abs(errors)
    found = {
        "bias": errors.mean(),
        "mean": sizes.mean(),
        "usual": np.median(sizes),
        "nine_in_ten": np.percentile(sizes, 90),
        "worst": sizes.max(),
    }
    return {name: round(float(value), 1) for name, value in found.items()} | {"nights": len(errors)}


def errors() -> Iterator[Row]:
    """The model's figures less the scorer's. The usual error is the median size."""
    heads = ["Bias", "Mean error", "Usual error", "9 nights in 10", "Worst", "Nights"]
    yield ["Figure", *heads, "Bias and mean error without hindsight"]
    plain = differences(with_hindsight=False)
    for name, own, without in zip(FIGURES, differences().T, map(summary, plain.T), strict=True):
        yield [name, *map(str, summary(own).values()), f"{without['bias']}, {without['mean']}"]


def rules() -> Iterator[Row]:
    """Each fold is judged with the rule that does best on the other four."""
    yield ["Rule", "Epochs and level chosen for each fold", "Mean error", "As shipped", "No reach"]
    folds = np.array([one.night.fold for one in unseen()])

    def sizes(name: str, **changes: object) -> np.ndarray:
        with patch.object(hindsight, name, getattr(hindsight, name)._replace(**changes)):
            return np.abs(differences()[:, FIGURES.index(CHOICES[name][0])])

    for name, (_, tried) in CHOICES.items():
        table = np.array([sizes(name, epochs=epochs, level=level) for epochs, level in tried])
        best = {k: np.nanmean(table[:, folds != k], axis=1).argmin() for k in np.unique(folds)}
        held_out = np.hstack([table[row, folds == k] for k, row in best.items()])
        means = (np.nanmean(x) for x in (held_out, sizes(name), sizes(name, reach=None)))
        chosen = " ".join(str(tried[row]) for row in best.values())
        yield [name, chosen, *(f"{mean:.1f}" for mean in means)]


def whole_night() -> Iterator[Row]:
    """A patient of another laboratory, who lay awake for long."""
    night = streamstage.score(NIGHT)
    yield ["ucddb018", "Scorer", "Model", "Without hindsight"]
    scorer, plain = (sleep_statistics(own, STAGES) for own in (scored_stages(), night.stages))
    for row in zip(FIGURES, *map(values, (scorer, night.statistics, plain)), strict=True):
        yield list(map(str, row))


def typical() -> Iterator[Row]:
    """Percent of sleep in the middle 80 % of Sleep-EDF's cassette nights, by their scorers."""
    with (SHARED / "sleep-edf" / "hypnograms.csv").open(newline="") as file:
        codes = [row["stages"] for row in csv.DictReader(file) if row["night"].startswith("SC")]
    nights = [sleep_statistics(list(map(CODES.get, night)), STAGES) for night in codes]
    yield [f"{len(nights)} nights", "From", "To"]
    for name in STAGES[1:]:
        shares = [night.stage_percent[name] for night in nights]
        yield [name, *map(round, np.percentile(shares, (10, 90)))]


def save() -> Iterator[Row]:
    """The errors, for the report."""
    figures = dict(zip(FIGURES, map(summary, differences().T), strict=True))
    MEASURED.write_text(json.dumps({load_model(None).name: figures}, indent=1) + "\n")
    yield ["Saved"]
    yield [MEASURED.name]


if __name__ == "__main__":
    tables = {"errors": errors, "rules": rules, "whole-night": whole_night, "typical": typical}
    print_tables(tables | {"save": save}, __doc__)
