"""From pushing an epoch's last chunk into LSL to its stage at a subscriber, with the disk write.

python -m benchmarks.latency [EPOCHS]
"""

import sys
import time

import numpy as np
import psutil

from benchmarks.harness import Headband, bench, real_night

RATE, CHUNK = 256, 12


def main(epochs: int = 800) -> None:
    delays = []
    with bench() as rig, rig.daemon(["bed"]):
        band = Headband("bed", real_night(RATE), RATE)
        band.outlet.wait_for_consumers(120)
        before = psutil.cpu_times()
        for _ in range(epochs):
            band.push(30 * RATE - CHUNK)
            list(rig.messages(0.08))  # the daemon catches up and idles, as it does at real time
            start = time.perf_counter()
            band.push(CHUNK)
            rig.next("stage")
            delays.append(1000 * (time.perf_counter() - start))
    after = psutil.cpu_times()
    stolen = (after.steal - before.steal) / (
        after.user + after.system - before.user - before.system
    )
    print(f"a virtual machine's host withheld {stolen:.0%} as much CPU time as was used")
    median, high, highest = np.percentile(delays, [50, 99, 100])
    print(
        f"{epochs} epochs: median {median:.1f} ms, 99th percentile {high:.1f} ms, "
        f"slowest {highest:.1f} ms"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
