"""Which fold holds out each epoch."""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamstage.base.errors import InputError
from streamstage.training.datasets.nights import ScoredNight

log = logging.getLogger(__name__)

Split = Literal["subject", "time", "epoch"]

FOLDS = 5


def assign_folds(
    nights: Sequence[ScoredNight],
    *,
    split: Split = "subject",
    folds: int | None = None,
    seed: int = 0,
) -> list[NDArray[np.int64]]:
    """The fold of each epoch of each night. Without `folds`: the index's own, else up to five."""
    if split == "subject":
        fold_of = _given_folds(nights, folds) or _dealt_folds(nights, folds)
        return [np.full(len(night.labels), fold_of[night.subject]) for night in nights]
    count = folds or FOLDS
    if split == "time":
        log.warning(
            "A split by time flatters: the model trains on the rest of each test night. "
            "It shows nothing about other sleepers."
        )
        return [_stretches(night, count) for night in nights]
    log.warning(
        "A split by epoch flatters: the model trains on the same sleepers, and on the "
        "neighbours of each test epoch. Use it only to compare with papers that do so."
    )
    rng = np.random.default_rng(seed)
    return [rng.permutation(len(night.labels)) % count for night in nights]


def _stretches(night: ScoredNight, count: int) -> NDArray[np.int64]:
    """Unbroken stretches with equally many scored epochs."""
    scored = night.labels >= 0
    return np.maximum(np.cumsum(scored) - 1, 0) * count // max(int(scored.sum()), 1)


def _given_folds(nights: Sequence[ScoredNight], wanted: int | None) -> dict[str, int]:
    if all(night.fold is None for night in nights):
        return {}
    folds: dict[str, int] = {}
    for night in nights:
        if night.fold is None:
            raise InputError(f"{night.name} has no fold. Give one to every night, or to none.")
        if folds.setdefault(night.subject, night.fold) != night.fold:
            raise InputError(
                f"The sleeper {night.subject} is in more than one fold, so a model would be tested "
                "on someone it has seen. Give all of a sleeper's nights the same fold."
            )
    count = len(set(folds.values()))
    if count < 2:
        log.warning("All nights are in one fold, so the sleepers are divided into new folds.")
        return {}
    if wanted not in (None, count):
        log.warning(
            "The index has %d folds, and --folds asks for another number, so the sleepers are "
            "divided into new folds.",
            count,
        )
        return {}
    return folds


def _dealt_folds(nights: Sequence[ScoredNight], wanted: int | None) -> dict[str, int]:
    by_cohort = sorted(nights, key=lambda night: (night.cohort, night.subject))
    sleepers = list(dict.fromkeys(night.subject for night in by_cohort))
    if len(sleepers) < 2:
        raise InputError(
            f"Cross-validation needs at least two sleepers, and there is only {sleepers[0]}. "
            "Add nights, or use `evaluate` with --model default or with --split time."
        )
    if wanted and wanted > len(sleepers):
        raise InputError(
            f"--folds {wanted} needs as many sleepers, and there are {len(sleepers)}. "
            f"Give --folds {len(sleepers)} or fewer."
        )
    return {sleeper: index % (wanted or FOLDS) for index, sleeper in enumerate(sleepers)}
