"""Speed, memory and accuracy beside YASA, on one thread, in one run. Linux only.

YASA is installed from PyPI into ENVIRONMENT, which is made if it is not there.

    python -m benchmarks.speed ENVIRONMENT [--accuracy]
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Bench, Headband, bench, peak_megabytes, real_night, scored_kappa
from streamstage import Stager

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def yasa_python(environment: Path) -> str:
    if not environment.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([environment / "bin/pip", "install", "--quiet", "yasa"], check=True)
    return str(environment / "bin/python")


class Contest:
    def __init__(self, folder: Path, environment: Path) -> None:
        self.folder = folder
        self.pythons = {"yasa": yasa_python(environment), "streamstage": sys.executable}

    def ask(self, name: str, job: str, samples: np.ndarray, rate: int) -> dict[str, Any]:
        np.save(path := self.folder / "samples.npy", samples)
        script = ROOT / "benchmarks" / "contender.py"
        command = [self.pythons[name], script, name, job, path, str(rate)]
        start = time.perf_counter()
        answer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        return answer | {"elapsed": time.perf_counter() - start}

    def medians(self, job: str, samples: np.ndarray, rate: int) -> list[dict[str, float]]:
        """YASA's and ours, taking turns so that both meet the same machine."""
        rounds = [
            [self.ask(name, job, samples, rate) for name in self.pythons] for _ in range(ROUNDS)
        ]
        return [
            {key: statistics.median(answer[key] for answer in side) for key in side[0]}
            for side in zip(*rounds, strict=True)
        ]


def microvolt_night(rate: int) -> np.ndarray:
    """ucddb018 has no unit and YASA needs one, so it is centred and given 25 µV RMS."""
    samples = real_night(rate)
    return 25 * (samples - samples.mean()) / samples.std()


def compare(contest: Contest) -> None:
    for rate in (100, 256):
        night = np.resize(microvolt_night(rate), 8 * 3600 * rate)
        theirs, ours = contest.medians("times", night, rate)
        for key, what in (("live", "one live decision"), ("night", "an 8 h night")):
            print(
                f"{what} at {rate} Hz: YASA {1000 * theirs[key]:.1f} ms, ours "
                f"{1000 * ours[key]:.3f} ms, {theirs[key] / ours[key]:.1f} times faster"
            )
        print(f"peak memory in that: YASA {theirs['peak']:.0f} MB, ours {ours['peak']:.0f} MB")
    theirs, ours = contest.medians("first", night[: 31 * 30 * rate], rate)
    print(f"start to first result: YASA {theirs['elapsed']:.2f} s, ours {ours['elapsed']:.2f} s")


def ready_after(rig: Bench) -> float:
    start = time.perf_counter()
    with rig.daemon(["absent"]):
        rig.next("status")
        elapsed = time.perf_counter() - start
    list(rig.messages(0.1))
    return elapsed


def starts(rig: Bench) -> None:
    warm = statistics.median(ready_after(rig) for _ in range(5))
    print(f"daemon, start to ready: {warm:.2f} s")
    # A file in the place of each __pycache__ makes the copy read-only to Numba, even for root.
    site = rig.folder / "site"
    for package in ("streamstage", "replay", "firmware_bridge"):
        shutil.copytree(
            ROOT / package, site / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for folder in [path for path in site.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    before = dict(os.environ)
    os.environ.update(PYTHONPATH=str(site), XDG_CACHE_HOME=str(rig.folder / "cache"))
    print(f"read-only install, cold cache: {ready_after(rig):.1f} s")
    print(f"read-only install, second start: {ready_after(rig):.2f} s")
    os.environ["XDG_CACHE_HOME"] = str(site / "replay" / "__pycache__")
    print(f"read-only install and no cache folder, every start: {ready_after(rig):.1f} s")
    os.environ.clear()
    os.environ.update(before)


def headband_cost(rig: Bench) -> None:
    samples, stager = real_night(256)[: 3600 * 256], Stager(256)
    stager.push(samples[: 30 * 256])
    start = time.perf_counter()
    for first in range(0, samples.size, 12):
        stager.push(samples[first : first + 12])
        if first % (5 * 256) < 12:
            stager.preview()
    cost = (time.perf_counter() - start) / 3600
    print(f"Stager, 256 Hz in 12-sample chunks, previews on: {1e6 * cost:.0f} µs per second")
    band = Headband("bed", samples, 256)
    with rig.daemon(["bed"]) as daemon:
        band.outlet.wait_for_consumers(120)
        process, start = psutil.Process(daemon.pid), time.monotonic()
        used = sum(process.cpu_times()[:2])
        for chunk in range(60 * 256 // 12):
            list(rig.messages(start + chunk * 12 / 256 - time.monotonic()))
            band.push(12)
        cost = (sum(process.cpu_times()[:2]) - used) / 60
        print(
            f"the daemon on that stream, with store, gate and page: {1000 * cost:.1f} ms per "
            f"second, {peak_megabytes(daemon.pid):.0f} MB at the peak"
        )


def accuracy(contest: Contest) -> None:
    for mode, stages in contest.ask("yasa", "stages", microvolt_night(128), 128).items():
        if mode != "elapsed":
            print(f"ucddb018, YASA {mode}: kappa {scored_kappa(stages):.3f}")
    ours = [epoch.stage for epoch in Stager(128).push(real_night())]
    print(f"ucddb018, ours: kappa {scored_kappa(ours):.3f}")


def main(environment: str, *flags: str) -> None:
    os.environ.update(dict.fromkeys(THREADS, "1"))
    with bench() as rig:
        contest = Contest(rig.folder, Path(environment))
        if "--accuracy" in flags:
            accuracy(contest)
        else:
            compare(contest)
            starts(rig)
            headband_cost(rig)


if __name__ == "__main__":
    main(*sys.argv[1:])
