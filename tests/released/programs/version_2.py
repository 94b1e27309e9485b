"""A night of version 2, from that release's own writer. Staging one would cost its kernels."""

from pathlib import Path

import numpy as np

from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.messages import GateMessage, StageMessage, format_time
from streamstage.store.record import NightInfo, Note
from streamstage.store.rows import GateRow, Progress, SampleRow, StageRow, Transaction
from streamstage.store.writer import NightFile, create_night

CLASSES = ("W", "N1", "N2", "N3", "REM")
STAGES = ("W", "N2", None, "N3", "REM")
"""The samples of the epoch without a stage are missing."""
NIGHT, STARTED, RATE = "2026-12-20T2300-bed1", 1_797_807_600.0, 100.0


def about(onset, seq):
    time = format_time(STARTED + onset)
    return {"bed": "bed1", "night": NIGHT, "seq": seq, "time": time, "onset": onset}


def rows():
    """Two channels, the second of which comes loose in the last epoch, a gate and a note."""
    montage = Montage(
        tuple(Channel(name, RATE, "uV", None) for name in ("Fpz", "Oz")), picks=(0, 1)
    )
    noise, found = np.random.default_rng(0), Transaction()
    for epoch, stage in enumerate(STAGES):
        message = StageMessage(
            **about(30.0 * epoch, epoch),
            epoch=epoch,
            lsl_time=30.0 * epoch,
            stage=stage,
            probabilities=stage and dict.fromkeys(CLASSES, 0.1) | {stage: 0.6},
            quality="good" if stage else "gap",
            model="default-1",
        )
        found.stages.append(StageRow(message, np.full(60, epoch if stage else np.nan, np.float16)))
        if stage:
            samples, detached = noise.normal(0, 20, (3000, 2)), 0b10 * (stage == "REM")
            time = STARTED + 30 * epoch
            found.samples.append(SampleRow(3000 * epoch, samples, time, detached, montage))
    for seq, (onset, reason) in enumerate([(60.0, "held"), (61.5, "silence")]):
        state = {"name": "any", "open": reason == "held", "reason": reason, "valid_for": 2.0}
        found.gates.append(GateRow(GateMessage(**about(onset, seq), **state), True))
    found.notes.append(Note(time=format_time(STARTED + 5), onset=5.0, text="Lights off"))
    return found


def store(folder):
    info = NightInfo(
        id=NIGHT,
        bed="bed1",
        started=STARTED,
        utc_offset=0.0,
        source="lsl:",
        channel="Fpz",
        rate=RATE,
        unit="uV",
        limits=None,
        classes=CLASSES,
        model="default-1",
    )
    path, progress = Path(folder, f"{NIGHT}.sqlite"), Progress(heard=STARTED + 150, ended=True)
    create_night(path, info, progress)
    night = NightFile(path, RATE)
    night.write(rows(), progress)
    night.close()
