"""Stored nights as sessions of an EEG-BIDS data set."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock

from streamstage.base.progress import progress
from streamstage.files.edf_writing import UNKNOWN_START
from streamstage.files.scorings.bids import read_object
from streamstage.messages import format_time
from streamstage.offline.fingerprints import cache_folder
from streamstage.offline.pool import Failures
from streamstage.store import edits
from streamstage.store.export import Export
from streamstage.store.export_signals import ExportedSignals
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightRecord
from streamstage.study.bids import sidecars
from streamstage.study.bids.anonymity import key_of
from streamstage.study.bids.channels import Described, describe, lead_label
from streamstage.study.bids.dataset import OWN, SIGNALS, Dataset, Session
from streamstage.study.bids.texts import NO_VALUE, read_table, write_json, write_table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Shown:
    """A night as the data set is to show it."""

    record: NightRecord
    own: dict[str, Any]
    """Our object in its sidecar."""
    start: datetime
    """In the header of its signals."""
    acquired: str | None
    """In the table of scans."""


def export_bids(
    nights: Sequence[Path],
    root: Path,
    *,
    key_dir: Path | None = None,
    corrected: bool = True,
    unblind: bool = False,
) -> Iterator[tuple[str, Path]]:
    """Yield each night's name and its signals' file. One that fails raises once all are tried.

    With `key_dir`, the folder that keeps the key, the nights are made anonymous.
    """
    failures = Failures(len(nights))
    with _lock_of(root), progress("Nights", len(nights)) as advance:
        dataset = Dataset(root, anonymous=bool(key_dir))
        dataset.begin()
        for path in nights:
            written = None
            with failures.of(path.stem):
                if unblind:
                    edits.unblind(path, "export --unblind")
                with StoredNight(path) as night:
                    written = _export(night, dataset, key_dir, corrected)
            advance()
            if written:
                yield path.stem, written
    failures.finish("nights")


def _lock_of(root: Path) -> AbstractContextManager[object]:
    """Two exports at once could give two nights one session. It lies outside what is shared."""
    name = hashlib.sha256(os.fsencode(root.resolve())).hexdigest()[:32]
    try:
        return FileLock(cache_folder("bids") / f"{name}.lock").acquire()
    except OSError:
        return nullcontext()


def _export(night: StoredNight, dataset: Dataset, key_dir: Path | None, corrected: bool) -> Path:
    record = night.record().shown()
    signals = ExportedSignals(night, record)
    described = describe(signals, night.montages, anonymous=bool(key_dir))
    shown = _shown(_with_labels(record, described, signals.names), key_dir, corrected)
    labels = [one.label for one in described]
    export = Export(signals, shown.record, labels, corrected=corrected, standard=True)
    session = dataset.place(shown.own)
    written = _write(session, export, shown, described, corrected)
    dataset.add(session, shown.own)
    for warning in export.warnings(written.suffix == ".bdf"):
        log.warning("%s: %s", night.info.id, warning)
    return written


def _with_labels(record: NightRecord, described: list[Described], names: list[str]) -> NightRecord:
    """With its leads called as the signals are."""
    change, first = msgspec.structs.replace, record.info.channel
    leads = {first, *(message.lead or first for message in record.stages)}
    called = {lead: lead_label(lead, described, names) for lead in leads}
    stages = [change(message, lead=called[message.lead or first]) for message in record.stages]
    return replace(record, info=change(record.info, channel=called[first]), stages=stages)


def _shown(record: NightRecord, key_dir: Path | None, corrected: bool) -> _Shown:
    info = record.info
    sleeper, start = record.sleeper or info.bed, info.local_start
    # Anybody can guess the date that stands for none, so shifting it would give the shift away.
    acquired = None if start.date() == UNKNOWN_START.date() else format_time(info.started)
    identity = info.imported or f"{info.id} {info.started}"
    own: dict[str, Any] = {
        "Anonymized": bool(key_dir),
        "Stages": "corrected" if corrected and record.corrections else "model",
        "Blind": record.blind,
        "Simulated": info.simulated,
    }
    if key_dir:
        with key_of(key_dir) as key:
            alias = key.alias(sleeper)
            record, identity = key.scrubbed(record, alias.subject), key.secret + identity
            # Without its zone, which would tell the place and the season.
            acquired = acquired and alias.shifted(start).isoformat(timespec="milliseconds")
        sleeper, start = alias.subject, datetime.combine(UNKNOWN_START, start.time())
    else:
        own |= {"Night": info.id, "Model": info.model}
    own |= {"Sleeper": sleeper, "Key": hashlib.sha256(identity.encode()).hexdigest()[:20]}
    return _Shown(record, own, start, acquired)


def _write(
    session: Session, export: Export, shown: _Shown, described: list[Described], corrected: bool
) -> Path:
    """The signals are written aside first, so that a full disk leaves no half session."""
    bdf = bool(export.too_coarse(bdf=False))
    signals, sidecar = session.file(SIGNALS[bdf]), session.file("eeg.json")
    ours = sidecars.recording_sidecar(export, described) | {OWN: shown.own}
    theirs = read_object(sidecar)
    unknown = [name for name, value in ours.items() if value == NO_VALUE and name in theirs]
    read_table(session.scans, "filename")
    with tempfile.TemporaryDirectory(dir=session.root, prefix=".export-") as scratch:
        draft = Path(scratch, signals.name)
        export.write(draft, bdf=bdf, start=shown.start, patient=session.subject[:64])
        write_json(sidecar, theirs | ours | {name: theirs[name] for name in unknown})
        draft.chmod(sidecar.stat().st_mode)
        os.replace(draft, signals)
    session.file(SIGNALS[not bdf]).unlink(missing_ok=True)
    write_table(session.file("channels.tsv"), sidecars.channel_rows(export, described))
    events = sidecars.event_rows(export, shown.record, corrected=corrected)
    write_table(session.file("events.tsv"), events)
    write_json(session.file("events.json"), sidecars.events_sidecar(shown.record))
    session.list_scan({"filename": f"eeg/{signals.name}", "acq_time": shown.acquired})
    return signals
