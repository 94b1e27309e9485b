"""People and hours unlike those of Sleep-EDF's nights, as docs/model-card.md gives them.

    python -m benchmarks.people [patients] [daytime] [alpha] [naps] [wild]

The released models are taken from the project's history. Today's is that of the person's fold,
which is trained once and then cached. An epoch without a stage always counts as wrong.
"""

import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt
from sklearn.metrics import cohen_kappa_score

from benchmarks.default_data import (
    BEDTIME,
    daytimes,
    fold_guard,
    fold_models,
    labels_of,
    patients,
    repaired_features,
    sleep_nights,
)
from benchmarks.faults import EPOCH, RATE, night
from benchmarks.harness import NIGHT, Row, lead_of, print_tables
from streamstage.base.blocks import Samples, Signal
from streamstage.base.montage import single
from streamstage.base.stages import CLASSES
from streamstage.model.runtime import Model, load_model
from streamstage.pipeline.staging import MontageStager
from streamstage.training.default.spectra import WIDTHS, fit_spectra, high_pass, reshape
from streamstage.training.evaluation.folds import stage_features

RELEASES = {"default-1": "7648347", "default-2": "c343db8"}
TODAY = "default-3"
WAKE, N1, N2, N3, REM = range(5)
NAP = 30
"""Epochs."""
BEDTIME_ASLEEP = 45
"""The epoch of `tgam-bedtime` from which both released models, run from its start, see sleep."""

Nap = tuple[int | None, Samples, np.ndarray]
"""The sleeper's fold, the features and the labels."""


@cache
def released(name: str) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        for file in ("manifest.json", "networks.onnx", "trees.onnx"):
            command = "git", "show", f"{RELEASES[name]}:streamstage/model/default/{file}"
            content = subprocess.check_output(command, cwd=Path(__file__).parent)
            Path(folder, file).write_bytes(content)
        return load_model(folder)


def model_of(name: str, fold: int | None) -> Model:
    if name in RELEASES:
        return released(name)
    return load_model() if fold is None else fold_models()[fold].model


def staged(samples: Samples, rate: int, name: str, fold: int | None = None) -> np.ndarray:
    """Stage numbers from the whole pipeline, and -1 where it gives none."""
    guard = None if fold is None else fold_guard(fold)
    stager = MontageStager(single(Signal("EEG", rate)), model_of(name, fold), guard=guard)
    epochs = stager.push(samples[:, None])
    return np.array([CLASSES[5].index(epoch.stage) if epoch.stage else -1 for epoch in epochs])


def found(labels: Sequence[np.ndarray], stages: Sequence[np.ndarray], stage: int) -> str:
    """The share of a stage's epochs that were called so, and that of the worst recording."""
    hits = [given[own == stage] == stage for own, given in zip(labels, stages, strict=True)]
    return f"{np.hstack(hits).mean():.1%} ({min(one.mean() for one in hits):.0%})"


def _recordings(people: list[tuple[Path, int]], name: str) -> tuple[list[np.ndarray], ...]:
    stages = [staged(*lead_of(path), name, fold) for path, fold in people]
    return [labels_of(path) for path, _ in people], stages


def apnea_patients() -> Iterator[Row]:
    """The wake and N3 of twelve patients, and what becomes of their recorder's other stages."""
    yield "Model", "N3 found (worst)", "Wake found (worst)", "ucddb018: N2 found", "REM found"
    for name in ("default-2", TODAY):
        results = _recordings(patients(), name)
        whole = [labels_of(NIGHT)], [staged(night(), RATE, name)]
        others = (found(*whole, stage).split()[0] for stage in (N2, REM))
        yield name, found(*results, N3), found(*results, WAKE), *others


def daytime() -> Iterator[Row]:
    """Six recordings of 2.8 hours of wake. `default-2` was trained on these sleepers' nights."""
    yield "Model", "Wake found (worst)"
    for name in ("default-2", TODAY):
        yield name, found(*_recordings(daytimes(), name), WAKE)


def alpha() -> Iterator[Row]:
    """ucddb018, at 20 µV, with a waxing and waning alpha rhythm in its N2 and N3."""
    yield "Model", "Alpha", "Median change of kappa", "Worst change, of 8.5 to 11.5 Hz"
    labels, rng = labels_of(NIGHT), np.random.default_rng(0)
    deep, rhythms = np.repeat(np.isin(labels, (N2, N3)), EPOCH), []
    for centre in (8.5, 9.5, 10.5, 11.5):
        band = butter(2, (centre - 1, centre + 1), "band", fs=RATE, output="sos")
        rhythm = sosfilt(band, rng.normal(size=len(deep)))
        rhythms.append(deep * rhythm / rhythm.std())
    for name in ("default-2", TODAY):
        clean = cohen_kappa_score(labels, staged(night(), RATE, name))
        for size in (5, 10, 20):
            runs = (staged(night() + size * rhythm, RATE, name) for rhythm in rhythms)
            changes = [cohen_kappa_score(labels, stages) - clean for stages in runs]
            yield name, f"{size} µV", f"{np.median(changes):+.3f}", f"{min(changes):+.3f}"


