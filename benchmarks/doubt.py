"""The general doubt: what it catches, and what it costs.

    python -m benchmarks.doubt [tuning] [related] [untouched] [cost]

Each table takes up to a minute. STREAMSTAGE_BENCHMARK_MODEL names a bundle other than the shipped.
"""

from collections import defaultdict
from collections.abc import Container, Iterator
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.default_data import (
    BEDTIME,
    MUSE_LEADS,
    daytimes,
    patients,
    repaired_features,
    sleep_nights,
    wearers,
)
from benchmarks.harness import NIGHT, Row, lead_of, print_tables, scored_stages
from benchmarks.interference import night, staged
from benchmarks.unplanned import RATE, RELATED, TUNING, UNTOUCHED, Kind
from replay.simulator import simulate_night
from streamstage.base.blocks import Samples
from streamstage.features.running import SHAPE, VARIANCES, shapes
from streamstage.model.novelty import Novelty, Strangeness, load_novelty
from streamstage.training.evaluation.folds import FOLDS
from streamstage.training.guard.novelty import completed, fit_novelty

STRENGTHS = (0.6, 1.5)
_OTHER_DOUBTS = {"clipping", "hum", "noise", "doubtful", "unrepaired"}
_FASTEST = VARIANCES.stop - 1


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


def related() -> Iterator[Row]:
    """ucddb018 under kinds that resemble some in the model's training."""
    return _kinds(RELATED)


def untouched() -> Iterator[Row]:
    """ucddb018 under kinds that took no part in training or tuning."""
    return _kinds(UNTOUCHED)


def _features(path: Path, lead: str | None = None) -> Samples:
    rows = repaired_features(*lead_of(path, lead))
    return rows[np.isfinite(rows).all(axis=1)]


@cache
def recordings() -> list[tuple[str, int, Samples]]:
    """The group, fold and features of each raw recording that the mixture learns from."""
    groups = {
        "12 apnea patients": patients(),
        "daytime wake": daytimes(),
        "awake on a MindWave": wearers("mindwave"),
    }
    found = [(name, fold, _features(path)) for name in groups for path, fold in groups[name]]
    for lead, (path, fold) in product((*MUSE_LEADS, "AF7", "TP10"), wearers("muse")):
        found.append(("awake on a Muse", fold, _features(path, lead)))
    for seed, rate in enumerate((100, 128, 256), 100):  # so that the demo's night is `good`
        rows = repaired_features(simulate_night(seed=seed, epochs=400, rate=rate)[0], rate)
        found.append(("simulated", -1, rows[np.isfinite(rows).all(axis=1)]))
    return found


def train_novelty(without: Container[int | None] = ()) -> Novelty:
    """On everybody but these folds."""
    nights = [one.features[one.usable] for one in sleep_nights() if one.fold not in without]
    return fit_novelty(nights, [rows for _, fold, rows in recordings() if fold not in without])


def _unfamiliar(rows: Samples, mixture: Novelty) -> NDArray[np.bool_]:
    state = Strangeness()
    return np.array([(state := state.after(mixture.surprise(row))).unfamiliar for row in rows])


def cost() -> Iterator[Row]:
    """Epochs of unspoilt recordings that are `unfamiliar`, to a mixture that never saw the person.

    One mixture is fitted to the even folds and one to the odd. The telemetry tables lack five
    columns, which are drawn by regression. Hum at half the rate cannot be repaired in a table, as
    it would be in samples, so the nights in which it outweighs 12 to 25 Hz have their own row.
    """
    yield "Recordings", "Epochs", "`unfamiliar`", "Median recording", "Worst recording"
    unseen = [train_novelty(range(parity, FOLDS, 2)) for parity in (0, 1)]
    tables, groups = sleep_nights(), defaultdict(list)
    every = shapes(np.vstack([one.features[one.usable] for one in tables]))[:, :SHAPE]
    ends = np.cumsum([one.usable.sum() for one in tables])
    split = np.split(completed(every, np.random.default_rng(0)), ends[:-1])
    for one, rows in zip(tables, split, strict=True):
        flags = _unfamiliar(rows, unseen[(one.fold or 0) % 2])
        if np.median(rows[:, _FASTEST] - rows[:, _FASTEST - 1]) > 0:
            groups["Sleep-EDF, with hum"].append(flags)
        else:
            groups[f"Sleep-EDF, {one.cohort}"].append(flags)
            groups["Sleep-EDF, both, asleep"].append(flags[one.labels[one.usable] > 0])
    others = [(group, unseen[at % 2], rows) for group, at, rows in recordings() if at >= 0]
    others += [(f"`{path.stem}`", load_novelty(), _features(path)) for path in (NIGHT, BEDTIME)]
    for group, mixture, rows in others:
        groups[group] += [_unfamiliar(shapes(rows), mixture)] if len(rows) else []
    for group, flags in groups.items():
        pooled, each = np.concatenate(flags), [np.mean(one) for one in flags]
        yield group, len(pooled), *(f"{x:.1%}" for x in (pooled.mean(), np.median(each), max(each)))


if __name__ == "__main__":
    print_tables({table.__name__: table for table in (tuning, related, untouched, cost)}, __doc__)
