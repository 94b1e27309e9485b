"""Reading and scoring long text files, against the parsers of libraries.

    python benchmarks/text_speed.py ../shared/data/recordings/ucddb018.edf
    python benchmarks/text_speed.py ../shared/data/recordings/ucddb018.edf --parsers

The first holds reading and `score` against `pandas.read_csv`: four hours as muselsl writes them,
and a whole night as Mind Monitor does, with its band powers and blinks, in a zip.

The second holds `files/bulk.py` against each library that is installed, on the files of four
programs. All parse only the columns that staging needs, on one thread, and leave times of day as
text. All work in batches but for NumPy, which cannot, and a second run of Polars.

The files are made from the recording. Each figure is the least CPU time of some runs, each in a
process of its own. "Work" leaves out starting Python, importing, and loading the model and the
compiled kernels.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import IO, NamedTuple

RATE = 256
MINUTE = 60 * RATE
ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
BANDS = ("Delta", "Theta", "Alpha", "Beta", "Gamma")


def minutes(recording: str, count: int) -> Iterator[list[list[float]]]:
    """A Muse's four electrodes, from the start again where the recording ends."""
    import numpy as np

    from replay.headband_signals import MUSE, on_electrodes
    from streamstage.files.recordings import open_recording

    rows = np.vstack(list(on_electrodes(open_recording(recording), MUSE)))
    for minute in range(count):
        yield rows.take(range(minute * MINUTE, (minute + 1) * MINUTE), 0, mode="wrap").tolist()


def write_muselsl(path: Path, recording: str, count: int) -> None:
    with path.open("w") as file:
        file.write(f"timestamps,{','.join(ELECTRODES)},Right AUX\n")
        for minute, rows in enumerate(minutes(recording, count)):
            file.writelines(
                f"{1.79e9 + n / RATE:.3f},{a:.3f},{b:.3f},{c:.3f},{d:.3f},{a - b:.3f}\n"
                for n, (a, b, c, d) in enumerate(rows, minute * MINUTE)
            )


@contextmanager
def created(path: Path) -> Iterator[IO[bytes]]:
    if path.suffix != ".zip":
        with path.open("wb") as file:
            yield file
        return
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("mindMonitor.csv", "w", force_zip64=True) as member,
    ):
        yield member


def write_mind_monitor(path: Path, recording: str, count: int) -> None:
    names = [f"{kind}_{one}" for kind in (*BANDS, "RAW") for one in ELECTRODES]
    names += ["AUX_RIGHT", *(f"{kind}_{x}" for kind in ("Accelerometer", "Gyro") for x in "XYZ")]
    names += ["HeadBandOn", *(f"HSI_{one}" for one in ELECTRODES), "Battery", "Elements"]
    with created(path) as file:
        file.write(f"TimeStamp,{','.join(names)}\n".encode())
        for minute, rows in enumerate(minutes(recording, count)):
            hour, lines = 23 + minute // 60, []
            clock = f"2026-09-{21 + hour // 24} {hour % 24:02}:{minute % 60:02}"
            for n, (a, b, c, d) in enumerate(rows):
                if n % 26 == 0:
                    powers = ",".join(f"{abs(a + band) / 97 % 1:.7f}" for band in range(20))
                    motion = ",".join(f"{abs(b + axis) / 97 % 1:.7f}" for axis in range(6))
                stamp = f"{clock}:{n / RATE:06.3f}"
                raw = f"{800 + a:.4f},{800 + b:.4f},{800 + c:.4f},{800 + d:.4f},{800 - a:.4f}"
                lines.append(f"{stamp},{powers},{raw},{motion},1,1.0,1.0,1.0,1.0,85.0\n")
                if n % 1000 == 999:
                    lines.append(f"{stamp}{',' * len(names)}/muse/elements/blink\n")
            file.write("".join(lines).encode())


def cyton_rows(recording: str, count: int) -> Iterator[tuple[int, list[float], float]]:
    """The packet's number, eight channels in whole counts on an offset, and Unix time."""
    step = 4.5e6 / 24 / (2**23 - 1)
    rows = (row for minute in minutes(recording, count) for row in minute[: 60 * 250])
    for n, row in enumerate(rows):
        channels = [round((at * 9000 - 30_000 + x) / step) * step for at, x in enumerate(2 * row)]
        yield n % 256, channels, 1.79e9 + n / 250


