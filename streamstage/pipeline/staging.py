"""From samples by channels to staged epochs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.base.stages import EPOCH_SECONDS, STAGEABLE, Fault, Quality, worst
from streamstage.features.sets import CORE, FeatureSet
from streamstage.model.guard import Guard, load_guard
from streamstage.model.runtime import Model
from streamstage.pipeline.events import Decision, Epoch
from streamstage.pipeline.examination import Verdict
from streamstage.pipeline.lead_quality import LeadQuality, Reading
from streamstage.pipeline.leads import LeadChoice
from streamstage.pipeline.model_inputs import as_judged, feature_feed, feed_of
from streamstage.pipeline.model_state import LeadMemories, SharedMemory, Showing
from streamstage.signal.epochs import EpochCutter

STANDBY = 7
"""Usable leads that are followed besides the staged one, to know the night when it moves."""


class MontageStager:
    """Stages one usable lead at a time. Without a model, epochs are only judged and conditioned."""

    def __init__(
        self,
        montage: Montage,
        model: Model | None,
        *,
        feature_set: FeatureSet = CORE,
        filtered: bool = True,
        keep_signal: bool = False,
        guard: Guard | None = None,
    ) -> None:
        if model and model.manifest.needs_units and not all(x.signal.unit for x in montage.leads):
            raise InputError(
                f"The model {model.name} needs microvolts, and the signal's unit is not known. "
                f"Give it with {setting('unit')}, or use the default model."
            )
        self.cutter = EpochCutter(montage.rate, len(montage.channels))
        self.stream_faults: tuple[Fault, ...] = ()
        """Of the stream as a whole. While there are any, no epoch is `good`."""
        self.staged_last = False
        """Whether the last epoch could be staged."""
        self._montage, self._model, self._keep_signal = montage, model, keep_signal
        stated = model is None or model.manifest.front_end_undone
        predictors, rate = model.predictors if model else [], montage.rate
        thorough = all(x.interference_removed for x in predictors)
        guard = guard or load_guard()
        self._quality = LeadQuality(montage, guard, stated=stated, thorough=thorough)
        self.choice = LeadChoice(len(montage.wiring))
        self._labels = [lead.signal.label for lead in montage.leads]
        self._memories = [SharedMemory(x) if x.costly else LeadMemories(x) for x in predictors]
        self._feeds = [(feed_of(x, rate, thorough=thorough), x.costly) for x in predictors]
        self._conditioning = feature_feed(
            rate, feature_set, np.asarray, filtered=filtered, heartbeat=filtered
        )
        """In place of the feeds, without a model."""

    @property
    def lead(self) -> int:
        """The place among the montage's leads of the one that the last epoch was staged from."""
        return self.choice.current

    def push(self, rows: Samples, detached: int = 0) -> list[Epoch]:
        """Add samples by channels, and return the epochs that they complete."""
        decision = self.prepare(rows, detached)
        return decision() if decision else []

    def prepare(self, rows: Samples, detached: int = 0) -> Decision | None:
        """Like `push`, but leaves the model's work for later. None if no epoch is complete."""
        if not self.cutter.completes(len(rows)):
            self.cutter.add(rows, detached)
            return None
        readings = map(self._quality.follow, self.cutter.cut(rows, detached))
        return self._stage(chain.from_iterable(readings))

    def preview(self) -> Epoch | None:
        """A provisional stage for the last 30 s, or None before there are 30. Changes nothing."""
        decision = self.prepare_preview()
        return decision()[0] if decision else None

    def prepare_preview(self) -> Decision | None:
        """Like `preview`, but leaves the model's work for later. That may also be left undone."""
        cutter = self.cutter
        if cutter.position < cutter.boundary(1):
            return None
        decision = self._stage([self._quality.peek(cutter.latest(), provisional=True)])
        onset = max(0.0, cutter.position / cutter.rate - EPOCH_SECONDS)
        return lambda: [replace(epoch, onset=onset) for epoch in decision()]

    def peek(self, seconds: float) -> Reading:
        """The verdicts on the last samples, 30 s at most, until more are pushed."""
        return self._quality.peek(self.cutter.latest(seconds))

    def trace(self, seconds: float) -> Samples:
        """The lead's last samples, 30 s at most."""
        return self._montage.leads[self.lead].extract(self.cutter.latest(seconds).raw[:, 0].T)

    def _stage(self, readings: Iterable[Reading]) -> Decision:
        epochs: list[_Judged] = []
        showings: list[list[Showing]] = []
        for reading in readings:
            before, verdicts = self.choice.current, self._leads(reading)
            (lead, verdict), signal = next(iter(verdicts.items())), None
            if verdict.quality in STAGEABLE and self._model:
                signal, shown = self._show(reading, lead, verdicts)
                showings.append(shown)
            elif verdict.quality in STAGEABLE:
                signal, _ = self._conditioning(lead, verdict, reading)
            doubted = self.stream_faults and verdict.quality == "good"
            epochs.append(
                _Judged(
                    reading.epoch,
                    "noisy" if doubted else verdict.quality,
                    signal if self._keep_signal else None,
                    self._labels[lead],
                    verdict.faults + self.stream_faults,
                    {} if self.choice.current == before else self._to_blame(reading, before),
                )
            )
        return partial(_decide, self._model, self._memories, epochs, showings)

    def _show(
        self, reading: Reading, staged: int, verdicts: dict[int, Verdict]
    ) -> tuple[Samples, list[Showing]]:
        """The signal to keep, and what each of the model's predictors is to see."""
        core = {lead: as_judged(lead, verdict, reading)[1] for lead, verdict in verdicts.items()}
        signal, showings = as_judged(staged, verdicts[staged], reading)[0], []
        for feed, costly in self._feeds:
            rows = core
            if feed is not as_judged:
                fed = {x: feed(x, verdicts[x], reading) for x in ([staged] if costly else verdicts)}
                rows = {lead: row for lead, (_, row) in fed.items()}
                signal = fed[staged][0] if len(self._feeds) == 1 else signal
            showings.append(Showing(staged, rows, core, reading.final))
        return signal, showings

    def _leads(self, reading: Reading) -> dict[int, Verdict]:
        """The one to stage, then those that the model follows meanwhile."""
        wiring = self._montage.wiring
        if not reading.final:
            lead = self.choice.usable(lambda at: self._for_choice(at, reading.verdict(wiring[at])))
            return {lead: reading.verdict(wiring[lead])}
        verdicts = list(map(reading.verdict, wiring))
        qualities = list(map(self._for_choice, range(len(wiring)), verdicts))
        lead = self.choice.follow(qualities)
        self.staged_last = qualities[lead] in STAGEABLE
        chosen = {lead: verdicts[lead]}
        for at, verdict in enumerate(verdicts if self._model else ()):
            if verdict.quality in STAGEABLE and len(chosen) <= STANDBY:
                chosen[at] = verdict
        return chosen

    def _for_choice(self, lead: int, verdict: Verdict) -> Quality:
        """Its quality for the choice of lead, which never moves to one that may not be EEG."""
        doubted = lead != self.choice.current and "doubtful" in verdict.faults
        return "no_contact" if doubted else verdict.quality

    def _to_blame(self, reading: Reading, lead: int) -> dict[str, Quality]:
        """A poor lead's worst electrodes, or the lead itself where each alone looks good."""
        wiring, channels = self._montage.wiring[lead], self._montage.channels
        if (own := reading.verdict(wiring).quality) == "good":
            return {}
        columns = [column for column in wiring if column not in self._quality.references]
        alone = {channels[at].label: reading.verdict((at,)).quality for at in columns}
        if (poorest := worst(["good", *alone.values()])) == "good":
            return {self._labels[lead]: own}
        failed = [label for label, quality in alone.items() if quality not in STAGEABLE]
        return {name: one for name, one in alone.items() if name in failed or one == poorest}


