"""The general doubt, as docs/signal.md gives it.

    python -m benchmarks.doubt [tuning] [untouched] [cost] [fit]

`cost` fits a mixture for each fold once, and caches it. `fit`, which runs only when it is named,
puts a new mixture in its place in the package. STREAMSTAGE_BENCHMARK_MODEL names another bundle.
"""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.default_data import BEDTIME, MUSE_LEADS, sleep_nights, wearers
from benchmarks.harness import NIGHT, SHARED, Row, lead_of, print_tables, scored_stages
from benchmarks.interference import night, staged
from benchmarks.unplanned import RATE, TUNING, UNTOUCHED, Kind
from replay.simulator import simulate_night
from streamstage.base.blocks import Samples, Signal
from streamstage.base.montage import single
from streamstage.features.running import SHAPE, shapes
from streamstage.features.sets import CORE
from streamstage.model.novelty import WEIGHTS, Novelty, Strangeness, load_novelty
from streamstage.offline.fingerprints import cache_folder
from streamstage.pipeline.staging import MontageStager
from streamstage.training.evaluation.folds import FOLDS
from streamstage.training.guard import novelty
from streamstage.training.guard.novelty import completed, fit_novelty

STRENGTHS = (0.6, 1.5)
_OTHER_DOUBTS = {"clipping", "hum", "noise", "doubtful", "unrepaired"}


def _kinds(kinds: dict[str, Kind]) -> Iterator[Row]:
    yield "Kind", "Strength", "`good`", "Confident", "Wrong", "Wrong without the doubt"
    scored, time = np.array(scored_stages()), np.arange(night().size) / RATE
    totals = np.zeros(4)
    for name, kind, strength in ((n, k, s) for n, k in kinds.items() for s in STRENGTHS):
        epochs = staged(kind(night(), time, strength, np.random.default_rng(0)), RATE)
        sure = np.array([max((e.probabilities or {"": 0}).values()) >= 0.8 for e in epochs])
        wrong = np.array([epoch.stage for epoch in epochs]) != scored
        good = np.array([epoch.quality == "good" for epoch in epochs])
        spared = np.array(
            ["unfamiliar" in e.faults and not _OTHER_DOUBTS & {*e.faults} for e in epochs]
        )
        now, without = sure & good, sure & (good | spared)
        counts = np.array([wrong[now].sum(), now.sum(), wrong[without].sum(), without.sum()])
        totals += counts
        yield name, str(strength), f"{good.mean():.0%}", now.sum(), *_shares(counts)
    yield "**All**", "", "", int(totals[1]), *_shares(totals)


def _shares(counts: Samples) -> list[str]:
    return [f"{wrong / max(count, 1):.1%}" for wrong, count in counts.reshape(2, 2)]


def tuning() -> Iterator[Row]:
    """ucddb018 under the kinds that the limits were chosen on. Confident: `good`, 0.8 or more."""
    return _kinds(TUNING)


def untouched() -> Iterator[Row]:
    """ucddb018 under kinds that took no part in that. Confident: `good`, and 0.8 or more."""
    return _kinds(UNTOUCHED)


def _features(samples: Samples, rate: int) -> Samples:
    stager = MontageStager(single(Signal("EEG", rate)), None, keep_signal=True)
    signals = [epoch.signal for epoch in stager.push(samples[:, None])]
    rows = [CORE.compute(signal) for signal in signals if signal is not None]
    return np.reshape(rows, (-1, len(CORE.columns)))


@cache
def recordings() -> list[tuple[str, int, Samples]]:
    """The group, fold and features of each raw recording that the mixture learns from."""
    folds = {one.name[:5]: one.fold for one in sleep_nights()}
    patients = enumerate(sorted(SHARED.glob("partial/ucddb*.edf")))
    leads = [("12 apnea patients", number % FOLDS, path, None) for number, path in patients]
    days = sorted(SHARED.glob("partial/*daytime.edf"))
    leads += [("daytime wake", folds[path.name[:5]], path, None) for path in days]
    leads += [("awake on a MindWave", fold, path, None) for path, fold in wearers("mindwave")]
    for lead in (*MUSE_LEADS, "AF7", "TP10"):
        leads += [("awake on a Muse", fold, path, lead) for path, fold in wearers("muse")]
    found = [(group, fold, _features(*lead_of(path, lead))) for group, fold, path, lead in leads]
    for seed, rate in enumerate((100, 128, 256), 100):  # so that the demo's night is `good`
        samples, _ = simulate_night(seed=seed, epochs=400, rate=rate)
        found.append(("simulated", -1, _features(samples, rate)))
    return found


def _fitted(fold: int | None) -> Novelty:
    nights = [one.features[one.usable] for one in sleep_nights() if one.fold != fold]
    return fit_novelty(nights, [rows for _, own, rows in recordings() if own != fold])


def fold_novelty(fold: int) -> Novelty:
    """Fitted without this fold once, and then cached."""
    digest = hashlib.sha256(Path(novelty.__file__).read_bytes()).hexdigest()[:16]
    if not (path := cache_folder("guards") / f"novelty-{digest}-{fold}.npz").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _fitted(fold).save(path)
    return load_novelty(path)


def _unfamiliar(rows: Samples, mixture: Novelty) -> list[bool]:
    state = Strangeness()
    return [(state := state.after(mixture.surprise(row))).unfamiliar for row in rows]


def cost() -> Iterator[Row]:
    """Epochs of unspoilt recordings that are `unfamiliar`, to a mixture that never saw the person.

    The telemetry tables lack five columns, which are drawn by regression.
    """
    yield "Recordings", "Epochs", "`unfamiliar`", "Median recording", "Worst recording"
    tables, groups = sleep_nights(), defaultdict(list)
    every = shapes(np.vstack([one.features[one.usable] for one in tables]))[:, :SHAPE]
    ends = np.cumsum([one.usable.sum() for one in tables])
    split = np.split(completed(every, np.random.default_rng(0)), ends[:-1])
    for one, rows in sorted(zip(tables, split, strict=True), key=lambda pair: pair[0].fold):
        flags = np.array(_unfamiliar(rows, fold_novelty(one.fold)))
        groups[f"Sleep-EDF, fold {one.fold}"].append(flags)
        groups["Sleep-EDF, asleep"].append(flags[one.labels[one.usable] > 0])
    others = [(group, fold_novelty(at), rows) for group, at, rows in recordings() if at >= 0]
    others += [(f"`{x.stem}`", load_novelty(), _features(*lead_of(x))) for x in (NIGHT, BEDTIME)]
    for group, mixture, rows in others:
        groups[group] += [_unfamiliar(shapes(rows), mixture)] if len(rows) else []
    for group, flags in groups.items():
        pooled, each = np.concatenate(flags), [np.mean(one) for one in flags]
        yield group, len(pooled), *(f"{x:.1%}" for x in (pooled.mean(), np.median(each), max(each)))


def fit() -> Iterator[Row]:
    """The shipped mixture, anew."""
    _fitted(None).save(WEIGHTS)
    yield "File", "Bytes"
    yield WEIGHTS.name, WEIGHTS.stat().st_size


if __name__ == "__main__":
    tables = {"tuning": tuning, "untouched": untouched, "cost": cost}
    print_tables(tables | ({"fit": fit} if "fit" in sys.argv else {}), __doc__)