def write_openbci_gui(path: Path, recording: str, count: int) -> None:
    names = ["Sample Index", *(f"EXG Channel {at}" for at in range(8))]
    names += [*(f"Accel Channel {at}" for at in range(3)), *7 * ["Other"]]
    names += [f"Analog Channel {at}" for at in range(3)]
    with path.open("w") as file:
        file.write("%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n")
        file.write(f"{', '.join(names)}, Timestamp, Other, Timestamp (Formatted)\n")
        file.writelines(
            f"{n}.0, {', '.join(map(repr, channels))}, -0.096, -0.166, 0.982, 192.0{9 * ', 0.0'}, "
            f"{at / 1e9}E9, 0.0, {datetime.fromtimestamp(at, UTC).isoformat(' ')[:23]}\n"
            for n, channels, at in cyton_rows(recording, count)
        )


def write_brainflow(path: Path, recording: str, count: int) -> None:
    line, rest = "\t".join(24 * ["%.6f"]) + "\n", (-0.096, -0.166, 0.982, 192, *9 * [0])
    with path.open("w") as file:
        rows = cyton_rows(recording, count)
        file.writelines(line % (n, *channels, *rest, at, 0) for n, channels, at in rows)


class Shape(NamedTuple):
    """What a parser is told of a file."""

    separator: str
    above: int
    """Lines before the first row."""
    width: int
    numbers: list[int]
    texts: list[int]


SHAPES = {
    "muselsl.csv": Shape(",", 1, 6, [*range(5)], []),
    "mind-monitor.csv": Shape(",", 1, 39, [*range(21, 25), *range(32, 37)], [0]),
    "openbci.txt": Shape(",", 4, 25, [*range(1, 9), 22], []),
    "brainflow.csv": Shape("\t", 0, 24, [*range(1, 9), 22], []),
}


def with_bulk(path: str, shape: Shape) -> None:
    from streamstage.files.bulk import Selection, read_in_bulk
    from streamstage.files.tables import Table

    wanted = Selection(
        numbers=shape.numbers,
        text=shape.texts[0] if shape.texts else None,
        needed=None,
        header=None,
        width=shape.width,
        too_wide=print,
        whole=0,
    )
    for _ in read_in_bulk(Table(Path(path)), shape.above + 1, wanted):
        pass


def with_pandas(path: str, shape: Shape) -> None:
    import pandas

    for part in pandas.read_csv(
        path,
        sep=shape.separator,
        skiprows=shape.above,
        header=None,
        usecols=shape.texts + shape.numbers,
        dtype=dict.fromkeys(shape.numbers, float),
        chunksize=1 << 15,
    ):
        part[shape.numbers].to_numpy()


def with_numpy(path: str, shape: Shape) -> None:
    import numpy

    numpy.loadtxt(path, delimiter=shape.separator, skiprows=shape.above, usecols=shape.numbers)


def with_pyarrow(path: str, shape: Shape) -> None:
    from pyarrow import csv

    numbers = {f"f{at}": "float64" for at in shape.numbers}
    types = numbers | {f"f{at}": "string" for at in shape.texts}
    for part in csv.open_csv(
        path,
        csv.ReadOptions(use_threads=False, skip_rows=shape.above, autogenerate_column_names=True),
        csv.ParseOptions(delimiter=shape.separator, invalid_row_handler=lambda row: "skip"),
        csv.ConvertOptions(include_columns=list(types), column_types=types),
    ):
        part.select(list(numbers)).to_tensor(null_to_nan=True).to_numpy()


def with_polars(path: str, shape: Shape, *, whole: bool = False) -> None:
    os.environ["POLARS_MAX_THREADS"] = "1"
    import polars

    table = polars.scan_csv(
        path,
        separator=shape.separator,
        skip_lines=shape.above,
        has_header=False,
        schema={
            f"column_{at + 1}": polars.Float64 if at in shape.numbers else polars.String
            for at in range(shape.width - len(shape.texts))  # Mind Monitor's last is for events
        },
        truncate_ragged_lines=True,
    ).select(polars.nth(shape.texts + shape.numbers))
    for part in [table.collect()] if whole else table.collect_batches():
        part.select(polars.col(polars.Float64)).to_numpy()


