"""One recording, staged and stored as the daemon would have stored it on its own date."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.montage import EVERY_EEG, Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.edf_writing import UNKNOWN_START, YEARS
from streamstage.files.opening import OpenMontage, open_montage
from streamstage.files.recordings import Recording
from streamstage.messages import StageMessage, format_time
from streamstage.model.runtime import Model, load_model
from streamstage.offline.staging import events_of
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Began, Event, Placed, Staged
from streamstage.pipeline.plan import Plan
from streamstage.store.folder import SUFFIX, is_taken, night_ids
from streamstage.store.journal import Journal, LoggedEdit
from streamstage.store.protocol import Protocol, own_version
from streamstage.store.record import NightInfo, SetSleeper
from streamstage.store.rows import Progress, SampleRow, StageRow, Transaction
from streamstage.store.writer import NightFile, create_night, move_into_place
from streamstage.study.importing.marks import notes_in, sleeper_in

log = logging.getLogger(__name__)

SCRATCH = ".importing"
"""The folder, inside the data folder, in which nights lie until they are whole."""

_WAITING_BYTES = 8_000_000


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """How recordings are read, and what their nights are stored with."""

    data_dir: Path
    bed: str
    sleeper: str | None = None
    start: datetime | None = None
    """Local time, in place of the recording's own."""
    channel: str | None = None
    unit: str | None = None
    rate: float | None = None
    front_end: Declaration = NOTHING
    store_channels: str | None = None
    bundle: str | None = None


class Found(NamedTuple):
    """A recording, and the digest by which it is known again under any name."""

    path: Path
    digest: str


def import_night(options: ImportOptions, found: Found) -> str:
    """Store it whole or not at all, and return the night's name."""
    opened = open_montage(
        found.path,
        channel=options.channel,
        unit=options.unit,
        rate=options.rate,
        keep=options.store_channels or EVERY_EEG,
        front_end=options.front_end,
    )
    model, start = load_model(options.bundle), options.start or _start_of(opened.recording)
    pipeline = Pipeline(opened.montage, Plan(model=model, spectra=True), origin=start.timestamp())
    events = events_of(opened, pipeline)
    montage = next(event for event in events if isinstance(event, Began)).montage
    draft = _reserve(options.data_dir, options.bed, start.timestamp())
    signal = montage.signal
    info = NightInfo(
        id=draft.stem,
        bed=options.bed,
        started=start.timestamp(),
        utc_offset=(start.astimezone().utcoffset() or timedelta()).total_seconds(),
        source=str(found.path.absolute()).encode(errors="replace").decode(),
        channel=signal.label,
        rate=float(signal.rate),
        unit=signal.unit,
        limits=signal.limits,
        classes=model.classes,
        model=model.name,
        simulated=opened.recording.simulated,
        declared_rate=None if opened.montage.rate == signal.rate else opened.montage.rate,
        imported=found.digest,
    )
    create_night(draft, info, Progress(live=False), Journal())
    with contextlib.closing(NightFile(draft, info)) as file:
        rows = Transaction(protocols=[_protocol(info, montage, model)])
        end = _fill(file, rows, events, info, montage)
        # Were it heard now, an old night would become "latest".
        heard, now = info.started + end / info.rate, time.time()
        progress = Progress(heard=min(heard, now), written=now, ended=True, live=False)
        file.write(Transaction(), _journal(opened, options, info, end), progress)
    move_into_place(draft, options.data_dir / draft.name)
    return info.id


def _start_of(recording: Recording) -> datetime:
    start, name = recording.start, recording.path.name
    if start and start.year in YEARS and start.date() != UNKNOWN_START.date():
        if start > datetime.now() + timedelta(days=1):
            log.warning("%s is dated %s, in the future. Was its clock wrong?", name, start.date())
        return start
    log.warning(
        "%s %s, so it is stored under %s, which stands for an unknown date. To date it, delete "
        "that night and import the file with --start.",
        name,
        f"is dated {start.date()}" if start and start.year not in YEARS else "has no date",
        UNKNOWN_START.date(),
    )
    return datetime.combine(UNKNOWN_START, (start or UNKNOWN_START).time())


def _reserve(data_dir: Path, bed: str, started: float) -> Path:
    """A file under a name that no night has, and that no other process of this import takes."""
    for id in night_ids(bed, started):
        if not is_taken(data_dir / f"{id}{SUFFIX}"):
            with contextlib.suppress(FileExistsError):
                (folder := data_dir / SCRATCH / id).mkdir()
                return folder / f"{id}{SUFFIX}"
    raise InputError(f"No name is free for a night of {bed}. Give another --bed.")


def _fill(
    file: NightFile, rows: Transaction, events: Iterator[Event], info: NightInfo, montage: Montage
) -> int:
    """Write the samples and stages. Returns the position after the last sample."""
    end = waiting = 0
    for event in events:
        if isinstance(event, Placed):
            row = SampleRow(event.position, event.samples, event.time, event.detached, montage)
            rows.samples.append(row)
            end, waiting = row.end, waiting + row.size
        elif isinstance(event, Staged) and event.spectrum is not None:
            rows.stages.append(StageRow(_message(info, event), event.spectrum))
        if waiting > _WAITING_BYTES:
            file.write(rows, Journal(), Progress(live=False))
            rows, waiting = Transaction(), 0
    file.write(rows, Journal(), Progress(live=False))
    return end


def _message(info: NightInfo, staged: Staged) -> StageMessage:
    epoch = staged.epoch
    return StageMessage(
        bed=info.bed,
        night=info.id,
        seq=epoch.index,
        epoch=epoch.index,
        time=format_time(staged.time),
        lsl_time=0.0,
        onset=float(epoch.index * EPOCH_SECONDS),
        stage=epoch.stage,
        probabilities=epoch.probabilities,
        quality=epoch.quality,
        lead=epoch.lead,
        faults=epoch.faults,
        left_behind=dict(epoch.left_behind),
        model=info.model,
    )


def _protocol(info: NightInfo, montage: Montage, model: Model) -> Protocol:
    leads = zip(montage.leads, map(montage.front_end, montage.wiring), strict=True)
    return Protocol(
        time=format_time(info.started),
        version=own_version(),
        model=model.name,
        model_digest=model.manifest.digest,
        front_ends={lead.signal.label: msgspec.to_builtins(own) for lead, own in leads},
        preview=0.0,
        sound_device=None,
        sound_floor=None,
        blind=False,
        gates=[],
        cues=[],
    )


def _journal(opened: OpenMontage, options: ImportOptions, info: NightInfo, end: int) -> Journal:
    sleeper = options.sleeper or sleeper_in(opened.recording)
    named = LoggedEdit(format_time(time.time()), SetSleeper(sleeper=sleeper))
    notes = notes_in(opened.recording, info.started, end / info.rate)
    return Journal(tuple(notes), (named,) if sleeper else ())
