"""Loading or compiling every kernel before the night, and saying so when that takes long."""

import contextlib
import functools
import logging
from collections.abc import Iterator

import numpy as np
from numba.core import event

from streamstage.base.blocks import Block, Signal
from streamstage.base.montage import single
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import Model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.plan import Plan

log = logging.getLogger(__name__)

_RATE = 200


class _Notice(event.Listener):
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            log.warning(
                "Compiling for this computer, which takes up to a minute on a first start. "
                "A headband that is already sending is being read, and none of it is lost."
            )
        self.said = True

    def on_end(self, _: object) -> None:
        pass


@contextlib.contextmanager
def compiling_announced() -> Iterator[None]:
    """Log once if a kernel is not in the cache."""
    with event.install_listener("numba:run_pass", _Notice()):
        yield


@functools.lru_cache(maxsize=4)
def warm_up(model: Model, *, slow_waves: bool) -> None:
    """Stage a resampled signal with a hole, a halt, a tone, a pop and a pulse, under a gate."""
    samples = np.random.default_rng(0).normal(size=31 * _RATE).cumsum()
    samples += 9 * np.sin(np.arange(samples.size)) + 500 * (np.arange(samples.size) > 3000)
    samples[100:110], samples[200:300] = np.nan, 0
    samples += 50 * np.exp(-((np.arange(samples.size) % _RATE - 50) ** 2) / 8)
    gates = [GateSettings(name="all", stages=model.classes, open_above=0, close_below=0, hold=0)]
    cues = [CueSettings(name="wave", gate="all", on="slow_wave")] * slow_waves
    plan = Plan(model=model, keep_signal=True, gates=gates, cues=cues)
    pipeline = Pipeline(single(Signal("", _RATE, "uV", None)), plan)
    pipeline.push(Block(samples[:, None], np.arange(samples.size) / _RATE))
    pipeline.flush()
    pipeline.condition()