PARSERS: dict[str, Callable[[str, Shape], None]] = {
    "streamstage": with_bulk,
    "pandas": with_pandas,
    "numpy": with_numpy,
    "pyarrow": with_pyarrow,
    "polars": with_polars,
    "polars, whole": partial(with_polars, whole=True),
}


def prepared(job: str, short: Path) -> Callable[[str], object]:
    """The job, with all that it needs loaded by a run on a short file of the same kind."""
    if job == "pandas.read_csv":
        import pandas

        return pandas.read_csv

    def work(path: str) -> None:
        if job in PARSERS:
            PARSERS[job](path, SHAPES[short.name.removeprefix("short-")])
        elif job == "reading":
            from streamstage.files.opening import open_montage

            sum(len(one.samples) for one in open_montage(Path(path)).blocks())
        else:
            from streamstage.cli.score import command

            command([path, "--out", f"{path}.stages.csv"], standalone_mode=False)

    work(str(short))
    return work


def measure(job: str, path: Path) -> None:
    work = prepared(job, path.with_stem(f"short-{path.stem}"))
    begun = time.process_time()
    work(str(path))
    ended = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([ended - begun, ended, peak / (2**20 if sys.platform == "darwin" else 2**10)]))


def report(title: str, path: Path, jobs: list[str], runs: int) -> None:
    """Each job against the first."""
    print(f"{title}, {path.stat().st_size / 1e6:.0f} MB")
    results: dict[str, list[list[float]]] = {job: [] for job in jobs}
    for job in runs * jobs:
        words = [sys.executable, __file__, str(path), "--measure", job]
        done = subprocess.run(words, check=False, capture_output=True, text=True)
        if not done.returncode:
            results[job].append(json.loads(done.stdout))
        elif job not in PARSERS or job == jobs[0]:
            sys.exit(done.stderr)
        elif results.pop(job, None) is not None:
            print(f"  {job:16} fails: {done.stderr.splitlines()[-1][:80]}")
    least = {job: list(map(min, zip(*found, strict=True))) for job, found in results.items()}
    their_work, their_whole, _ = least[jobs[0]]
    for job, (work, whole, peak) in least.items():
        worst = max(
            own[1] / one[1] for own, one in zip(results[job], results[jobs[0]], strict=True)
        )
        print(
            f"  {job:16} work {work:5.2f} s ({work / their_work:.1f} x)   process {whole:5.2f} s "
            f"({whole / their_whole:.1f} x, worst run {worst:.1f} x)   {peak:5.0f} MB",
            flush=True,
        )


SCORED = {
    "hour.csv": ("muselsl, 1 hour", write_muselsl, 60),
    "four.csv": ("muselsl, 4 hours", write_muselsl, 240),
    "night.zip": ("Mind Monitor, 8 hours, zipped", write_mind_monitor, 480),
}
PARSED = {
    "muselsl.csv": ("muselsl, 4 hours", write_muselsl, 240),
    "mind-monitor.csv": ("Mind Monitor, 1 hour", write_mind_monitor, 60),
    "openbci.txt": ("OpenBCI GUI, 1 hour", write_openbci_gui, 60),
    "brainflow.csv": ("BrainFlow, 1 hour", write_brainflow, 60),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--parsers", action="store_true", help="compare the parsers alone")
    parser.add_argument("--only", default="", help='the files with this in their title: "4 hours"')
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    parser.add_argument("--write", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(arguments.measure, Path(arguments.recording))
    files, jobs = SCORED, ["pandas.read_csv", "reading", "score"]
    if arguments.parsers:
        files, jobs = PARSED, [job for job in PARSERS if find_spec(job.split(",")[0])]
    files = {name: file for name, file in files.items() if arguments.only in file[0]}
    if arguments.write:
        for name, (_, write, count) in files.items():
            write(Path(arguments.write, name), arguments.recording, count)
            write(Path(arguments.write, f"short-{name}"), arguments.recording, 2)
        return None
    with tempfile.TemporaryDirectory() as folder:
        # Elsewhere, since a child's peak of memory begins at its parent's.
        subprocess.run([sys.executable, *sys.argv, "--write", folder], check=True)
        for name, (title, _, _) in files.items():
            report(title, Path(folder, name), jobs, arguments.runs)
    return None


if __name__ == "__main__":
    main()
