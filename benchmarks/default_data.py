"""What the shipped model learns from: Sleep-EDF, patients, and people awake by day or in headbands.

    python -m benchmarks.default_data

trains the default bundle anew, in its place in the package. With `--guard` it trains that too.
"""

import argparse
import hashlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import SHARED, lead_of, scored_stages
from replay.simulator import simulate_night
from streamstage.base.blocks import Samples, Signal
from streamstage.base.montage import single
from streamstage.base.stages import CLASSES
from streamstage.features.sets import CORE
from streamstage.model import novelty
from streamstage.model.bundle import DEFAULT_BUNDLE
from streamstage.model.guard import WEIGHTS, Guard, load_guard
from streamstage.offline.fingerprints import cache_folder
from streamstage.pipeline.staging import MontageStager
from streamstage.signal.conditioning import Conditioner
from streamstage.signal.quality import judge
from streamstage.training.bundling import write_trained
from streamstage.training.datasets.nights import ScoredNight, load_nights
from streamstage.training.evaluation.folds import FOLDS, Fold, train_folds
from streamstage.training.evaluation.record import keep_record, record_of
from streamstage.training.guard import fitting
from streamstage.training.guard.examples import open_runs, worn_runs
from streamstage.training.guard.fitting import fit_guard
from streamstage.training.recipe import get_recipe

MUSE_LEADS = ("AF7-TP10", "AF8-TP9", "AF7-TP9", "AF8-TP10")
BEDTIME = SHARED / "headbands" / "tgam-bedtime.edf"
BEDTIME_FOLDS = 10
OPEN_RUNS = 14_000


@cache
def sleep_nights() -> list[ScoredNight]:
    return load_nights(SHARED / "sleep-edf" / "nights.csv")


def wearers(device: str) -> list[tuple[Path, int]]:
    """Each recording of someone awake on a `muse` or a `mindwave`, with its fold."""
    paths = sorted((SHARED / "headbands").glob(f"{device}-awake-*.edf"))
    return [(path, number % FOLDS) for number, path in enumerate(paths)]


def patients() -> list[tuple[Path, int]]:
    """Each recording of an apnea patient's wake and N3, with its fold."""
    paths = sorted((SHARED / "partial").glob("ucddb*.edf"))
    return [(path, number % FOLDS) for number, path in enumerate(paths)]


def daytimes() -> list[tuple[Path, int]]:
    """Each recording of a Sleep-EDF sleeper by day, with that sleeper's fold."""
    folds = {night.subject: night.fold or 0 for night in sleep_nights()}
    return [(path, folds[path.name[:5]]) for path in sorted(SHARED.glob("partial/*-daytime.edf"))]


def labels_of(path: Path) -> np.ndarray:
    return np.array([CLASSES[5].index(stage) for stage in scored_stages(path)])


def repaired_features(samples: Samples, rate: int) -> Samples:
    """A row for each epoch as the pipeline gives it to the model, or NaN where it gives none."""
    stager = MontageStager(single(Signal("EEG", rate)), None, keep_signal=True)
    signals = [epoch.signal for epoch in stager.push(samples[:, None])]
    missing = np.full(len(CORE.columns), np.nan)
    return np.array([missing if signal is None else CORE.compute(signal) for signal in signals])


@cache
def partial_nights() -> list[ScoredNight]:
    """Scored recordings with only some stages. The patients are few, so each counts twice."""
    nights = []
    for cohort, recordings, copies in (("apnea", patients(), 2), ("daytime", daytimes(), 1)):
        for path, fold in recordings:
            rows, labels = repaired_features(*lead_of(path)), labels_of(path)
            subject = path.stem if cohort == "apnea" else path.name[:5]
            for copy in range(copies):
                names = f"{path.stem}/{copy}", subject, cohort, fold, CORE.name
                nights.append(ScoredNight(*names, CORE.columns, rows, labels))
    return nights


