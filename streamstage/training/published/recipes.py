"""The four published methods, as named choices of parts that the command line can override."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from streamstage.base.errors import InputError
from streamstage.base.stages import CLASSES
from streamstage.features.context import make_context
from streamstage.features.sets import FeatureSet, get_feature_set
from streamstage.model.bundle import GraphEntry, Manifest, write_bundle
from streamstage.training.datasets.nights import ScoredNight
from streamstage.training.published.arrays import Floats
from streamstage.training.published.chain import Chain, Epochs
from streamstage.training.published.classifiers.base import seeded
from streamstage.training.published.imputer import RegressionImputer
from streamstage.training.published.parts import (
    CLASSIFIERS,
    STEPS,
    TUNINGS,
    Choice,
    Part,
    Slot,
    choose_classifier,
    choose_steps,
)
from streamstage.training.recipe import Masks, usable_labels

FEWEST_EPOCHS = 20
_SELECTED = 20
_CONTEXT = "trailing"
_GRAPH = "model.onnx"


@dataclass(frozen=True, kw_only=True)
class Method:
    """A paper's own parts, spelt as on the command line."""

    features: str
    select: str
    classifier: str
    scaler: type = StandardScaler

    @property
    def steps(self) -> dict[Slot, Choice | None]:
        return choose_steps(self.select)


METHODS = {
    "two-layer-stack": Method(features="satapathy", select="fisher", classifier="stack"),
    "plausibility": Method(features="zhang", select="ps1,kiss", classifier="knn"),
    "sparse-autoencoder": Method(
        features="core", select="none", classifier="sparse-autoencoder", scaler=MinMaxScaler
    ),
    "cdfcd": Method(features="core", select="subspace,svd,sgl", classifier="racc"),
}


@dataclass(frozen=True)
class PublishedRecipe:
    """One of `METHODS`. Each step in `select` replaces the method's own of the same slot."""

    name: str
    features: str | None = None
    select: str | None = None
    classifier: str | None = None
    linkage: str | None = None
    fisher_threshold: float | None = None
    racc_base: str | None = None
    coyote_budget: int | None = None
    needs_units = True  # every feature set has amplitudes, and no paper takes the gain out

    def __post_init__(self) -> None:
        get_feature_set(self.feature_set)
        steps, classifier = self._choices()
        in_use = [choice.name for choice in (*steps.values(), classifier)]
        for tuning in self._tunings():
            option, part, _ = TUNINGS[tuning]
            if part not in in_use:
                raise InputError(
                    f"--{tuning.replace('_', '-')} tunes {part}, and this recipe's parts are "
                    f"{', '.join(in_use)}. Add {option} {part}, or leave it out."
                )

    @property
    def feature_set(self) -> str:
        return METHODS[self.name].features if self.features is None else self.features

    def fit(
        self, nights: Sequence[ScoredNight], *, classes: int, seed: int, mask: Masks | None = None
    ) -> "TrainedChain":
        features = get_feature_set(nights[0].feature_set)
        if self.features not in (None, features.name):
            raise InputError(
                f"--features {self.features} needs raw recordings, and these nights hold the "
                f"{features.name} set. Give a folder of recordings, or leave out --features."
            )
        steps, classifier = self._choices()
        parts = {slot: str(choice) for slot, choice in steps.items()}
        trained = TrainedChain(
            recipe=self.name,
            parts=parts | {"classifier": str(classifier)} | self._tunings(),
            features=features,
            chain=self._chain(features, classes, seed),
        )
        trained.chain.fit(_epochs(trained, nights, mask), seed=seed)
        return trained

    def _choices(self) -> tuple[dict[Slot, Choice], Choice]:
        method = METHODS[self.name]
        steps = method.steps | ({} if self.select is None else choose_steps(self.select))
        classifier = method.classifier if self.classifier is None else self.classifier
        in_order = {slot: choice for slot in STEPS if (choice := steps.get(slot))}
        return in_order, choose_classifier(classifier)

    def _tunings(self) -> dict[str, Any]:
        return {name: value for name in TUNINGS if (value := getattr(self, name)) is not None}

    def _make(self, name: str, part: Part, **keywords: Any) -> Any:
        tunings = self._tunings()
        if self.racc_base:
            tunings["racc_base"] = CLASSIFIERS[self.racc_base].make()
        own = {TUNINGS[key][2]: value for key, value in tunings.items() if TUNINGS[key][1] == name}
        return part.make(**keywords, **own)

    def _steps(self, choices: Mapping[Slot, Choice], features: FeatureSet) -> list[Any]:
        counts = _counts(choices, features, by_threshold=self.fisher_threshold is not None)
        return [
            self._make(
                choice.name,
                STEPS[slot][choice.name],
                **({"count": counts[slot]} if counts[slot] else {}),
            )
            for slot, choice in choices.items()
        ]

    def _chain(self, features: FeatureSet, classes: int, seed: int) -> Chain:
        steps, classifier = self._choices()
        part = CLASSIFIERS[classifier.name]
        optional = [i for i, name in enumerate(features.columns) if name.startswith("median_share")]
        estimators = [METHODS[self.name].scaler(), *self._steps(steps, features)]
        return Chain(
            imputer=RegressionImputer(optional),
            steps=[seeded(each, seed) for each in estimators],
            classifier=seeded(self._make(classifier.name, part), seed),
            classes=classes,
            most_rows=classifier.number or part.rows,
            has_trend=part.needs_trend,
            is_recurrent=part.is_recurrent,
        )


