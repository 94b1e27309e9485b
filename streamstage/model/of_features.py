"""A model that takes features: a context, and the weighted mean of its graphs."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.features import wild
from streamstage.features.bounded import BoundedContext
from streamstage.features.context import make_context
from streamstage.features.running import VARIANCES
from streamstage.features.sets import CORE, get_feature_set
from streamstage.model.bundle import GraphEntry, Manifest
from streamstage.model.sessions import open_session

Floats = NDArray[np.float32]
_Learned = tuple[Samples, list[Floats | None]]
"""The context's state, and each graph's."""
FeatureMemory = tuple[_Learned, Samples]
"""That, and the state by which wild epochs are found."""

COSTLY_BYTES = 8_000_000
"""Of graphs, from which a decision takes milliseconds. The default's have 1.7 million."""


class _Session:
    def __init__(self, graph: GraphEntry, content: bytes, total: float) -> None:
        session = open_session(content, large=len(content) >= COSTLY_BYTES)
        self._run, self._stepwise = session.run, graph.stepwise
        self.weight = np.float64(graph.weight / total)
        shapes = {entry.name: entry.shape for entry in session.get_inputs()}
        self.initial = np.zeros(shapes["state"], np.float32) if "state" in shapes else None

    def run(self, rows: Floats, state: Floats | None) -> tuple[Floats, Floats | None]:
        if self._stepwise and len(rows) > 1:
            steps = []
            for row in rows:
                step, state = self.run(row[None], state)
                steps.append(step)
            return np.concatenate(steps), state
        if state is None:
            return self._run(["probabilities"], {"rows": rows})[0], None
        return self._run(["probabilities", "next_state"], {"rows": rows, "state": state})


class FeatureModel:
    """What a bundle with `graphs` holds."""

    def __init__(self, manifest: Manifest, files: Mapping[str, bytes]) -> None:
        self.feature_set = features = get_feature_set(manifest.feature_set)
        self.heartbeat_removed = manifest.heartbeat_removed
        self.interference_removed = manifest.interference_removed
        self.costly = sum(len(files[graph.file]) for graph in manifest.graphs) >= COSTLY_BYTES
        needed = (manifest.features, manifest.rate, manifest.filter)
        if needed != (features.columns, features.rate, features.filter):
            raise InputError(
                f'Its features, rate or filter are not those of the set "{features.name}".'
            )
        self._gain_free = features is CORE and not manifest.needs_units
        self._context = make_context(
            manifest.context, manifest.features, manifest.context_parameters
        )
        self._forgets = isinstance(self._context, BoundedContext)
        total = sum(graph.weight for graph in manifest.graphs)
        self._sessions = [_Session(graph, files[graph.file], total) for graph in manifest.graphs]

    def start(self) -> FeatureMemory:
        """The memory before a night's first epoch."""
        graphs = [session.initial for session in self._sessions]
        return (self._context.initial(), graphs), wild.no_epochs()

    def noise(self) -> Samples:
        """A row to try it on."""
        features = self.feature_set
        return features.compute(np.random.default_rng(0).normal(0, 20, 30 * features.rate))

    def levelled(self, row: Samples, gain: float) -> Samples:
        """The row of a signal whose log power is greater by `gain`, if its size is arbitrary."""
        if gain and self._gain_free:
            row = row.copy()
            row[VARIANCES] += gain
        return row

    def predict(self, features: Samples, memory: FeatureMemory) -> tuple[Samples, FeatureMemory]:
        """Class probabilities for one or more consecutive epochs, and the memory after them."""
        learned, watch = memory
        if self._forgets:
            fates, watch = wild.fates(features, watch)
            if any(fates.tolist()):
                table, learned = self._run_around(features, fates, learned)
                return table, (learned, watch)
        table, learned = self._run(features, learned)
        return table, (learned, watch)

    def _run_around(
        self, features: Samples, fates: NDArray[np.uint8], learned: _Learned
    ) -> tuple[Samples, _Learned]:
        """Stage each epoch that is not simply kept by itself, and do with it as its fate says."""
        odd, tables = np.flatnonzero(fates != wild.KEEP), []
        for first, end in pairwise(np.unique([0, *odd, *(odd + 1), len(fates)])):
            if fates[first] == wild.START_ANEW:
                learned = self.start()[0]
            table, after = self._run(features[first:end], learned)
            learned = learned if fates[first] == wild.FORGET else after
            tables.append(table)
        return np.concatenate(tables), learned

    def _run(self, features: Samples, memory: _Learned) -> tuple[Samples, _Learned]:
        rows, context = self._context.apply(features, memory[0])
        total, states = None, []
        for session, state in zip(self._sessions, memory[1], strict=True):
            probabilities, state = session.run(rows, state)
            share = session.weight * probabilities
            total = share if total is None else total + share
            states.append(state)
        assert total is not None
        return total, (context, states)