def _features(samples: Samples, rate: int) -> Iterator[Samples]:
    """Of every epoch that is not railed or flat. No guard has a say in what it is judged on."""
    conditioner = Conditioner.for_features(Fraction(rate), CORE.rate, CORE.sections())
    state = conditioner.settle(samples)
    for raw in samples[: len(samples) // (30 * rate) * 30 * rate].reshape(-1, 30 * rate):
        signal, state = conditioner.apply(raw, state, 0.0)
        if judge(raw, rate)[0] in ("good", "noisy"):
            yield CORE.compute(signal)


@cache
def awake_nights() -> list[ScoredNight]:
    """Labelled as wake throughout, from what their sources say. Nobody has scored them."""
    views = [("muse", lead, 7 * number) for number, lead in enumerate(MUSE_LEADS)]
    views += [("mindwave", "0", seconds) for seconds in range(0, 15, 3)]
    nights = []
    for device, lead, seconds in views:
        for path, fold in wearers(device):
            samples, rate = lead_of(path, lead)
            rows = np.array(list(_features(samples[seconds * rate :], rate)))
            names = f"{path.stem}/{lead}/{seconds}", path.stem, device, fold, CORE.name
            nights.append(ScoredNight(*names, CORE.columns, rows, np.zeros(len(rows), np.int64)))
    return nights


def training_nights() -> list[ScoredNight]:
    return sleep_nights() + partial_nights() + awake_nights()


@cache
def fold_models() -> list[Fold]:
    """Trained once, and then cached."""
    return train_folds(get_recipe("default"), training_nights())


@cache
def guard_examples() -> tuple[list[Samples], list[tuple[int, Samples]]]:
    """Runs of open inputs, and runs of real raw EEG with the fold of each."""
    rng = np.random.default_rng(0)
    folds = {night.name[:6]: night.fold for night in sleep_nights()}
    excerpts = sorted((SHARED / "recordings").glob("S[CT]*.edf"))
    signals = [(path, None, folds[path.name[:6]], 0.45) for path in excerpts]
    signals += [(path, None, fold, 0.12) for path, fold in wearers("mindwave")]
    for lead in ("TP9", "AF7", "AF8", "TP10", *MUSE_LEADS[:2]):
        signals += [(path, lead, fold, 0.025) for path, fold in wearers("muse")]
    worn = []
    for path, lead, fold, per_second in signals:
        samples, rate = lead_of(path, lead)
        count = round(per_second * len(samples) / rate)
        worn += [(fold, run) for run in worn_runs(samples, rate, count, rng)]
    samples, rate = lead_of(BEDTIME)  # the one sleeper in a real headband, in five stretches
    for fold, part in enumerate(np.array_split(samples, FOLDS)):
        worn += [(BEDTIME_FOLDS + fold, run) for run in worn_runs(part, rate, 70, rng)]
    for seed, rate in enumerate((100, 128, 256), 100):  # so that the demo's night is staged
        samples, _ = simulate_night(seed=seed, epochs=600, rate=rate)
        worn += [(-1, run) for run in worn_runs(samples, rate, 150, rng)]
    return list(open_runs(OPEN_RUNS, rng)), worn


@np.errstate(invalid="ignore")  # a pure wave has no median shares, which the guard does not use
def train_guard(fold: int | None = None, *, bedtime: bool = True) -> Guard:
    """On everybody or on all but one fold, with or without the bedtime recording."""
    left_out = set() if fold is None else {fold, BEDTIME_FOLDS + fold}
    left_out |= set() if bedtime else set(range(BEDTIME_FOLDS, BEDTIME_FOLDS + FOLDS))
    opens, worn = guard_examples()
    nights = [night.features[night.usable] for night in sleep_nights() if night.fold != fold]
    return fit_guard(nights, [run for own, run in worn if own not in left_out], opens)


def guard_cache(fold: int | None, bedtime: bool) -> Path:
    """A change to the guard's training leads to another place."""
    folder = Path(fitting.__file__).parent
    sources = sorted({*folder.glob("*.py")} - {folder / "novelty.py"})
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    return cache_folder("guards") / f"{digest}-{fold}-{bedtime}.npz"


def fold_guard(fold: int | None, *, bedtime: bool = True) -> Guard:
    """`train_guard`, trained once and then cached."""
    if not (path := guard_cache(fold, bedtime)).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        train_guard(fold, bedtime=bedtime).save(path)
    return load_guard(path)


def sleep_record() -> dict[str, Any]:
    """The folds' figures on Sleep-EDF, whose nights come first among those of training."""
    nights = sleep_nights()
    folds = [replace(fold, held_out=fold.held_out[: len(nights)]) for fold in fold_models()]
    return record_of(folds, nights)


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guard", action="store_true", help="train the guard and mixture too")
    if parser.parse_args().guard:
        from benchmarks.doubt import train_novelty  # which imports this module

        train_guard().save(WEIGHTS)
        train_novelty().save(novelty.WEIGHTS)
    nights, name = training_nights(), "default-3"
    trained = get_recipe("default").fit(nights, classes=5, seed=0)
    write_trained(trained, nights, DEFAULT_BUNDLE, name=name, seed=0)
    keep_record(DEFAULT_BUNDLE, sleep_record())


if __name__ == "__main__":
    main()
