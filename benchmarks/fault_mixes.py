"""Drive real daemons through seeded mixes of faults, and check their promises after each.

A mix is two to four overlapping faults: a kill, a clean stop, a freeze, a full disk, a held write
lock, a lost sound server, a reload or an order. Each night has ten mixes and a seed of its own,
counted from --seed, so `10 --seed N` runs the night with the seed N again. Needs Linux and
PulseAudio. --keep saves each night in which a promise was broken.

    python -m benchmarks.fault_mixes COUNT [--seed N] [--jobs N] [--keep FOLDER]
"""

import argparse
import json
import shutil
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streamstage.base.liblsl import confined_to_loopback
from tests.night_faults.mixes import BRIEF, LASTING, Outcome, run_night
from tests.night_faults.rig import Rig

MIXES_A_NIGHT = 10
LONG_FREEZES = 0.04


def keep(rig: Rig, folder: Path) -> None:
    """Save a night's files, the daemon's log and every message."""
    shutil.copytree(rig.path("any").parent, folder, dirs_exist_ok=True)
    (folder / "log").write_text("".join(rig.log))
    (folder / "messages.jsonl").write_text("".join(f"{json.dumps(m)}\n" for m in rig.heard))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("count", type=int, help="mixes in all")
    parser.add_argument("--seed", type=int, default=0, help="of the first night")
    parser.add_argument("--jobs", type=int, default=10, help="daemons side by side")
    parser.add_argument("--keep", type=Path, help="where to save the nights that break a promise")
    options, began = parser.parse_args(), time.monotonic()

    def night(first: int) -> Outcome:
        seed = options.seed + first // MIXES_A_NIGHT
        outcome = run_night(
            seed,
            min(MIXES_A_NIGHT, options.count - first),
            long_freezes=LONG_FREEZES,
            keep=options.keep and (lambda rig: keep(rig, options.keep / str(seed))),
        )
        for promise, line in outcome.broken:
            print(f"BROKEN, {promise}: {line}", flush=True)
        return outcome

    with (
        confined_to_loopback(ports=range(19_000, 19_032 + 12 * options.jobs)),
        ThreadPoolExecutor(options.jobs) as pool,
    ):
        outcomes = list(pool.map(night, range(0, options.count, MIXES_A_NIGHT)))
    counts = sum((outcome.counts for outcome in outcomes), Counter())
    broken = Counter(promise for outcome in outcomes for promise, _ in outcome.broken)
    minutes = (time.monotonic() - began) / 60
    print(f"mixes: {counts.pop('mixes', 0)}, in {len(outcomes)} nights and {minutes:.1f} minutes")
    faults = (f"{fault.replace('_', ' ')} {counts.pop(fault, 0)}" for fault in LASTING | BRIEF)
    print(f"faults: {', '.join(faults)}")
    for name, count in sorted(counts.items()):
        print(f"{name}: {count}")
    print(f"slowest reply: {max(outcome.slowest_reply for outcome in outcomes):.1f} s")
    print(f"broken promises: {broken.total()}")
    for promise, count in broken.most_common():
        print(f"  {promise}: {count}")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