def fold_naps(*, narrow: bool) -> Iterator[Nap]:
    """Each falling into light sleep after some wake, in the cassette tables."""
    rng = np.random.default_rng(0)
    for scored in (one for one in sleep_nights() if one.cohort == "cassette"):
        features, labels = scored.features[scored.usable], scored.labels[scored.usable]
        for onset in 1 + np.flatnonzero((labels[:-1] == WAKE) & (labels[1:] > WAKE)):
            light = np.isin(labels[onset : onset + NAP // 2], (N1, N2)).mean() > 0.7
            if light and NAP <= onset < len(labels) - NAP and not labels[onset - 5 : onset].any():
                first = onset - rng.integers(4, 13)
                rows, order, share = features[first:][:NAP], rng.integers(1, 3), rng.uniform(0, 0.6)
                if narrow:
                    spectra = fit_spectra(rows)
                    kept = spectra * high_pass(3, order)
                    noise = np.median(kept.sum(axis=1)) * share**2 * WIDTHS / 50
                    rows = reshape(rows, spectra, kept, noise + 0 * kept)
                yield scored.fold, rows, labels[first:][:NAP]


def raw_naps() -> Iterator[Nap]:
    """Pieces of ucddb018 that begin in wake or light sleep, through real filters."""
    labels, rng = labels_of(NIGHT), np.random.default_rng(0)
    for order, share in product((1, 2), (0.1, 0.3, 0.5)):
        kept = sosfilt(butter(order, 3, "high", fs=RATE, output="sos"), night())
        usual = np.median(kept.reshape(-1, EPOCH).std(axis=1))
        features = repaired_features(kept + rng.normal(0, share * usual, len(kept)), RATE)
        for first in range(0, len(labels) - NAP, 8):
            if labels[first] <= N2:
                yield None, features[first:][:NAP], labels[first:][:NAP]


def bedtime_naps() -> Iterator[Nap]:
    """Pieces of the one real sleeper on a NeuroSky. Nobody has scored them."""
    features = repaired_features(*lead_of(BEDTIME))
    for first in range(BEDTIME_ASLEEP, len(features) - NAP, 4):
        yield None, features[first:][:NAP], np.full(NAP, N2)


def naps() -> Iterator[Row]:
    """15 minutes from a cold start, wake against sleep, over the epochs that have features.

    Narrow is a high-pass at 3 Hz, and then noise of up to 60 % of the amplitude. The released
    models were trained on the sleepers of the folds, which flatters them there.
    """
    yield "Naps", "Model", "Kappa", "Sleep called wake", "Wake called sleep"
    kinds: dict[str, Callable[[], Iterator[Nap]]] = {
        "the folds, as recorded": lambda: fold_naps(narrow=False),
        "the folds, narrow": lambda: fold_naps(narrow=True),
        "ucddb018, narrow": raw_naps,
        "`tgam-bedtime`, taken as sleep": bedtime_naps,
    }
    for title, make in kinds.items():
        pieces = list(make())
        labels = np.hstack([own for *_, own in pieces])
        for name in (*RELEASES, TODAY):
            table = np.vstack([stage_features(model_of(name, f), rows) for f, rows, _ in pieces])
            judged = (labels >= 0) & ~np.isnan(table[:, 0])
            asleep, called = labels[judged] > WAKE, table[judged].argmax(axis=1) > WAKE
            kappa = "" if asleep.all() else cohen_kappa_score(asleep, called)
            dozed = "" if asleep.all() else f"{called[~asleep].mean():.1%}"
            yield (
                f"{len(pieces)} of {title}",
                name,
                kappa,
                f"{1 - called[asleep].mean():.1%}",
                dozed,
            )


def wild() -> Iterator[Row]:
    """Stages of ucddb018 that differ from those with the epoch missing, from 4 epochs after it."""
    yield "Model", "One second of", "In epoch 0", "1", "2", "10", "300"
    for name in ("default-2", TODAY):
        references = {}
        for at in (0, 1, 2, 10, 300):
            holed = night().copy()
            holed[at * EPOCH : (at + 1) * EPOCH] = np.nan
            references[at] = staged(holed, RATE, name)
        for size in (1e4, 1e9, 1e30):
            counts = []
            for at, reference in references.items():
                samples = night().copy()
                samples[at * EPOCH + 10 * RATE :][:RATE] = size * (-1) ** (np.arange(RATE) // 8)
                counts.append(int((staged(samples, RATE, name) != reference)[at + 4 :].sum()))
            yield name, f"{size:g}", *counts


if __name__ == "__main__":
    tables = {"patients": apnea_patients, "daytime": daytime, "alpha": alpha}
    print_tables(tables | {"naps": naps, "wild": wild}, __doc__)
