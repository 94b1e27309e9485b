"""The figures of an evaluation, as plain data that JSON can hold."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.training.datasets.nights import reviewed_epochs
from streamstage.training.evaluation.folds import Prediction
from streamstage.training.evaluation.metrics import (
    Agreement,
    Labels,
    RocCurve,
    agreement,
    bootstrap,
    calibration,
    roc_curves,
    strict_agreement,
    winners,
)
from streamstage.training.evaluation.sleep_figures import compare_nights, night_figures

FORMAT_VERSION = 1
_SPREAD = {"min": 0, "q1": 25, "median": 50, "q3": 75, "max": 100}


def summarise(predictions: Sequence[Prediction], classes: Sequence[str]) -> dict[str, Any]:
    """Figures for each cohort, for all of them together, and for each night."""
    compared = [night_figures(one, classes) for one in predictions]

    def group(cohort: str | None) -> dict[str, Any]:
        members = [at for at, one in enumerate(predictions) if cohort in (None, one.night.cohort)]
        nights = [(predictions[at].night.subject, compared[at]) for at in members]
        figures = _group([predictions[at] for at in members], classes)
        return figures | {"sleep_statistics": compare_nights(nights)}

    cohorts = dict.fromkeys(one.night.cohort for one in predictions)
    return {
        "format_version": FORMAT_VERSION,
        "sleepers_seen_in_training": _familiar(predictions),
        "training_sleepers_known": all(one.familiar is not None for one in predictions),
        "classes": list(classes),
        "cohorts": {name: group(name) for name in cohorts},
        "overall": group(None),
        "nights": [
            {"name": one.night.name, "subject": one.night.subject, "cohort": one.night.cohort}
            | _headline(agreement_of([one]))
            | _unstaged([one])
            | {"seen_in_training": one.familiar, "better_shift_seconds": one.night.better_shift}
            | {"alignment": one.night.alignment and one.night.alignment.summary()}
            | {"sleep_statistics": figures}
            for one, figures in zip(predictions, compared, strict=True)
        ],
    }


def agreement_of(predictions: Sequence[Prediction]) -> Agreement:
    """Pooled over the scored epochs that have a stage."""
    labels, probabilities = _pooled(predictions)
    return agreement(labels, winners(probabilities), probabilities.shape[1])


def _pooled(predictions: Sequence[Prediction]) -> tuple[Labels, NDArray[np.float64]]:
    labels = np.hstack([one.night.labels for one in predictions])
    return labels, np.vstack([one.probabilities for one in predictions])


def _familiar(predictions: Sequence[Prediction]) -> list[str]:
    return sorted({one.night.subject for one in predictions if one.familiar})


def _unstaged(predictions: Sequence[Prediction]) -> dict[str, Any]:
    labels, probabilities = _pooled(predictions)
    strict = strict_agreement(labels, winners(probabilities), probabilities.shape[1])
    return {
        "unstaged_epochs": int(strict.confusion[:, -1].sum()),
        "with_unstaged": _headline(strict),
    }


def _group(predictions: Sequence[Prediction], classes: Sequence[str]) -> dict[str, Any]:
    by_sleeper = defaultdict(list)
    for prediction in predictions:
        by_sleeper[prediction.night.subject].append(prediction)
    pooled = agreement_of(predictions)
    bins = calibration(*_pooled(predictions))
    curves = roc_curves(*_pooled(predictions))
    intervals = bootstrap([agreement_of(nights) for nights in by_sleeper.values()])
    return {
        "nights": len(predictions),
        "sleepers": len(by_sleeper),
        "sleepers_seen_in_training": _familiar(predictions),
        "reviewed_epochs": reviewed_epochs(one.night for one in predictions),
        **_headline(pooled),
        **_unstaged(predictions),
        **{
            name: dict(zip(classes, map(_figure, getattr(pooled, name)), strict=True))
            for name in ("f1", "sensitivity", "specificity", "precision")
        },
        "roc": dict(zip(classes, map(_roc, curves), strict=True)),
        "confusion": pooled.confusion.tolist(),
        "intervals": {name: list(map(_figure, ends)) for name, ends in intervals.items()},
        "kappa_by_night": _spread([agreement_of([one]).kappa for one in predictions]),
        "calibration": {
            "error": _figure(bins.error),
            "confidence": list(map(_figure, bins.confidence)),
            "accuracy": list(map(_figure, bins.accuracy)),
            "epochs": bins.epochs.tolist(),
        },
    }


def _headline(pooled: Agreement) -> dict[str, Any]:
    return {
        "epochs": pooled.epochs,
        "accuracy": _figure(pooled.accuracy),
        "macro_f1": _figure(pooled.macro_f1),
        "kappa": _figure(pooled.kappa),
    }


def _roc(curve: RocCurve) -> dict[str, Any] | None:
    if not math.isfinite(curve.area):
        return None
    points = curve.thinned()
    return {
        "area": _figure(curve.area),
        "false_positive_rate": list(map(_figure, points.false_positives)),
        "true_positive_rate": list(map(_figure, points.true_positives)),
    }


def _spread(values: Sequence[float]) -> dict[str, float | None]:
    known = [value for value in values if math.isfinite(value)] or [math.nan]
    return {name: _figure(np.percentile(known, rank)) for name, rank in _SPREAD.items()}


def _figure(value: float) -> float | None:
    return round(float(value), 4) if math.isfinite(value) else None