def _counts(
    choices: Mapping[Slot, Choice], features: FeatureSet, *, by_threshold: bool
) -> dict[Slot, int | None]:
    """Each step's number: the one given, or a default that leaves the next step a choice."""
    counts = {slot: choice.number for slot, choice in choices.items()}
    width = len(features.columns)
    if "reduction" in choices:
        _check_count(choices["reduction"], width, features)
        if choices["reduction"] == Choice("svd"):
            room = -(-4 * (counts.get("selection") or 0) // 3)
            counts["reduction"] = min(width, max(width // 3, room))
        width = counts["reduction"] or width
    if "selection" in choices:
        _check_count(choices["selection"], width, features)
        usual = _SELECTED if width > _SELECTED else max(1, width * 3 // 4)
        counts["selection"] = counts["selection"] or (width if by_threshold else usual)
    return counts


def _check_count(choice: Choice, width: int, features: FeatureSet) -> None:
    if choice.number is not None and choice.number > width:
        raise InputError(
            f"--select {choice} asks for more than the {width} features that the "
            f"{features.name} set leaves at that step. Give {choice.name}:{width} or less."
        )


def _epochs(trained: "TrainedChain", nights: Sequence[ScoredNight], mask: Masks | None) -> Epochs:
    usable = [~np.isnan(night.features).all(axis=1) for night in nights]
    labels = np.concatenate(usable_labels(nights, mask))[np.concatenate(usable)]
    scored = labels[labels >= 0]
    if len(scored) < FEWEST_EPOCHS or len(np.unique(scored)) < 2:
        raise InputError(
            f"There are {len(scored)} scored epochs of {len(np.unique(scored))} stage(s) to train "
            f"on. Give nights with at least {FEWEST_EPOCHS} epochs of two stages or more."
        )
    lengths = [np.count_nonzero(each) for each in usable]
    rows = [trained.rows(night.features[keep]) for night, keep in zip(nights, usable, strict=True)]
    return Epochs(
        rows=np.concatenate(rows),
        labels=labels,
        sleepers=np.repeat([night.subject for night in nights], lengths),
        nights=np.repeat(np.arange(len(nights)), lengths),
    )


@dataclass(frozen=True, kw_only=True)
class TrainedChain:
    """A fitted chain, and what a bundle must say about it."""

    recipe: str
    parts: dict[str, Any]
    features: FeatureSet
    chain: Chain

    def rows(self, features: Floats) -> Floats:
        """What the chain sees of one night's usable epochs."""
        context = make_context(_CONTEXT, self.features.columns, self._context_parameters())
        return context.apply(np.asarray(features, np.float64), context.initial())[0]

    def predict(self, features: Floats) -> Floats:
        if not len(features):
            return np.empty((0, self.chain.classes))
        return self.chain.predict_proba(self.rows(features))

    def save(
        self, path: Path, *, name: str, training: Mapping[str, Any], metrics: Mapping[str, Any]
    ) -> None:
        manifest = Manifest(
            front_end_undone=True,
            interference_removed=True,
            name=name,
            recipe=self.recipe,
            classes=CLASSES[self.chain.classes],
            feature_set=self.features.name,
            features=self.features.columns,
            rate=self.features.rate,
            filter=self.features.filter,
            needs_units=PublishedRecipe.needs_units,
            context=_CONTEXT,
            context_parameters=self._context_parameters(),
            heartbeat_removed=True,
            graphs=(GraphEntry(file=_GRAPH, stepwise=True),),
            training={**training, "parts": self.parts},
            metrics=dict(metrics),
        )
        write_bundle(path, manifest, {_GRAPH: self.chain.to_onnx()})

    def _context_parameters(self) -> dict[str, Any]:
        # The papers' own sets hold powers and ratios, whose mean one artefact can shift for hours.
        return {
            "centring": 0.5 if self.features.name == "core" else 0.0,
            "trend": 0.5 if self.chain.has_trend else None,
        }


two_layer_stack = partial(PublishedRecipe, "two-layer-stack")
plausibility = partial(PublishedRecipe, "plausibility")
sparse_autoencoder = partial(PublishedRecipe, "sparse-autoencoder")
cdfcd = partial(PublishedRecipe, "cdfcd")
