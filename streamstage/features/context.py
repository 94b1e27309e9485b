"""The causal contexts that a bundle can ask for: what a graph sees of an epoch and its past."""

import pkgutil
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError

CONTEXTS = {
    "none": "streamstage.features.context:NoContext",
    "running": "streamstage.features.running:RunningContext",
    "steady": "streamstage.features.gain:SteadyContext",
    "bounded": "streamstage.features.bounded:BoundedContext",
    "trailing": "streamstage.features.published.trailing:TrailingContext",
}


class Context(Protocol):
    """Built as `cls(columns, **parameters)`. What a released name computes never changes."""

    width: int

    def initial(self) -> Samples:
        """The state before the first epoch."""

    def apply(self, features: Samples, state: Samples) -> tuple[NDArray[np.float32], Samples]:
        """One row of `width` per row of features, and the next state. `state` is left alone."""


class NoContext:
    """Each epoch's features as they are."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.width = len(columns)

    def initial(self) -> Samples:
        return np.empty(0)

    def apply(self, features: Samples, state: Samples) -> tuple[NDArray[np.float32], Samples]:
        return features.astype(np.float32), state


def make_context(name: str, columns: Sequence[str], parameters: Mapping[str, Any]) -> Context:
    """Build a context by its name."""
    if name not in CONTEXTS:
        raise InputError(f'There is no context "{name}". There are: {", ".join(CONTEXTS)}.')
    return pkgutil.resolve_name(CONTEXTS[name])(columns, **parameters)
