"""A model that takes samples: someone's own network, with its scaling, window and state."""

import logging
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.progress import now_and_then
from streamstage.model.bundle import Manifest
from streamstage.model.scaling import VOLTAGES, scale
from streamstage.model.sessions import open_session

log = logging.getLogger(__name__)

Tensor = NDArray[Any]

TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}


class SampleMemory(NamedTuple):
    """Never changed in place."""

    sizes: Samples
    """Of the epochs so far, for a running scale."""
    window: tuple[Samples, ...]
    """The scaled epochs that the next window begins with."""
    states: tuple[Tensor, ...]


class SampleModel:
    """Its rows are a lead's epochs, at its rate and through its filter."""

    costly, interference_removed = True, False

    def __init__(self, manifest: Manifest, files: Mapping[str, bytes]) -> None:
        assert manifest.wrapping
        self._wrapping = wrapping = manifest.wrapping
        self.form, self._name = wrapping.form, manifest.name
        self._session = open_session(files[wrapping.file], large=True)
        types = {entry.name: TYPES[entry.type] for entry in self._session.get_inputs()}
        self._type = types[wrapping.input]
        self._initial = tuple(
            np.zeros(state.shape, types[state.input]) for state in wrapping.states
        )
        self._inputs = [wrapping.input, *(state.input for state in wrapping.states)]
        self._outputs = [wrapping.output, *(state.output for state in wrapping.states)]
        self._places = [wrapping.order.index(name) for name in manifest.classes]
        self._warned, self._is_due = False, now_and_then()

    def start(self) -> SampleMemory:
        """The memory before a night's first epoch."""
        return SampleMemory(np.empty(0), (), self._initial)

    def noise(self) -> Samples:
        """A row to try it on."""
        return np.random.default_rng(0).normal(0, 20, self.form.samples)

    def levelled(self, row: Samples, gain: float) -> Samples:
        """The row of a signal whose log power is greater by `gain`, if its size is arbitrary."""
        return row if self.form.scaling in VOLTAGES else row * math.exp(gain / 2)

    def predict(self, epochs: Samples, memory: SampleMemory) -> tuple[Samples, SampleMemory]:
        """Class probabilities for consecutive epochs, and the memory after them.

        Where the network fails, the row is NaN, and its state and window begin anew.
        """
        table = np.full((len(epochs), len(self._places)), np.nan)
        for row, epoch in zip(table, epochs, strict=True):
            try:
                scores, memory = self.step(epoch, memory)
                row[:] = self._probabilities(scores)
            except Exception as error:  # ONNX Runtime's errors share no narrower base class
                self._warn(error)
                memory = self.start()._replace(sizes=memory.sizes)
        return table, memory

    def step(self, epoch: Samples, memory: SampleMemory) -> tuple[Samples, SampleMemory]:
        """The network's own numbers for an epoch, in its own order, and the memory after it."""
        scaled, sizes = scale(epoch, memory.sizes, self.form)
        window = (*(memory.window or [scaled] * (self.form.window - 1)), scaled)
        with np.errstate(over="ignore"):
            samples = np.array(window, self._type).reshape(self._wrapping.shape)
        feed = dict(zip(self._inputs, (samples, *memory.states), strict=True))
        output, *states = self._session.run(self._outputs, feed)
        by_class = np.moveaxis(output, self._wrapping.class_axis, -1)
        scores = by_class.reshape(-1, by_class.shape[-1])[-1].astype(np.float64)
        if scores.size != len(self._places):
            raise ValueError(f"{scores.size} classes in place of {len(self._places)}")
        return scores, SampleMemory(sizes, window[1:], tuple(states))

    def _probabilities(self, scores: Samples) -> Samples:
        if self._wrapping.gives == "logits" and np.isfinite(scores.max()):
            scores = np.exp(scores - scores.max())
            scores /= scores.sum()
        if not are_probabilities(scores):
            raise ValueError("its numbers are no probabilities")
        return scores[self._places] / scores.sum()

    def _warn(self, error: Exception) -> None:
        if self._is_due() or not self._warned:
            log.warning(
                "The model %s failed (%s), so an epoch has no stage. Check the signal's unit, or "
                'make the bundle again with "streamstage wrap --clip".',
                self._name,
                error,
            )
        self._warned = True


def are_probabilities(scores: Samples) -> bool:
    """Within the rounding of half precision."""
    return bool(scores.min() >= 0 and abs(scores.sum() - 1) < 0.005)
