"""Finding the stored night that can go on, and bringing a pipeline to where it stands.

These read a night's file, so they are jobs for its writer. What they make is then handed over.
"""

import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.storage import Storage
from streamstage.loop.cues import Firing
from streamstage.loop.gates import GateChange
from streamstage.messages import lets_volume_rise
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Event, Placed
from streamstage.pipeline.gating import History
from streamstage.pipeline.plan import Plan
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.store import folder as files
from streamstage.store.cue_log import CueLog
from streamstage.store.reader import DamagedNight, StoredNight
from streamstage.store.record import NightRecord

log = logging.getLogger(__name__)

NO_MODEL = "none"


class Resumed(NamedTuple):
    """A night, a fresh pipeline that has had its samples, gates and cues, and what that said."""

    night: LiveNight
    pipeline: Pipeline
    events: list[Event]


def recent_nights(folder: Path) -> dict[str, list[Path]]:
    """By bed, those that were written in the last 30 minutes, the latest first."""
    found = defaultdict(list)
    for path in reversed(files.night_files(folder)):  # by name: an edit makes an old file new
        if time.time() - files.last_written(path) < LONGEST_GAP:
            found[files.bed_of(path)].append(path)
    return found


def goes_on(recent: list[Path]) -> bool:
    """Whether the last live one of a bed's recent nights was left to go on."""
    for path in recent:
        with contextlib.suppress(InputError), StoredNight(path) as night:
            if night.progress.live:
                return not night.progress.ended
    return False


def cue_device(recent: list[Path]) -> str | None:
    """The sound device that the cues of a night that `goes_on` were played on."""
    for path in recent:
        with contextlib.suppress(InputError), StoredNight(path) as night:
            if night.progress.live:
                return next((one.sound_device for one in reversed(night.protocols())), None)
    return None


def take_up(
    recent: list[Path], storage: Storage, cue_log: CueLog, plan: Plan, *, new_night: bool
) -> Resumed | None:
    """The bed's last live night, if it had signal in the last 30 minutes and is whole."""
    for path in recent:
        try:
            with StoredNight(path) as stored:
                progress = stored.progress
                if not progress.live:
                    continue
                if not progress.ended and time.time() - progress.heard <= LONGEST_GAP:
                    stored.verify()
                    return _take_up(stored, storage, cue_log, plan, new_night)
        except DamagedNight as error:
            try:
                log.error("%s It has been renamed to %s.", error, files.set_aside(path).name)
            except OSError:
                log.error("%s", error)
        except InputError as error:
            log.warning("%s: a new night will begin. %s", plan.bed, error)
        break
    return None


def restage(night: LiveNight, montage: Montage, plan: Plan) -> Resumed:
    """For other channels or another model. Refuses a night that is not wholly on disk."""
    if night.recorder.error:
        raise InputError(night.recorder.error)
    with StoredNight(night.recorder.path) as stored:
        return _restage(night, Pipeline(montage, plan), stored, stored.record(), lambda row: row)


def _take_up(
    stored: StoredNight, storage: Storage, cue_log: CueLog, plan: Plan, new_night: bool
) -> Resumed | None:
    info, record, progress, model = stored.info, stored.record(), stored.progress, plan.model
    recorder = storage.recorder(info, live=True, stored=record)
    night = LiveNight(recorder, stored.montages[-1], model.name if model else NO_MODEL, live=True)
    night.blind, night.cue = record.blind, record.cues[-1] if record.cues else None
    night.protocol = record.protocols[-1] if record.protocols else None
    # A disk that failed, and that a reboot has mended, took no note of it.
    rebooted = progress.in_use and time.time() - progress.written > time.monotonic()
    night.resume(progress, storage.published_unstored(stored.path, perhaps=rebooted))
    lines, known = cue_log.read(info.id), night.counters["cue"]
    unstored = {line.cue.seq: line.cue for line in lines if line.cue.seq >= known}.values()
    for cue in unstored:
        night.add_cue(cue)
    for name, onset in lines[-1].back_offs.items() if lines else ():
        night.add_back_off(name, max(onset, night.back_offs.get(name, onset)))
    night.over = new_night or bool(model and info.classes != model.classes)
    storage.store(night.batch(progress.mark, urgent=True))
    if night.over:
        storage.put_away()
        if not new_night:
            raise InputError(f"The night {info.id} was staged by a model with other stages.")
        return None
    if recorder.error:  # so it may have failed under the last daemon too
        night.doubt(progress, storage.published_unstored(stored.path, perhaps=True) or 0)
    record = replace(record, cues=[*record.cues, *unstored])
    resumed = _restage(night, Pipeline(night.montage, plan), stored, record, night.count)
    log.info("%s: continuing the night %s at epoch %d", info.bed, info.id, record.epochs)
    return resumed


def _restage(
    night: LiveNight,
    pipeline: Pipeline,
    stored: StoredNight,
    record: NightRecord,
    count: Callable[[Placed], Placed],
) -> Resumed:
    def rows() -> Iterator[Placed]:
        for row in stored.sample_rows():
            samples, detached = pipeline.montage.adopt(row.samples, row.detached, row.montage)
            yield count(Placed(row.position, samples, row.time, detached))

    gates, cues = defaultdict(list), defaultdict(list)
    for gate in record.gates:
        gates[gate.name].append(GateChange(gate.open, gate.reason, gate.onset, gate.sham))
    for cue in record.cues:
        given = cue.onset, cue.decided, cue.sham, cue.sound, cue.volume
        cues[cue.name].append(Firing(*given, not lets_volume_rise(record.outcomes.get(cue.seq))))
    history = History(record.epochs, gates, cues, night.back_offs)
    events = pipeline.resume(night.info.started, rows(), history, stored.progress.mark)
    return Resumed(night, pipeline, events)
