"""What a model remembers of the night, and how that passes to a lead that takes over."""

import statistics
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.model.runtime import Memory, Predictor

STALE = 10
"""Staged epochs that a lead may miss. After more, it goes on from the staged lead's memory."""

_BATCH = 32  # epochs for which a lead that stands by may be behind
_SETTLING = 3  # epochs, since the first after a fault may still hold some of it
_COMPARED = 20  # epochs, so that the last ones of a failing lead do not count
_YARDSTICK = slice(2, 4)  # theta and alpha


class Showing(NamedTuple):
    """One epoch as a model is shown it."""

    staged: int
    rows: Mapping[int, Samples]
    """By lead. A costly model gets only the staged one's."""
    core: Mapping[int, Samples]
    """The core features of the staged lead and of those that stand by."""
    final: bool
    """One that is not leaves no trace, and comes alone."""


class LeadMemories:
    """A memory for each lead, since leads differ in size and spectrum."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self._memories: dict[int, Memory] = defaultdict(predictor.start)
        self._staged = self._count = 0
        self._seen: dict[int, int] = defaultdict(int)
        self._gains: dict[int, float] = defaultdict(float)
        self._settling: dict[int, int] = {}
        # The model is faster on many epochs at once.
        self._waiting: dict[int, list[Samples]] = {}
        self._places: list[tuple[int, int]] = []
        self._results: list[Samples] = []

    def predict(self, showings: Sequence[Showing]) -> Sequence[Samples]:
        """The staged lead's probabilities for each."""
        if not showings[0].final:
            return [self._preview(showings[0])]
        try:
            for showing in showings:
                self._add(showing)
            self._run()
            for lead in [lead for lead, rows in self._waiting.items() if len(rows) >= _BATCH]:
                self._catch_up(lead)
            return self._results
        finally:  # what an error leaves here would be taken for the next epochs' results
            self._places, self._results = [], []

    def _preview(self, showing: Showing) -> Samples:
        lead = showing.staged
        self._catch_up(lead)
        memory = self._memories[self._staged if self._is_stale(lead) else lead]
        row = self._predictor.levelled(showing.rows[lead], self._gains[lead])
        return self._predictor.predict(row[None], memory)[0][0]

    def _is_stale(self, lead: int) -> bool:
        return self._count - self._seen[lead] > STALE

    def _add(self, showing: Showing) -> None:
        staged, rows, core, _ = showing
        for lead in rows:
            if stale := self._is_stale(lead):
                self._settling[lead] = _SETTLING
            if self._settling.get(lead):
                self._settling[lead] -= 1
                if stale or lead not in (staged, self._staged):
                    self._adopt(lead, core)
        self._staged, self._count = staged, self._count + 1
        for lead, row in rows.items():
            row = self._predictor.levelled(row, self._gains[lead])
            self._waiting.setdefault(lead, []).append(row)
            self._seen[lead] = self._count
        self._places.append((staged, len(self._waiting[staged]) - 1))

    def _adopt(self, lead: int, core: Mapping[int, Samples]) -> None:
        """Go on from the memory of the lead that was staged, and at its level if that is known."""
        self._run()
        self._waiting.pop(lead, None)
        self._memories[lead] = self._memories[self._staged]
        if self._staged in core:
            self._gains[lead] = _gain_to(core[self._staged], self._gains[self._staged], core[lead])

    def _run(self) -> None:
        """Decide on the staged epochs. Leads that stand by go on waiting."""
        tables = {lead: self._catch_up(lead) for lead in {lead for lead, _ in self._places}}
        self._results += [tables[lead][row] for lead, row in self._places]
        self._places = []

    def _catch_up(self, lead: int) -> Samples:
        if not (rows := self._waiting.pop(lead, None)):
            return np.empty(0)
        table = rows[0][None] if len(rows) == 1 else np.array(rows)
        table, self._memories[lead] = self._predictor.predict(table, self._memories[lead])
        return table


class SharedMemory:
    """One memory, for a costly model. A lead that takes over is brought to the level before it."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._memory = predictor, predictor.start()
        self._gains: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_COMPARED))

    def predict(self, showings: Sequence[Showing]) -> Sequence[Samples]:
        """The staged lead's probabilities for each."""
        results = []
        for staged, rows, core, final in showings:
            gain = statistics.median(self._gains[staged] or [0.0])
            row = self._predictor.levelled(rows[staged], gain)
            table, memory = self._predictor.predict(row[None], self._memory)
            results.append(table[0])
            if final:
                self._memory = memory
                for lead in core.keys() - {staged}:
                    self._gains[lead].append(_gain_to(core[staged], gain, core[lead]))
        return results


def _gain_to(staged: Samples, gain: float, other: Samples) -> float:
    """The log power to add to one lead, for the level of another that has `gain` added."""
    return float((staged[_YARDSTICK] + gain - other[_YARDSTICK]).mean())
