"""Finding the stored night that can go on, and bringing a pipeline to where it stands."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.resources import Resources
from streamstage.loop.cues import Firing
from streamstage.loop.gates import GateChange
from streamstage.messages import Message
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Event, Placed
from streamstage.pipeline.gating import History
from streamstage.pipeline.plan import Plan
from streamstage.signal.timing.timeline import LONGEST_GAP
from streamstage.store.folder import set_aside
from streamstage.store.reader import DamagedNight, StoredNight
from streamstage.store.record import NightRecord

log = logging.getLogger(__name__)


class Resumed(NamedTuple):
    """A night, a fresh pipeline that has had its samples, gates and cues, and what that said."""

    night: LiveNight
    pipeline: Pipeline
    events: list[Event]
    heard: float


def take_up_recent(
    shelf: Storage, kit: Resources, plan: Plan, publish: Callable[[Message], None]
) -> Resumed | None:
    """The bed's last live night, if it had signal in the last 30 minutes and is sound."""
    for path in shelf.recent_nights():
        try:
            with StoredNight(path) as stored:
                progress = stored.progress
                if not progress.live:
                    continue
                if not progress.ended and time.time() - progress.heard <= LONGEST_GAP:
                    stored.verify()
                    return _take_up(stored, shelf, kit, plan, publish)
        except DamagedNight as error:
            try:
                log.error("%s It is now %s.", error, set_aside(path).name)
            except OSError:
                log.error("%s", error)
        except InputError as error:
            log.warning("%s: a new night will begin. %s", kit.bed.name, error)
        break
    return None


def restage_running(night: LiveNight, montage: Montage, plan: Plan) -> Resumed:
    """For other channels or another model. Refuses a night that is not wholly on disk."""
    if night.recorder.error:
        raise InputError(night.recorder.error)
    with StoredNight(night.recorder.path) as stored:
        return _restage(night, Pipeline(montage, plan), stored, stored.record())


def _take_up(
    stored: StoredNight,
    shelf: Storage,
    kit: Resources,
    plan: Plan,
    publish: Callable[[Message], None],
) -> Resumed | None:
    info, record = stored.info, stored.record()
    recorder = shelf.recorder(info, record)
    if kit.config.new_night or info.classes != kit.model.classes:
        recorder.flush(replace(stored.progress, ended=True))
        recorder.close()
        if kit.config.new_night:
            return None
        raise InputError(f"The night {info.id} was staged with other classes.")
    night = LiveNight(recorder, stored.montages[-1], kit.model.name, publish)
    night.resume(stored.progress)
    resumed = _restage(night, Pipeline(night.montage, plan), stored, record)
    log.info("%s: continuing the night %s at epoch %d", info.bed, info.id, recorder.epochs)
    return resumed


def _restage(
    night: LiveNight, pipeline: Pipeline, stored: StoredNight, record: NightRecord
) -> Resumed:
    def rows() -> Iterator[Placed]:
        for row in stored.sample_rows():
            samples, detached = pipeline.montage.adopt(row.samples, row.detached, row.montage)
            placed = Placed(row.position, samples, row.time, detached)
            yield night.count(placed) if row.end > night.length else placed

    gates, cues = defaultdict(list), defaultdict(list)
    for gate in record.gates:
        gates[gate.name].append(GateChange(gate.open, gate.reason, gate.onset, gate.sham))
    for cue in record.cues:
        cues[cue.name].append(Firing(cue.onset, cue.decided, cue.sham, cue.sound, cue.volume))
    history = History(record.epochs, gates, cues)
    events = pipeline.resume(night.info.started, rows(), history, stored.progress.mark)
    night.blind |= record.blind
    night.montage = pipeline.montage
    return Resumed(night, pipeline, events, stored.progress.heard)
