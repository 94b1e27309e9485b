"""The default model's accuracy, as docs/model-card.md gives it.

    python -m benchmarks.accuracy [folds] [cold-start] [devices] [adaptation]

`devices` takes seconds. The others share five models and guards, which are cached once trained.
"""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt
from sklearn.metrics import cohen_kappa_score

from benchmarks.default_data import fold_guard, fold_models, sleep_nights
from benchmarks.harness import Row, print_tables, real_night, scored_stages
from streamstage import Stager
from streamstage.base import progress
from streamstage.base.blocks import Samples
from streamstage.base.stages import CLASSES
from streamstage.model.guard import SPAN, Suspicion, profiles
from streamstage.model.runtime import Model, load_model
from streamstage.training.adaptation import Adaptation
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.evaluation.folds import (
    Fold,
    Prediction,
    predict_nights,
)
from streamstage.training.evaluation.summary import agreement_of, summarise

STAGES = CLASSES[5]
COHORTS = ("cassette", "telemetry")
RATE = 128
HALF_HOUR = 60


def unseen() -> Iterator[tuple[Fold, list[ScoredNight]]]:
    """Each fold with the nights held out from it, less the epochs that its guard refuses."""
    for number, fold in enumerate(fold_models()):
        yield fold, [guarded(night, number) for night in sleep_nights() if night.fold == number]


def guarded(night: ScoredNight, fold: int) -> ScoredNight:
    features, guard, suspicion = night.features.copy(), fold_guard(fold), Suspicion()
    recent = profiles(features[night.usable])
    for count, epoch in enumerate(np.flatnonzero(night.usable), 1):
        suspicion = suspicion.after(guard.odds(recent[max(0, count - SPAN) : count]))
        if suspicion.refused:
            features[epoch] = np.nan
    return replace(night, features=features)


def strict_kappa(predictions: Sequence[Prediction]) -> float:
    """With each scored epoch that has no stage counted as wrong."""
    labels = np.hstack([one.night.labels for one in predictions])
    table = np.vstack([one.probabilities for one in predictions])
    stages = np.where(np.isnan(table[:, 0]), -1, table.argmax(axis=1))
    return cohen_kappa_score(labels[labels >= 0], stages[labels >= 0])


def folds() -> Iterator[Row]:
    """Whole nights of unseen sleepers, from a cold start at their first row."""
    heads = "Cohort", "Kappa", "Refused", "Kappa of the rest (95 % interval)", "Macro-F1"
    yield *heads, *STAGES, "Calibration error"
    predictions = [one for fold, nights in unseen() for one in predict_nights(fold.model, nights)]
    for cohort, group in summarise(predictions, STAGES)["cohorts"].items():
        own = [one for one in predictions if one.night.cohort == cohort]
        usable = sum(night.usable.sum() for night in sleep_nights() if night.cohort == cohort)
        refused = usable - sum(one.night.usable.sum() for one in own)
        kappa = "{:.3f} ({:.3f} to {:.3f})".format(group["kappa"], *group["intervals"]["kappa"])
        scores = group["macro_f1"], *group["f1"].values(), group["calibration"]["error"]
        share = f"{refused} of {usable:,} ({refused / usable:.3%})"
        yield cohort, f"{strict_kappa(own):.4f}", share, kappa, *scores


def cold_start() -> Iterator[Row]:
    """Kappa of the first 30 minutes after a start at every 120th epoch, the first excepted."""
    yield "Cohort", "Starts", "Cold", "The same epochs, warm"
    for cohort in COHORTS:
        cold, warm = [], []
        for fold, held_out in unseen():
            for whole in predict_nights(fold.model, [n for n in held_out if n.cohort == cohort]):
                for start in range(120, len(whole.night.labels) - HALF_HOUR + 1, 120):
                    part = slice(start, start + HALF_HOUR)
                    night = whole.night
                    piece = replace(night, features=night.features[part], labels=night.labels[part])
                    cold += predict_nights(fold.model, [piece])
                    warm.append(Prediction(piece, whole.probabilities[part]))
        yield cohort, len(cold), strict_kappa(cold), strict_kappa(warm)


