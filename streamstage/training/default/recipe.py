"""Training the default ensemble."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xgboost
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.progress import progress
from streamstage.base.stages import CLASSES
from streamstage.features.context import make_context
from streamstage.features.sets import CORE
from streamstage.model.bundle import GraphEntry, Manifest, write_bundle
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.default.graphs import networks_graph, trees_graph
from streamstage.training.default.network import SPAN, Network, lanes_for, train_networks
from streamstage.training.default.stretches import (
    PreparedNight,
    fit_context,
    prepare,
    slept,
    stretches,
)
from streamstage.training.default.trees import train_trees
from streamstage.training.recipe import Masks

TREES, NETWORKS = "trees.onnx", "networks.onnx"

_CONTEXT = "bounded"
_MEMBERS = 4
_DENSE, _HIDDEN = 80, 64
_PASSES = 64
_MOST_STEPS = 9000
_RATE, _DECAY = 8e-3, 0.13
_TREE_WEIGHT = 0.15
_BALANCE = 0.1
_SHARPENING = 1.22  # blended training and averaging both leave the ensemble too unsure
# Training holds more wake than a night does, and less REM, since it has naps and hours of day.
_LEANINGS = {"W": -0.1, "REM": 0.1}


@dataclass(frozen=True)
class DefaultRecipe:
    """Boosted trees and recurrent networks, trained on varied stretches of the nights.

    The work grows with the number of epochs. `effort` scales it, for a quick trial.
    """

    effort: float = 1.0
    feature_set = CORE.name
    needs_units = False

    def fit(
        self, nights: Sequence[ScoredNight], *, classes: int, seed: int, mask: Masks | None = None
    ) -> "Ensemble":
        prepared = prepare(nights, mask, classes)
        parameters = fit_context(prepared)
        epochs = self.effort * sum(len(night.labels) for night in slept(prepared))
        lanes = lanes_for(epochs)
        steps = int(np.clip(_PASSES * epochs / (lanes * SPAN), 40, _MOST_STEPS))
        weights = class_weights(slept(prepared), classes)
        rng = np.random.default_rng(seed)
        material = stretches(prepared, _CONTEXT, parameters, rng)
        with repeatable(seed), progress("Training", steps + 1) as advance:
            networks = [Network(classes, _DENSE, _HIDDEN) for _ in range(_MEMBERS)]
            sample = list(islice(material, 8 * lanes))
            for network in networks:
                network.standardise(sample)
            train_networks(
                networks,
                material,
                rng,
                steps=steps,
                lanes=lanes,
                rate=_RATE,
                decay=_DECAY,
                rotated=True,
                class_weights=weights,
                advance=advance,
            )
            for network in networks:
                network.sharpen(_SHARPENING)
                network.lean([_LEANINGS.get(name, 0.0) for name in CLASSES[classes]])
            trees = train_trees(
                material,
                rng,
                examples=int(min(4 * epochs + 500, 160_000)),
                rounds=int(np.clip(epochs / 200, 15, 60)),
                class_weights=weights,
            )
            advance()
        return Ensemble(CLASSES[classes], parameters, trees, networks)


@dataclass(frozen=True)
class Ensemble:
    """The fitted members, whose probabilities are averaged."""

    classes: tuple[str, ...]
    context_parameters: dict[str, Any]
    trees: xgboost.Booster
    networks: list[Network]

    def predict(self, features: Samples) -> NDArray[np.floating]:
        context = make_context(_CONTEXT, CORE.columns, self.context_parameters)
        rows, _ = context.apply(features, context.initial())
        recurrent = np.mean([network.probabilities(rows) for network in self.networks], axis=0)
        return _TREE_WEIGHT * self.trees.inplace_predict(rows) + (1 - _TREE_WEIGHT) * recurrent

    def save(
        self, path: Path, *, name: str, training: Mapping[str, Any], metrics: Mapping[str, Any]
    ) -> None:
        files = {
            TREES: trees_graph(self.trees, len(self.classes)),
            NETWORKS: networks_graph(self.networks),
        }
        graphs = (
            GraphEntry(file=TREES, weight=_TREE_WEIGHT),
            GraphEntry(file=NETWORKS, weight=1 - _TREE_WEIGHT),
        )
        manifest = Manifest(
            front_end_undone=True,
            name=name,
            classes=self.classes,
            feature_set=CORE.name,
            features=CORE.columns,
            rate=CORE.rate,
            filter=CORE.filter,
            heartbeat_removed=True,
            interference_removed=True,
            context=_CONTEXT,
            context_parameters=self.context_parameters,
            graphs=graphs,
            training=dict(training),
            metrics=dict(metrics),
        )
        write_bundle(path, manifest, files)


def class_weights(nights: Sequence[PreparedNight], classes: int) -> NDArray[np.float64]:
    """A little more weight for the rarer stages; the mean over the epochs is one."""
    labels = np.hstack([night.labels for night in nights])
    shares = np.bincount(labels[labels >= 0], minlength=classes) / (labels >= 0).sum()
    weights = np.maximum(shares, 0.02) ** -_BALANCE
    return weights / (weights @ shares)


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch and hold it to one thread, since the number of threads changes its sums."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=()):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
