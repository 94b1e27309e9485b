"""How soon the status says that an electrode is off, and how often it says so wrongly.

    python -m benchmarks.electrode_off [delays] [false]

Times are in seconds of signal. The page adds up to two more: see page_alarms.py.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from benchmarks.faults import EPOCH, OPEN_INPUTS, RATE, night, open_input
from benchmarks.harness import SHARED, Row, print_tables
from streamstage.base.blocks import Samples, Signal
from streamstage.base.montage import Montage, single
from streamstage.files.recordings import open_recording
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.staging import MontageStager

RUNS = 10
OFF_SECONDS = 240
WORN = {
    "Two people asleep": ("recordings/ucddb018.edf", "recordings/SC4001E0-from-861.edf"),
    "Awake on a Muse": ("headbands/muse-awake-*.edf",),
    "At bedtime on a NeuroSky module": ("headbands/tgam-bedtime.edf",),
}


def is_off(rows: Samples, montage: Montage, step: int = 1) -> NDArray[np.bool_]:
    """After every `step` seconds."""
    stager, size, found = MontageStager(montage, None), round(step * montage.rate), []
    status = ElectrodeStatus(montage, stager)
    for start in range(0, len(rows) - size + 1, size):
        stager.push(rows[start : start + size])
        found.append((now := status.condition()) is not None and now.quality == "no_contact")
    return np.array(found)


def delays() -> Iterator[Row]:
    """Four minutes of an open input, between any two stretches of ucddb018."""
    yield "Open input", "Median", "Slowest", "Runs in which it cleared early", "Clears within"
    rng, montage = np.random.default_rng(2), single(Signal("EEG", RATE, "uV"))
    for kind in OPEN_INPUTS:
        raised, cleared, early = [], [], 0
        for _ in range(RUNS):
            eeg, onset = night()[rng.integers(800) * EPOCH :], int(rng.integers(180, 210))
            parts = eeg[: onset * RATE], open_input(kind, OFF_SECONDS * RATE, rng), eeg[: 3 * EPOCH]
            off = is_off(np.concatenate(parts)[:, None], montage)[onset:]
            during, after = off[:OFF_SECONDS], off[OFF_SECONDS:]
            raised.append(during.argmax() + 1 if during.any() else np.inf)
            early += bool((during[:-1] & ~during[1:]).any())
            cleared.append(after.argmin() + 1 if not after.all() else np.inf)
        times = (f"{seconds:.0f} s" for seconds in (np.median(raised), max(raised)))
        yield kind, *times, f"{early} of {RUNS}", f"{max(cleared):.0f} s"


def false_alarms() -> Iterator[Row]:
    """On people who wore their electrodes throughout."""
    yield "Recordings", "Hours", "Alarms", "Longest"
    for title, patterns in WORN.items():
        hours, lengths = 0.0, []
        for path in (path for pattern in patterns for path in sorted(SHARED.glob(pattern))):
            recording = open_recording(path)
            montage = recording.montage()
            rows = np.vstack([block.samples for block in recording.blocks(montage.picks)])
            edges = np.flatnonzero(np.diff(is_off(rows, montage, 5), prepend=False, append=False))
            lengths += list(5 * (edges[1::2] - edges[::2]))
            hours += len(rows) / montage.rate / 3600
        yield title, f"{hours:.1f}", len(lengths), f"{max(lengths, default=0)} s"


if __name__ == "__main__":
    print_tables({"delays": delays, "false": false_alarms}, __doc__)
