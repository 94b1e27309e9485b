"""The released code, run in processes of its own."""

import contextlib
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

FIRST = "7648347"
"""Version 1 of every format."""
SECOND = "9326158"
"""Nights of version 2."""
LATEST = "c343db8"
"""Nights of version 3, bundles of version 2, and the JSON of `report`."""
PROGRAMS = Path(__file__).with_name("programs")


@dataclass(frozen=True)
class Release:
    """An unpacked copy of a released commit.

    Unless `compiled`, its kernels run as plain Python. That takes 0.2 s for an epoch at 100 Hz and
    much longer at other rates, where compiling them would take half a minute.
    """

    folder: Path
    compiled: bool = True

    @property
    def default_bundle(self):
        return self.folder / "streamstage/model/default"

    @contextlib.contextmanager
    def program(self, path, *arguments, **options):
        """Run a Python file on the released code in the background, and kill it on leaving."""
        launch = [sys.executable, "-P", PROGRAMS / "launch.py", self.folder, self.compiled]
        with subprocess.Popen(
            list(map(str, [*launch, path, *arguments])),
            env=os.environ | {"PYTHONPATH": str(self.folder)},
            stdout=subprocess.PIPE,
            text=True,
            **options,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def started(self, *arguments):
        """The same for `streamstage ARGUMENTS`."""
        return self.program(self.folder / "streamstage/__main__.py", *arguments)

    def output(self, name, *arguments, given=""):
        """What one of the files in `programs` prints."""
        with self.program(PROGRAMS / name, *arguments, stdin=subprocess.PIPE) as process:
            printed, _ = process.communicate(given)
        assert process.returncode == 0, f"{name} failed on the released code"
        return printed

    def commands(self, lines):
        """What each command line of a dictionary prints. They share one process, to save time."""
        words = [list(map(str, line)) for line in lines.values()]
        outputs = json.loads(self.output("commands.py", json.dumps(words)))
        return dict(zip(lines, outputs, strict=True))


def assert_kept(released, today, where="the whole", *, within=0):
    """Today's JSON has every released field with its value. It may have more fields."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, f"{where} has lost {key}"
            assert_kept(value, today[key], f"{where} > {key}", within=within)
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, pair in enumerate(zip(released, today, strict=True)):
            assert_kept(*pair, f"{where} > {index}", within=within)
    elif within and isinstance(released, float):
        assert today == pytest.approx(released, rel=0, abs=within, nan_ok=True), where
    else:
        assert today == released, where
