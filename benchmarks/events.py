"""How often the events fire in a night and how late, and in what stage the alarm rings.

Each Sleep-EDF night is staged by a model that never saw its sleeper, and judged by the scorer. A
real period of sleep begins with 10 minutes of unbroken sleep, and ends where 10 minutes of unbroken
wake begin, or with the night's last sleep.

    python -m benchmarks.events
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.default_data import fold_models, sleep_nights
from streamstage.base.stages import CLASSES
from streamstage.daemon.alarm import LIGHT_EPOCHS, is_light
from streamstage.loop.sleep_periods import SleepPeriods
from streamstage.messages import StageMessage
from streamstage.training.evaluation.folds import stage_features

NAMES = CLASSES[5]
PERIOD = re.compile(r"s{20}.*?(?=w{20}|[w?]*$)")
WINDOW_EPOCHS = 60


class Night(NamedTuple):
    """Events are counted in epochs that had ended by then."""

    labels: np.ndarray
    scored: str
    fell_asleep: list[int]
    woke_up: list[int]
    has_slept: list[bool]
    stages: tuple[StageMessage, ...]


def follow(labels: np.ndarray, probabilities: np.ndarray) -> Night:
    periods, changes, has_slept, stages = SleepPeriods(), [], [], []
    unused = {"bed": "", "night": "", "time": "", "model": "", "stage": None}
    unused |= dict.fromkeys(("seq", "epoch", "onset", "lsl_time"), 0)
    for row in probabilities.round(4).tolist():
        staged = None if np.isnan(row[0]) else dict(zip(NAMES, row, strict=True))
        periods.add(staged)
        changes += [periods.epochs] * (periods.in_period != len(changes) % 2)
        has_slept.append(periods.has_slept)
        stages.append(StageMessage(**unused, probabilities=staged, quality="good"))
    scored = "".join("?" if label < 0 else "s" if label else "w" for label in labels)
    return Night(labels, scored, changes[::2], changes[1::2], has_slept, tuple(stages))


def spread(values: list[float]) -> str:
    low, median, high = np.percentile(values, (10, 50, 90))
    return f"median {median:g}, 10 to 90 % {low:.3g} to {high:.3g}, most {max(values):g}"


def report_events(nights: list[Night]) -> None:
    fell, woke, first, asleep_late, awake_late = Counter(), Counter(), [], [], []
    for night in nights:
        spans = [found.span() for found in PERIOD.finditer(night.scored)]
        ends = [0, *(end for _, end in spans)]
        starts = [*(start for start, _ in spans), len(night.scored)]
        first += [(night.fell_asleep[0] - starts[0]) / 2] if night.fell_asleep and spans else []
        for index, (start, end) in enumerate(spans):
            fired = [at for at in night.fell_asleep if ends[index] < at <= end]
            fell[min(len(fired), 2)] += 1
            asleep_late += [(at - start) / 2 for at in fired[:1]]
            if starts[index + 1] - end >= 20:
                fired = [at for at in night.woke_up if end < at <= starts[index + 1]]
                woke[min(len(fired), 2)] += 1
                awake_late += [(at - end) / 2 for at in fired[:1]]
    print(f"{len(nights)} nights, {fell.total() / len(nights):.2f} real periods in each")
    for name, counts, late, wrong in (
        ("fell_asleep", fell, asleep_late, "w"),
        ("woke_up", woke, awake_late, "s"),
    ):
        each = [len(getattr(night, name)) for night in nights]
        texts = [one.scored[max(0, at - 10) : at] for one in nights for at in getattr(one, name)]
        print(f"{name}: {np.mean(each):.2f} a night ({spread(each)}); none in {each.count(0)}")
        shares = ", ".join(f"{counts[n] / counts.total():.0%}" for n in range(3))
        print(f"  of {counts.total()} real ones, with none, one and more: {shares}")
        print(f"  minutes late: {spread(late)}")
        false = sum(set(text) == {wrong} for text in texts)
        print(f"  after 5 minutes all scored as the opposite: {false} of {len(texts)}")
    early = sum("s" not in one.scored[:at] for one in nights for at in one.fell_asleep)
    print(
        f"the night's first fell_asleep, minutes late: {spread(first)}; before any sleep: {early}"
    )


def report_alarm(nights: list[Night]) -> None:
    """Windows of 30 minutes, begun every 10 minutes in the last 2.5 hours of each night's sleep."""
    rang, unslept = Counter(), 0
    for night in nights:
        may_ring = [
            slept and is_light(night.stages[max(0, end - LIGHT_EPOCHS) : end])
            for end, slept in enumerate(night.has_slept, 1)
        ]
        unslept += any(may_ring[: max(0, night.scored.find("s"))])
        last = night.scored.rfind("s")
        for start in range(max(0, last - 300), last - WINDOW_EPOCHS, 20):
            window = may_ring[start : start + WINDOW_EPOCHS]
            label = night.labels[start + window.index(True) + 1] if any(window) else None
            rang["at the end" if label is None else NAMES[label] if label >= 0 else "unscored"] += 1
    shares = ", ".join(f"{name} {count / rang.total():.1%}" for name, count in rang.most_common())
    print(
        f"alarm, {rang.total()} windows: {shares}; could ring before any sleep in {unslept} nights"
    )


if __name__ == "__main__":
    models = [fold.model for fold in fold_models()]
    followed = [
        follow(night.labels, stage_features(models[night.fold], night.features))
        for night in sleep_nights()
    ]
    report_events(followed)
    report_alarm(followed)
