"""Nights with chosen stages, as records and on disk."""

import contextlib
import sqlite3

import numpy as np

from streamstage.base.blocks import Signal
from streamstage.base.montage import single
from streamstage.base.stages import CLASSES
from streamstage.features.spectrum import FREQUENCIES
from streamstage.messages import CueMessage, GateMessage, StageMessage, format_time, parse_time
from streamstage.store.reader import StoredNight
from streamstage.store.record import NightInfo, NightRecord, Note
from streamstage.store.recorder import Recorder
from streamstage.store.rows import GateRow, Progress, SampleRow, StageRow, Transaction

STARTED = parse_time("2026-12-19T21:50:00Z")
MARKUP = '<img src=x onerror="alert(1)">&amp;</script>'


def make_record(stages, *, classes=CLASSES[5], notes=(), gates=(), cues=(), blind=False, **info):
    """`stages` holds stage names, or qualities for epochs without a stage.

    `notes` are (onset, text), and `gates` are (name, onset, "open" or "sham" or "closed",
    or the reason of a closing).
    `cues` are (name, onset, sham).
    """
    defaults = {
        "id": "2026-12-19T2250-bed1",
        "bed": "bed1",
        "started": STARTED,
        "utc_offset": 3600.0,
        "source": "lsl:Muse",
        "channel": "AF7-TP10",
        "rate": 256.0,
        "unit": "uV",
        "limits": None,
        "model": "made-up",
    }
    night = NightInfo(classes=classes, **defaults | info)
    spectra = np.tile(20 - FREQUENCIES, (len(stages), 1)).astype(np.float16)
    spectra[[stage not in classes for stage in stages]] = np.nan
    return NightRecord(
        night,
        [_stage(night, index, stage) for index, stage in enumerate(stages)],
        spectra,
        [
            Note(id=id, time=format_time(night.started + at), onset=at, text=text)
            for id, (at, text) in enumerate(notes, 1)
        ],
        [_gate(night, seq, blind, *change) for seq, change in enumerate(gates)],
        [make_cue(night, seq, *cue, blind=blind) for seq, cue in enumerate(cues)],
    )


def make_cue(night, seq, name, onset, sham, **fields):
    usual = {"gate": "deep", "on": "slow_wave", "sound": "pink", "volume": 0.2, "phase": 0.0}
    return CueMessage(
        **_common(night, seq, onset) | usual | fields,
        name=name,
        decided=onset - 0.1,
        lsl_time=0.0,
        sham=sham,
    )


def recorder_of(folder, info, stored=None):
    return Recorder(folder, info, backlog=1 << 28, claim=lambda: None, stored=stored)


def rows_of(record, samples=None):
    """A record, and the samples of its lead, as a daemon would hand them over."""
    info = record.info
    montage = single(Signal(info.channel, info.rate, info.unit, None))
    rows = [] if samples is None else [SampleRow(0, samples[:, None], info.started, 0, montage)]
    return Transaction(
        samples=rows,
        stages=[StageRow(*row) for row in zip(record.stages, record.spectra, strict=True)],
        gates=[GateRow(gate, True) for gate in record.gates],
        notes=record.notes,
        cues=record.cues,
        outcomes=list(record.outcomes.values()),
        protocols=record.protocols,
    )


def store(folder, record, samples=None):
    """Write a record as a night that has ended, and return its file."""
    recorder = recorder_of(folder, record.info)
    recorder.add(rows_of(record, samples))
    recorder.flush(Progress(heard=record.info.started + 30 * record.epochs, ended=True))
    recorder.close()
    assert recorder.error is None
    return recorder.path


def stored_record(path):
    with StoredNight(path) as night:
        return night.record()


def downgrade(path, version):
    """Give a night of one channel the tables that an earlier format had."""
    script = "DROP TABLE outcomes; DROP TABLE protocols;"
    if version < 3:
        script += "DROP TABLE cues; DROP TABLE edits; DROP TABLE hypnogram;"
    if version == 1:
        script += """DROP TABLE montages; UPDATE samples SET detached = NOT detached;
            ALTER TABLE samples RENAME COLUMN detached TO contact;"""
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(f"{script} PRAGMA user_version = {version};")
    return path


def _common(night, seq, onset):
    time = format_time(night.started + onset)
    return {"bed": night.bed, "night": night.id, "seq": seq, "onset": float(onset), "time": time}


def _stage(night, index, stage):
    staged = stage in night.classes
    others = round(0.2 / (len(night.classes) - 1), 4)
    return StageMessage(
        **_common(night, index, 30 * index),
        epoch=index,
        lsl_time=0.0,
        stage=stage if staged else None,
        probabilities=dict.fromkeys(night.classes, others) | {stage: 0.8} if staged else None,
        quality="good" if staged else stage,
        model=night.model,
    )


def _gate(night, seq, blind, name, onset, state):
    return GateMessage(
        **_common(night, seq, onset),
        name=name,
        open=state == "open",
        sham=state == "sham",
        reason={"open": "held", "sham": "sham", "closed": "probability"}.get(state, state),
        blind=blind,
        valid_for=2.0,
    )
