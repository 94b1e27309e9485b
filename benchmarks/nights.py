"""How long a thousand nights of eight hours take to list, in this format and in the first."""

import argparse
import os
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from streamstage.report.trend import list_sleep
from tests.store.made_up_nights import downgrade, make_record, store


def fill(folder: Path, count: int, version: int) -> None:
    """Copies of one night. Their samples are left out, as a list reads none."""
    stages = random.Random(0).choices(["W", "N1", "N2", "N3", "REM"], k=960)
    first = store(folder, make_record(stages, notes=[(300, "Lights off"), (28_000, "Lights on")]))
    if version < 3:
        downgrade(first, version)
    for day in range(1, count):
        shutil.copy(first, folder / f"{date(2020, 1, 1) + timedelta(day)}T2250-bed1.sqlite")


def command_seconds(folder: Path) -> float:
    """CPU time of the whole command, start-up included."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    line = [sys.executable, "-m", "streamstage", "nights", "--data-dir", folder]
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=1000)
    count = parser.parse_args().nights
    print("format  first command  later command  list_sleep alone   (CPU seconds)")
    for version in (4, 1):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["XDG_CACHE_HOME"] = scratch
            fill(folder := Path(scratch, "nights"), count, version)
            time.sleep(4)  # a night that was written a moment ago is never cached
            first, later = command_seconds(folder), command_seconds(folder)
            began = time.process_time()
            assert [night.epochs for night in list_sleep(folder)] == [960] * count
            print(f"{version:6}  {first:13.2f}  {later:13.2f}  {time.process_time() - began:16.2f}")


if __name__ == "__main__":
    main()