def simulated_devices(clean: Samples) -> Iterator[tuple[str, Samples]]:
    """The night through each fault of a headband. Amplitude is the night's standard deviation."""
    rng, count, amplitude = np.random.default_rng(0), len(clean), clean.std()
    centred = clean - clean.mean()

    def filtered(samples: Samples, order: int, corner: float, kind: str) -> Samples:
        return sosfilt(butter(order, corner, kind, fs=RATE, output="sos"), samples)

    def ten_bits(samples: Samples) -> Samples:
        step = np.ptp(samples) / 1023
        return np.round(samples / step) * step

    def hum(hertz: float) -> Samples:
        return amplitude * np.sqrt(2) * np.sin(2 * np.pi * hertz * np.arange(count) / RATE)

    noise = rng.normal(0, amplitude / 4, count)
    lost = np.where(np.repeat(rng.random(count // 12 + 1) < 0.02, 12)[:count], np.nan, 0)
    gain = np.where(np.arange(count) < 240 * 30 * RATE, 1, 0.5)
    yield "as recorded", clean
    yield "high-pass at 0.5 Hz, second order", filtered(centred, 2, 0.5, "high")
    yield "high-pass at 1 Hz, second order", filtered(centred, 2, 1, "high")
    yield "low-pass at 30 Hz, fourth order", filtered(centred, 4, 30, "low")
    yield "10-bit samples over the night's range", ten_bits(clean)
    yield "50 Hz hum as large as the signal", clean + hum(50)
    yield "60 Hz hum as large as the signal", clean + hum(60)
    yield "white noise at a quarter of the amplitude", clean + noise
    yield "2 % of 12-sample packets lost", clean + lost
    yield "gain halved at epoch 240 under that noise, which stays", centred * gain + noise
    band = filtered(filtered(centred * gain + noise + hum(50), 2, 1, "high"), 4, 30, "low")
    yield "all at once (1 Hz, 50 Hz)", ten_bits(band) + lost


def staged(samples: Samples) -> np.ndarray:
    """The shipped model's stage numbers, and -1 where it gives none."""
    return np.array([STAGES.index(e.stage) if e.stage else -1 for e in Stager(RATE).push(samples)])


def devices() -> Iterator[Row]:
    """The shipped model on ucddb018, from the raw signal."""
    labels, clean = np.array(list(map(STAGES.index, scored_stages()))), real_night()

    def minutes(stages: np.ndarray) -> list[str]:
        return [f"{(stages == STAGES.index(stage)).sum() / 2:.1f}" for stage in ("N3", "REM")]

    yield "Signal", "Kappa", "Change", "N3 minutes", "REM minutes"
    yield "the scorer", "", "", *minutes(labels)
    reference = cohen_kappa_score(labels, staged(clean))
    for name, samples in simulated_devices(clean):
        stages = staged(samples)
        kappa = cohen_kappa_score(labels, stages)
        yield name, kappa, f"{kappa - reference:+.3f}", *minutes(stages)
    starts = [start for start in range(0, len(labels) - HALF_HOUR + 1, 20) if labels[start]]
    pieces = [staged(clean[30 * RATE * at :][: 30 * RATE * HALF_HOUR]) for at in starts]
    scored = np.hstack([labels[at : at + HALF_HOUR] for at in starts])
    kappa = cohen_kappa_score(scored, np.hstack(pieces))
    yield f"{len(starts)} half hours that begin in sleep, each started cold", kappa, "", "", ""


def adapted(fold: Fold, first: ScoredNight) -> Model:
    """What `train --from` makes of the fold's bundle and one night."""
    with tempfile.TemporaryDirectory() as scratch:
        trained = Adaptation(*fold.bundle).fit([first], classes=5, seed=0)
        trained.save(Path(scratch, "adapted"), name="adapted", training={}, metrics={})
        return load_model(Path(scratch, "adapted"))


def adaptation() -> Iterator[Row]:
    """Adapt to an unseen sleeper's first night; judge on the second, and on other sleepers."""
    results: dict[tuple[str, str], list[Prediction]] = defaultdict(list)
    for fold, held_out in unseen():
        for subject in dict.fromkeys(night.subject for night in held_out):
            own = sorted((n for n in held_out if n.subject == subject), key=lambda n: n.name)
            if len(own) < 2:
                continue
            others = [night for night in held_out if night.subject != subject][::4]
            for when, model in (("before", fold.model), ("after", adapted(fold, own[0]))):
                results[own[0].cohort, when] += predict_nights(model, own[1:2])
                results["others", when] += predict_nights(model, others)
    yield "Judged on", "Kappa before", "Kappa after", "Nights that gained"
    titles = {cohort: f"the second night, {cohort}" for cohort in COHORTS}
    for key, title in (titles | {"others": "other unseen sleepers"}).items():
        before, after = results[key, "before"], results[key, "after"]
        pairs = zip(before, after, strict=True)
        gained = sum(agreement_of([new]).kappa > agreement_of([old]).kappa for old, new in pairs)
        yield (
            title,
            agreement_of(before).kappa,
            agreement_of(after).kappa,
            f"{gained} of {len(after)}",
        )


if __name__ == "__main__":
    logging.getLogger(progress.__name__).addFilter(lambda r: "Adapting" not in r.getMessage())
    tables = {"folds": folds, "cold-start": cold_start, "devices": devices}
    print_tables(tables | {"adaptation": adaptation}, __doc__)
