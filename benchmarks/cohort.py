"""How `score` scales: time from 20 nights to 200, and memory from 1 hour to 72. For Linux.

python benchmarks/cohort.py nights [JOBS]
python benchmarks/cohort.py memory
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import NIGHT, real_night

CHANNELS, RATE, RECORD_SECONDS = 64, 256, 30


def score(*arguments: object) -> tuple[float, float, float]:
    """Seconds by the clock, seconds of CPU with those of any workers, and peak megabytes."""
    command = [sys.executable, "-m", "streamstage", "score", *map(str, arguments)]
    began = time.monotonic()
    process = subprocess.Popen(command, env=os.environ | {"STREAMSTAGE_LOG": "warning"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"score failed with status {status}")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def nights(folder: Path, jobs: int) -> None:
    """Each night is a hard link to one real one, and is read and staged in full."""
    copy = shutil.copy(NIGHT, folder)
    print("nights  clock s  CPU s  peak MB  second run, CPU s")
    for count in 1, 20, 200:
        cohort, out = folder / f"cohort-{count}", folder / f"out-{count}"
        cohort.mkdir()
        for number in range(count):
            os.link(copy, cohort / f"{number:03}.edf")
        clock, cpu, peak = score(cohort, "--out", out, "--jobs", jobs)
        assert len(list(out.glob("*.csv"))) == count
        again = score(cohort, "--out", out, "--jobs", jobs)[1]
        print(f"{count:6} {clock:8.1f} {cpu:6.1f} {peak:8.0f} {again:18.1f}")


def memory(folder: Path) -> None:
    """The files are sparse: the staged channel loops a real night, and the others are zeros."""
    night = real_night()
    print("file         GB  epochs staged  CPU s  peak MB")
    for suffix, width in ("edf", 2), ("bdf", 3):
        for hours in 1, 72:
            path, out = folder / f"{hours}h.{suffix}", folder / "stages.csv"
            write_sparse(path, night, hours * 3600 // RECORD_SECONDS, width)
            _, cpu, peak = score(path, "--out", out)
            staged = sum(bool(line.split(",")[2]) for line in out.read_text().splitlines()[1:])
            size = path.stat().st_size / 1e9
            print(f"{path.name:8} {size:6.1f} {staged:14} {cpu:6.1f} {peak:8.0f}")
            path.unlink()


def write_sparse(path: Path, night: np.ndarray, records: int, width: int) -> None:
    count, top = RATE * RECORD_SECONDS, 2 ** (8 * width - 1) - 1
    fixed = ("X", "X", "01.01.85", "00.00.00", 256 * (CHANNELS + 1), "", records, RECORD_SECONDS)
    header = fields([*fixed, CHANNELS], [80, 80, 8, 8, 8, 44, 8, 8, 4])
    header += fields([f"EEG {number}" for number in range(CHANNELS)], [16] * CHANNELS)
    described = ("", "", -8, 8, -top, top, "", count, "")
    for value, length in zip(described, (80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += fields([value], [length]) * CHANNELS
    with path.open("wb") as file:
        start = file.write((b"\xffBIOSEMI" if width == 3 else b"0       ") + header)
        for record in range(records):
            at = record * count // 2 % len(night)
            samples = np.repeat(night[at : at + count // 2], 2) / 8 * top
            file.seek(start + record * CHANNELS * count * width)
            file.write(samples.astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes())
        file.truncate(start + records * CHANNELS * count * width)


def fields(values: list[object], lengths: list[int]) -> bytes:
    return b"".join(str(v).encode().ljust(n) for v, n in zip(values, lengths, strict=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="streamstage-benchmark-") as scratch:
        score(NIGHT, "--out", Path(scratch, "warm.csv"))
        match sys.argv[1:]:
            case ["nights", *jobs]:
                nights(Path(scratch), int(jobs[0]) if jobs else 1)
            case ["memory"]:
                memory(Path(scratch))
            case _:
                sys.exit(__doc__)
