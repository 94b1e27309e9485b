"""Adapting a bundle of the default recipe to a new headband or one person.

The networks are trained on for a short while, and their weights are then drawn part of the way
back. The trees and the context stay as they are. Both keep what the new nights do not show.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.progress import progress
from streamstage.model.bundle import DEFAULT_BUNDLE, Manifest, read_bundle, write_bundle
from streamstage.model.runtime import Model, load_model
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.default.graphs import networks_graph, read_networks
from streamstage.training.default.network import lanes_for, train_networks
from streamstage.training.default.recipe import NETWORKS, class_weights, repeatable
from streamstage.training.default.stretches import PreparedNight, prepare, stretches
from streamstage.training.evaluation.folds import stage_features
from streamstage.training.recipe import Masks

_RATE = 1.2e-3
_NIGHT_EPOCHS = 1000
_STEPS_FOR_A_NIGHT = 40
_MOST_STEPS = 400
_REACH = 2


@dataclass(frozen=True)
class Adaptation:
    """A recipe that starts from a bundle."""

    manifest: Manifest
    files: dict[str, bytes] = field(repr=False)

    @classmethod
    def of(cls, bundle: str) -> "Adaptation":
        """Start from a bundle's folder, or from `default`."""
        manifest = load_model(bundle).manifest
        if manifest.recipe in ("wrapped", "average"):
            raise InputError(
                f"The model {manifest.name} is wrapped or averaged, and cannot be adapted. "
                "Adapt the default with --from default, and average the result with it."
            )
        if manifest.recipe != "default" or NETWORKS not in manifest.files:
            raise InputError(
                f"The model {manifest.name} is of the recipe {manifest.recipe}, and only the "
                f"default recipe can be adapted. Train anew with --recipe {manifest.recipe}."
            )
        return cls(*read_bundle(DEFAULT_BUNDLE if bundle == "default" else bundle))

    @property
    def feature_set(self) -> str:
        return self.manifest.feature_set

    @property
    def needs_units(self) -> bool:
        return self.manifest.needs_units

    def check_classes(self, wanted: int | None) -> int:
        """The bundle's number of classes, which adapting cannot change."""
        own = self.manifest.classes
        if wanted not in (None, len(own)):
            raise InputError(
                f"The model {self.manifest.name} has the classes {', '.join(own)}, and adapting "
                f"keeps them. Leave out --classes, or leave out --from to train anew."
            )
        return len(own)

    def fit(
        self, nights: Sequence[ScoredNight], *, classes: int, seed: int, mask: Masks | None = None
    ) -> "Adapted":
        prepared = prepare(nights, mask, classes)
        amount, passes = _amount(prepared, reviewed=any(night.reviewed for night in nights))
        steps = int(np.clip(_STEPS_FOR_A_NIGHT * amount**0.5 * passes, 10, _MOST_STEPS))
        # The less there is to learn from, the more of the old weights is kept.
        share = amount / (amount + 1)
        rng = np.random.default_rng(seed)
        material = stretches(prepared, self.manifest.context, self.manifest.context_parameters, rng)
        weights = class_weights(prepared, self.check_classes(classes))
        graph = self.files[NETWORKS]
        networks, trained = read_networks(graph), read_networks(graph)
        with repeatable(seed), progress("Adapting", steps) as advance:
            train_networks(
                trained,
                material,
                rng,
                steps=steps,
                lanes=lanes_for(amount * _NIGHT_EPOCHS),
                rate=_RATE,
                decay=0,
                rotated=False,
                class_weights=weights,
                advance=advance,
            )
            for old, new in zip(networks, trained, strict=True):
                with torch.no_grad():
                    for before, after in zip(old.parameters(), new.parameters(), strict=True):
                        before.lerp_(after, share)
        return Adapted(self.manifest, self.files | {NETWORKS: networks_graph(networks)})


def _amount(nights: Sequence[PreparedNight], *, reviewed: bool) -> tuple[float, float]:
    """How many nights the labels are worth, and how much longer it takes to meet them all.

    Neighbouring epochs mostly share their stage, so a lone reviewed one is worth several.
    """
    labelled = [night.labels >= 0 for night in nights]
    if not reviewed:
        return sum(int(one.sum()) for one in labelled) / _NIGHT_EPOCHS, 1
    near = sum(int(binary_dilation(one, iterations=_REACH).sum()) for one in labelled)
    return near / _NIGHT_EPOCHS, sum(map(len, labelled)) / near


@dataclass(frozen=True)
class Adapted:
    """The base bundle's manifest, and its files with the new networks among them."""

    base: Manifest
    files: dict[str, bytes]

    def predict(self, features: Samples) -> NDArray[np.floating]:
        return stage_features(Model(self.base, self.files), features)

    def save(
        self, path: Path, *, name: str, training: Mapping[str, Any], metrics: Mapping[str, Any]
    ) -> None:
        origin = {"adapted_from": {"name": self.base.name, "training": self.base.training}}
        manifest = msgspec.structs.replace(
            self.base, name=name, training={**training, **origin}, metrics=dict(metrics)
        )
        write_bundle(path, manifest, self.files)
