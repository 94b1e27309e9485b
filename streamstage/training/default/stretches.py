"""Training material: stretches of nights, varied at random and begun at random."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.blocks import Samples
from replay.errors import InputError
from streamstage.features.context import SHAPE, RunningContext, shapes
from streamstage.features.core import COLUMNS
from streamstage.training.data import ScoredNight
from streamstage.training.default.augment import vary
from streamstage.training.default.spectra import Array, fit_spectra
from streamstage.training.recipe import Masks, usable_labels

_PRIOR_EPOCHS = 8
_MEMORY_EPOCHS = 480
_CUTS = (0, 1, 2, 6)
_SHAPE_OFFSET = 0.3


@dataclass(frozen=True)
class Night:
    """A night's usable epochs. Labels are -1 where there is none to learn from."""

    features: Samples
    spectra: Array
    labels: NDArray[np.int64]


@dataclass(frozen=True)
class Stretch:
    """Context rows from a cold start, with their labels."""

    rows: NDArray[np.float32]
    labels: NDArray[np.int64]


def prepare(nights: Sequence[ScoredNight], mask: Masks | None) -> list[Night]:
    """Drop the epochs that a model never sees, and the nights that then have no label."""
    prepared = []
    for night, labels in zip(nights, usable_labels(nights, mask), strict=True):
        if night.columns != COLUMNS:
            raise InputError(f"{night.name} does not have the core features, as this recipe needs.")
        whole = np.isfinite(night.features[:, :19]).all(axis=1)
        if (labels[whole] >= 0).any():
            features = night.features[whole]
            prepared.append(Night(features, fit_spectra(features), labels[whole]))
    if not prepared:
        raise InputError("No epoch has both a stage and all its features. Give more scored nights.")
    return prepared


def fit_context(nights: Sequence[Night]) -> dict[str, Any]:
    """The parameters of a `RunningContext`: the population's mean, and its spread in a night."""
    described = [np.ma.masked_invalid(shapes(night.features)[:, :SHAPE]) for night in nights]
    mean = np.ma.mean(np.ma.vstack([night.mean(axis=0) for night in described]), axis=0)
    spread = np.ma.mean(np.ma.vstack([night.std(axis=0) for night in described]), axis=0)
    return {
        "mean": mean.filled(0).round(4).tolist(),
        "spread": np.maximum(spread.filled(0.3), 0.05).round(4).tolist(),
        "prior": _PRIOR_EPOCHS,
        "memory": _MEMORY_EPOCHS,
    }


def stretches(
    nights: Sequence[Night], parameters: dict[str, Any], rng: np.random.Generator
) -> Iterator[Stretch]:
    """Go through the nights for ever, each time in another order, guise and cut.

    The cuts teach a cold start, and keep a model from learning when in a table sleep begins.
    """
    context = RunningContext(COLUMNS, **parameters)
    offsets = _SHAPE_OFFSET * np.append(parameters["spread"], 0)
    while True:
        for index in rng.permutation(len(nights)):
            night = nights[index]
            described = shapes(vary(night.features, night.spectra, rng))
            count = len(described)
            cuts = np.unique([0, *rng.integers(count, size=rng.choice(_CUTS)), count])
            for part in map(slice, cuts[:-1], cuts[1:]):
                shifted = described[part] + offsets * rng.normal(size=SHAPE + 1)
                rows, _ = context.apply_to_shapes(shifted, context.initial())
                yield Stretch(rows, night.labels[part])
