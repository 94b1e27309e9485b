"""Recordings and feature tables through the same pipeline as a live night."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.base.progress import now_and_then
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.features.sets import FeatureSet
from streamstage.files.feature_table import FeatureTable, is_feature_table, read_feature_table
from streamstage.files.opening import OpenMontage
from streamstage.files.recordings import files_of, is_text
from streamstage.model.runtime import Model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Epoch, Event, Staged, Warned
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.staging import decided

log = logging.getLogger(__name__)


def stage_recording(
    opened: OpenMontage, model: Model, *, keep_signal: bool = False
) -> Iterator[Epoch]:
    """Stage each whole epoch. Memory does not grow with the file unless the caller keeps them."""
    return _epochs(opened, Plan(model=model, keep_signal=keep_signal))


def recording_features(
    opened: OpenMontage,
    feature_set: FeatureSet,
    *,
    filtered: bool = True,
    model: Model | None = None,
) -> Samples:
    """The `epoch_row` of each whole epoch."""
    if feature_set.needs_units and not opened.montage.signal.unit:
        raise InputError(
            f"These features must be in microvolts, and the unit of {opened.recording.path.name} "
            f"is not known. Give it with {setting('unit')}."
        )
    plan = Plan(model=model, feature_set=feature_set, filtered=filtered, keep_signal=True)
    rows = [epoch_row(epoch, feature_set, model) for epoch in _epochs(opened, plan)]
    return np.reshape(rows, (-1, _width(feature_set, model)))


def epoch_row(epoch: Epoch, feature_set: FeatureSet, model: Model | None) -> Samples:
    """Its features, then the probabilities of any `model`. NaN if the signal allows no stage."""
    if epoch.signal is None:
        return np.full(_width(feature_set, model), np.nan)
    features = feature_set.compute(epoch.signal)
    if not epoch.probabilities:
        return features
    rounded = np.array(list(epoch.probabilities.values()))
    return np.append(features, rounded / rounded.sum())


def _width(feature_set: FeatureSet, model: Model | None) -> int:
    return len(feature_set.columns) + (len(model.classes) if model else 0)


def _epochs(opened: OpenMontage, plan: Plan) -> Iterator[Epoch]:
    opened = replace(opened, montage=_leads_alone(opened.montage))
    return _staged(opened.recording.path.name, events_of(opened, Pipeline(opened.montage, plan)))


def events_of(opened: OpenMontage, pipeline: Pipeline) -> Iterator[Event]:
    """All that a fresh pipeline makes of a recording. Its warnings are logged too."""
    for block in chain(opened.blocks(), [None]):
        for event in pipeline.push(block) if block else pipeline.flush():
            if isinstance(event, Warned):
                log.warning("%s: %s", opened.recording.path.name, event.text)
            yield event


def _leads_alone(montage: Montage) -> Montage:
    """Without the channels that a live night keeps only to store them."""
    used = sorted({column for lead in montage.wiring for column in lead})
    return replace(
        montage,
        channels=tuple(montage.channels[column] for column in used),
        picks=tuple(montage.picks[column] for column in used),
        wiring=tuple(tuple(map(used.index, lead)) for lead in montage.wiring),
    )


def _staged(name: str, events: Iterator[Event]) -> Iterator[Epoch]:
    is_due = now_and_then()
    for event in events:
        if isinstance(event, Staged):
            yield event.epoch
            if is_due():
                log.info("%s: %.1f hours read.", name, event.epoch.onset / 3600)


def table_in(path: Path, model: Model) -> FeatureTable | None:
    """The model's features, if the file is a table of them and not a recording."""
    columns = model.feature_set.columns
    if is_text(files_of(path)[0]) and is_feature_table(path, columns):
        return read_feature_table(path, columns)
    return None


def stage_table(table: FeatureTable, model: Model) -> Iterator[Epoch]:
    """Stage a table's rows. An empty row counts as flat, and the model does not see it."""
    usable = np.asarray(~np.isnan(table.features).all(axis=1))
    probabilities, _ = model.predict(table.features[usable], model.start())
    results = iter(probabilities)
    for index, staged in zip(table.epochs, usable, strict=True):
        if staged:
            yield decided(index, next(results), model.classes)
        else:
            yield Epoch(index, float(index * EPOCH_SECONDS), None, None, "flat")