class _Judged(NamedTuple):
    """An `Epoch` before the model has seen it."""

    number: int
    quality: Quality
    signal: Samples | None
    lead: str
    faults: tuple[Fault, ...]
    left_behind: dict[str, Quality]

    def epoch(self, values: list[float] | None = None, classes: tuple[str, ...] = ()) -> Epoch:
        """With a stage if it has the `values` of its classes' probabilities."""
        number, quality, signal, lead, faults, left = self
        stage = rounded = None
        if values and math.isnan(sum(values)):  # the model has failed on it, so it is no EEG
            quality, signal, faults = "no_contact", None, (*faults, "doubtful")
        elif values:
            rounded = {name: round(x * 1e4) / 1e4 for name, x in zip(classes, values, strict=True)}
            stage = classes[values.index(max(values))]
        onset = float(EPOCH_SECONDS * number)
        return Epoch(number, onset, stage, rounded, quality, signal, lead, faults, left)


def _decide(
    model: Model | None,
    memories: Sequence[LeadMemories | SharedMemory],
    epochs: list[_Judged],
    showings: list[list[Showing]],
) -> list[Epoch]:
    """All that a `Decision` does. Nothing else touches the memories."""
    if not (model and showings):
        return [one.epoch() for one in epochs]
    tables = [one.predict([shown[at] for shown in showings]) for at, one in enumerate(memories)]
    rows = iter(model.mean(list(map(np.array, tables))) if len(tables) > 1 else tables[0])
    return [
        one.epoch(next(rows).tolist() if one.quality in STAGEABLE else None, model.classes)
        for one in epochs
    ]


def decided(index: int, probabilities: Samples, classes: tuple[str, ...]) -> Epoch:
    """A `good` epoch of no lead, as from a feature table."""
    return _Judged(index, "good", None, "", (), {}).epoch(probabilities.tolist(), classes)
