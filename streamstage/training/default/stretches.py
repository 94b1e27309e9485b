"""Training material: stretches of nights, varied at random and begun at random."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.features.context import make_context
from streamstage.features.core import COLUMNS
from streamstage.features.gain import LIKENESS
from streamstage.features.running import ALWAYS, SHAPE, RunningContext, shapes
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.default.augment import vary
from streamstage.training.default.medians import MedianGuess
from streamstage.training.default.selections import (
    back_and_forth,
    nap,
    some_stages,
    vigil,
    with_another_opening,
)
from streamstage.training.default.spectra import Array, fit_spectra
from streamstage.training.recipe import Masks, usable_labels

_PRIOR_EPOCHS = 8
_MEMORY_EPOCHS = 480
# A rise of gain does less harm than a fall, and deep sleep looks like one. Training follows steps
# more eagerly than the bundle does, so the model has met many false ones.
_CAUTIOUS, _EAGER = (2.0, 1.0, 1.3, 7.0, 0.1, 100, 40), (1.35, 1.35, 1.35, 7.0, 0.1, 40, 24)
_REACH = (3.0, 2.5)
_CUTS = (0, 1, 2, 6)
_SHAPE_OFFSET = 0.25
_WITHOUT_MEDIANS = 0.1
_GUESSED_MEDIANS = 0.7
_AWAKE_PER_NIGHT = 0.4
_AWAKE_OPENING, _NARROW_OPENING = 0.07, 0.3
_HOURS_AWAKE = 240  # epochs
_NAPS_PER_NIGHT = 1.8
_NARROW_NAPS, _NARROW_NIGHTS = 0.5, 0.025
# Most narrow signals in training are of people awake. So that the band does not come to mean wake,
# some narrow naps teach only their sleep.
_NAPS_WITHOUT_WAKE = 0.3
_VIGILS_PER_NIGHT = 0.015
_SOME_STAGES = 0.04
_AS_FIVE = {6: [0, 1, 2, 3, 3, 4], 5: [0, 1, 2, 3, 4], 4: [0, 2, 3, 4], 3: [0, 2, 4], 2: [0, 2]}


@dataclass(frozen=True)
class PreparedNight:
    """A night's usable epochs. Labels are -1 where there is none to learn from."""

    features: Samples
    spectra: Array
    labels: NDArray[np.int64]
    stages: NDArray[np.int64]
    """The labels as numbers of the five stages. A class of several counts as N2."""

    def varied(
        self, order: NDArray[np.int64], rng: np.random.Generator, *, narrow: bool = False
    ) -> Samples:
        """The shapes of these rows, in a random guise."""
        rows = self.features[order], self.spectra[order], self.stages[order]
        return shapes(vary(*rows, rng, narrow=narrow))

    @property
    def sleepless(self) -> bool:
        """Whether it is all wake, like a headband's recording by day."""
        return bool(self.labels.max() == 0)


@dataclass(frozen=True)
class Stretch:
    """Context rows from a cold start, with their labels."""

    rows: NDArray[np.float32]
    labels: NDArray[np.int64]


def prepare(nights: Sequence[ScoredNight], mask: Masks | None, classes: int) -> list[PreparedNight]:
    """Drop the epochs that a model never sees, and the nights that then have no label."""
    prepared = []
    for night, labels in zip(nights, usable_labels(nights, mask), strict=True):
        if night.columns != COLUMNS:
            raise InputError(f"{night.name} does not have the core features, as this recipe needs.")
        whole = np.isfinite(night.features[:, :19]).all(axis=1)
        if (labels[whole] >= 0).any():
            features, kept = night.features[whole], labels[whole]
            stages = np.array([*_AS_FIVE[classes], -1])[kept]
            prepared.append(PreparedNight(features, fit_spectra(features), kept, stages))
    if not prepared:
        raise InputError("No epoch has both a stage and all its features. Give more scored nights.")
    return prepared


def slept(nights: Sequence[PreparedNight]) -> list[PreparedNight]:
    """The nights that have sleep, or all if none has."""
    return [night for night in nights if not night.sleepless] or list(nights)


def fit_context(nights: Sequence[PreparedNight]) -> dict[str, Any]:
    """A `BoundedContext`'s parameters: the population's mean, its spread in a night, slopes."""
    whole = [shapes(night.features) for night in slept(nights)]
    described = [np.ma.masked_invalid(night[:, :SHAPE]) for night in whole]
    mean = np.ma.mean(np.ma.vstack([night.mean(axis=0) for night in described]), axis=0)
    spread = np.ma.mean(np.ma.vstack([night.std(axis=0) for night in described]), axis=0)
    spread = np.maximum(spread.filled(0.3), 0.05)
    changes = np.vstack([night[3:] - night[:-3] for night in whole])
    inputs = changes[:, LIKENESS] / spread[LIKENESS]
    ridge = (0.02 * len(inputs) + 1) * np.eye(len(LIKENESS))
    slopes = np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ changes[:, SHAPE])
    return {
        "mean": mean.filled(0).round(4).tolist(),
        "spread": spread.round(4).tolist(),
        "prior": _PRIOR_EPOCHS,
        "memory": _MEMORY_EPOCHS,
        "slopes": slopes.round(4).tolist(),
        "caution": list(_CAUTIOUS),
        "reach": list(_REACH),
    }


