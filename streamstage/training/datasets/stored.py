"""Stored nights as scored ones: their samples give the features, their corrections the stages."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage, choose_montage
from streamstage.base.naming import setting
from streamstage.features.sets import FeatureSet
from streamstage.model.runtime import Model
from streamstage.offline.staging import epoch_row
from streamstage.pipeline.events import Epoch
from streamstage.pipeline.plan import Plan
from streamstage.signal.epochs import missing_samples
from streamstage.store.folder import SUFFIX
from streamstage.store.reader import StoredNight
from streamstage.training.datasets.index import NightFiles

log = logging.getLogger(__name__)

Corrections = dict[int, str]
"""The stage that a person confirmed or chose, by epoch."""

_HOW_TO_REVIEW = (
    'Confirm or change stages on the page of "streamstage view" first, put a scoring of the '
    "night's name beside it, or give a scored recording with"
)


def is_stored(path: Path) -> bool:
    """Whether a file is a night that the daemon wrote."""
    return path.suffix == SUFFIX and path.is_file()


def reviewed(nights: list[NightFiles]) -> list[NightFiles]:
    """Give stored nights their sleepers' ids, and pass over those without a person's stages."""
    kept = [one for night in nights if (one := _reviewed(night))]
    if not kept:
        which = nights[0].file.name if len(nights) == 1 else f"these {len(nights)} stored nights"
        raise InputError(
            f"No epoch of {which} has been reviewed, and a model cannot be trained or measured on "
            f"a model's own stages. {_HOW_TO_REVIEW} {setting('reference')}."
        )
    if len(kept) < len(nights):
        log.info("Passed over: %d stored nights without a reviewed epoch.", len(nights) - len(kept))
    return kept


def _reviewed(night: NightFiles) -> NightFiles | None:
    if not is_stored(night.file):
        return night
    try:
        with StoredNight(night.file) as stored:
            record = stored.record(since=stored.epochs)
    except InputError:
        return night  # it is reported, and left out, when its stages are read
    if not (record.corrections or night.scoring or night.reference):
        return None
    if record.info.simulated:
        log.warning("%s is simulated, and says nothing of real sleep.", night.file.name)
    return replace(night, subject=night.subject or record.sleeper or "")


def corrections_of(path: Path) -> Corrections:
    """Read afresh each time. They are in no cache."""
    with StoredNight(path) as stored:
        return stored.record(since=stored.epochs).corrections


def start_of(path: Path) -> datetime:
    """The start that an export of the night states, by which a scoring's clock is read."""
    with StoredNight(path) as stored:
        return stored.info.local_start


def signal_state(path: Path) -> tuple[object, ...]:
    """What changes when a night's samples do, which are only ever added to."""
    with StoredNight(path) as stored:
        return str(path.resolve()), stored.info, stored.length


def stored_features(
    path: Path,
    features: FeatureSet,
    channel: str | None,
    unit: str | None,
    model: Model | None = None,
    front_end: Declaration = NOTHING,
) -> tuple[Samples, str]:
    """The `epoch_row` of each of the daemon's epochs, and the first lead."""
    rows: list[Samples] = []
    plan = Plan(model=model, feature_set=features, keep_signal=True)
    with StoredNight(path) as stored:
        # When its channels changed, the daemon staged the night so far again, in the new ones.
        for montage, end in _stretches(stored):
            chosen = front_end.applied(_chosen(path, montage, channel, unit))
            if features.needs_units and not all(lead.signal.unit for lead in chosen.leads):
                raise InputError(
                    f"These features must be in microvolts, and the unit of {path.name} is not "
                    f"known. Give it with {setting('unit')}."
                )
            for epoch in _epochs(stored, montage, chosen, end, plan):
                if epoch.index == len(rows):
                    rows.append(epoch_row(epoch, features, model))
    if not rows:
        raise InputError(f"{path.name} holds no whole epoch of samples. Give another night.")
    return np.array(rows), chosen.signal.label


def _stretches(stored: StoredNight) -> list[tuple[Montage, int]]:
    """Each montage in turn, with the position at which it ends."""
    found: list[tuple[Montage, int]] = []
    if len(stored.montages) == 1:
        return [(stored.montages[0], stored.length)]
    for row in stored.sample_rows():
        if found and found[-1][0] == row.montage:
            found.pop()
        found.append((row.montage, row.end))
    return found


def _chosen(path: Path, montage: Montage, channel: str | None, unit: str | None) -> Montage:
    if not (channel or unit):
        return replace(montage, picks=tuple(range(len(montage.channels))))
    leads = channel or ",".join(lead.signal.label for lead in montage.leads)
    return choose_montage(montage.channels, leads, origin=path.name, unit=unit)


def _epochs(
    stored: StoredNight, montage: Montage, chosen: Montage, end: int, plan: Plan
) -> Iterator[Epoch]:
    """Samples go in at their stored positions: a timeline would place them anew."""
    stager = plan.stager(chosen)
    for row in stored.sample_rows():
        if row.position >= end:
            return
        if missing := row.position - stager.cutter.position:
            yield from stager.push(missing_samples(missing, len(chosen.channels)))
        samples, detached = montage.adopt(row.samples, row.detached, row.montage)
        yield from stager.push(chosen.pick(samples), chosen.pick_bits(detached))
