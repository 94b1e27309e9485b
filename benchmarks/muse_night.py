"""A whole night from a virtual Muse, through bleak and the daemon, against the file's own stages.

    python benchmarks/muse_night.py ../shared/data/recordings/ucddb018.edf athena

The link is dropped three times, and falls silent once. One packet in 5,000 is lost.
"""

import argparse
import tempfile
import time
from collections.abc import Callable

import numpy as np

from replay.headband_signals import MUSE, RATE, on_electrodes
from replay.muse_emulators import AthenaEmulator, MuseEmulator
from replay.virtual_muse import VirtualMuse
from replay.virtual_radio import virtual_air
from streamstage import Stager
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.service import Daemon
from streamstage.files.recordings import open_recording
from streamstage.messages import StatusMessage
from streamstage.sources.base import SILENCE_LIMIT
from streamstage.sources.muse import source

EPOCH = 30 * RATE
PATIENCE = 120
"""Seconds. A busy computer that holds up the virtual headband is not to pass for a silent link."""


def until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("The daemon did not follow.")
        time.sleep(0.02)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("model", choices=["muse", "athena"])
    parser.add_argument("--epochs", type=int, default=2880)
    arguments = parser.parse_args()
    rows = np.vstack(list(on_electrodes(open_recording(arguments.recording), MUSE)))
    epochs = min(arguments.epochs, len(rows) // EPOCH)
    headband = AthenaEmulator() if arguments.model == "athena" else MuseEmulator()
    # As in a real night, time passes while the link is down. `heard` is the signal on that axis.
    heard, received = [], 0
    with tempfile.TemporaryDirectory() as folder, virtual_air() as air:
        worn = VirtualMuse(air, "Muse-1A2B", headband)
        sockets = {"publish": f"ipc://{folder}/publish", "query": f"ipc://{folder}/query"}
        beds = [BedConfig(source="muse:")]
        config = Config(
            beds=beds, data_dir=folder, web=None, preview=0, keep_awake=False, **sockets
        )
        with Daemon(config) as daemon:
            source.SILENCE_LIMIT = PATIENCE

            def status() -> StatusMessage:
                return daemon.beds["bed1"].state().status

            for epoch in range(epochs):
                sent = rows[epoch * EPOCH : (epoch + 1) * EPOCH].copy()
                # Never an epoch's last packet, whose loss would show only in the next.
                packets = (np.arange(EPOCH) + epoch * EPOCH) // headband.packet_samples
                sent[packets % 5000 == 4998] = np.nan
                until(lambda: headband.streaming)
                before = status().lost_samples
                worn.play(sent)
                lost = int(np.isnan(sent[:, 0]).sum())
                received += EPOCH - lost
                until(lambda count=received: status().samples >= count)
                pause = max(0, status().lost_samples - before - lost)
                heard += [np.full(pause, np.nan), sent[:, 1] - sent[:, 3]]
                if epoch == epochs // 8:
                    source.SILENCE_LIMIT = SILENCE_LIMIT
                    until(lambda: not headband.streaming)
                    source.SILENCE_LIMIT = PATIENCE
                elif epoch in (epochs // 4, epochs // 2, 3 * epochs // 4):
                    worn.drop()
            final, live = status(), daemon.beds["bed1"].record().stages
    own = Stager(RATE, unit="uV").push(lead := np.concatenate(heard))
    same = np.mean([one.stage == other.stage for one, other in zip(live, own, strict=False)])
    print(
        f"{arguments.model}: {len(live)} epochs in {len({one.night for one in live})} night, "
        f"{final.reconnects} reconnections, {final.samples:,} of {received:,} samples received, "
        f"{final.lost_samples:,} lost of {np.isnan(lead).sum():,} expected, {same:.1%} of stages "
        f"as without Bluetooth, halted: {not headband.streaming}"
    )


if __name__ == "__main__":
    main()