def stretches(
    nights: Sequence[PreparedNight],
    context_name: str,
    parameters: dict[str, Any],
    rng: np.random.Generator,
) -> Iterator[Stretch]:
    """Go through the nights for ever, each time in another order, guise and cut.

    The cuts and the naps teach a cold start. Recordings without sleep are dealt in between, and
    now and then open a night, so that sleep is still found after a restless beginning.
    """
    eager = {"caution": _EAGER} if "caution" in parameters else {}
    context = make_context(context_name, COLUMNS, parameters | eager)
    assert isinstance(context, RunningContext)
    offsets = _SHAPE_OFFSET * np.append(parameters["spread"], 0)
    sleep = slept(nights)
    awake = [night for night in nights if night.sleepless and len(sleep) < len(nights)]
    guess = MedianGuess([night.features for night in sleep])

    def stretch(described: Samples, labels: NDArray[np.int64]) -> Stretch:
        shifted = described + offsets * rng.normal(size=SHAPE + 1)
        return Stretch(context.apply_to_shapes(shifted, context.initial())[0], labels)

    def guise(night: PreparedNight, order: NDArray[np.int64], *, narrow: bool = False) -> Samples:
        described = night.varied(order, rng, narrow=narrow)
        if rng.random() < _WITHOUT_MEDIANS:
            described[:, ALWAYS:SHAPE] = np.nan
        elif not narrow and rng.random() < _GUESSED_MEDIANS:
            guess.fill(described, rng)
        return described

    def opened(own: Samples, labels: NDArray[np.int64], *, narrow: bool) -> Stretch:
        """Perhaps after some minutes in which a headband is put on, which are far louder."""
        if awake and rng.random() < (_NARROW_OPENING if narrow else _AWAKE_OPENING):
            opening, wake = _awake_piece(awake, rng.integers(1, 16), rng)
            louder = rng.normal(2, 2) + own[:20, SHAPE].mean()
            opening[:, SHAPE] += louder - opening[:, SHAPE].mean()
            own, labels = np.vstack([opening, own]), np.hstack([wake, labels])
        return stretch(own, labels)

    def cut(night: PreparedNight) -> Iterator[Stretch]:
        order, narrow = with_another_opening(len(night.labels), rng), rng.random() < _NARROW_NIGHTS
        described, count = guise(night, order, narrow=narrow), len(order)
        cuts = np.unique([0, *rng.integers(count, size=rng.choice(_CUTS)), count])
        for part in map(slice, cuts[:-1], cuts[1:]):
            yield opened(described[part], night.labels[order[part]], narrow=narrow)

    def picked(night: PreparedNight) -> Iterator[Stretch]:
        share = min(1, len(night.labels) / 1000)
        for pick, rate in (
            (nap, _NAPS_PER_NIGHT),
            (vigil, _VIGILS_PER_NIGHT),
            (some_stages, _SOME_STAGES),
        ):
            for _ in range(rng.poisson(rate * share)):
                if len(order := pick(night.stages, rng)):
                    narrow = pick is nap and rng.random() < _NARROW_NAPS
                    labels = night.labels[order]
                    if narrow and rng.random() < _NAPS_WITHOUT_WAKE:
                        labels = np.where(labels == 0, -1, labels)
                    yield opened(guise(night, order, narrow=narrow), labels, narrow=narrow)

    while True:
        for index in rng.permutation(len(sleep)):
            yield from cut(sleep[index])
            yield from picked(sleep[index])
            for _ in range(rng.poisson(_AWAKE_PER_NIGHT) if awake else 0):
                yield stretch(*_awake_piece(awake, None, rng))


def _awake_piece(
    awake: Sequence[PreparedNight], count: int | np.integer | None, rng: np.random.Generator
) -> tuple[Samples, NDArray[np.int64]]:
    """Shapes and labels from a random place on, back and forth if the recording is too short."""
    odds = np.array([len(night.labels) for night in awake])
    night = awake[rng.choice(len(awake), p=odds / odds.sum())]
    if count is None:
        count = rng.choice([16, 32, 32, 64]) * (4 if len(night.labels) > _HOURS_AWAKE else 1)
    order = back_and_forth(np.arange(len(night.labels)), int(count), rng)
    return night.varied(order, rng), night.labels[order]
