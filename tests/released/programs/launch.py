"""Run a program as `python` would, once it is sure that the program will get the released code.

Usage: launch.py FOLDER COMPILED PROGRAM [ARGUMENT...]
"""

import importlib
import runpy
import sys
import warnings
from pathlib import Path


def leave_kernels_plain():
    """All but the mixer's, which the sound system calls from C."""
    from streamstage.base import jit

    def njit(real=jit.njit, **options):
        return lambda one: real(**options)(one) if one.__module__.endswith(".mixer") else one

    jit.njit = njit
    warnings.simplefilter("ignore", RuntimeWarning)  # compiled, they divide by zero in silence


_, folder, compiled, *sys.argv = sys.argv
for package in ("streamstage", "replay", "firmware_bridge"):
    found = importlib.import_module(package).__path__
    if [Path(place).resolve() for place in found] != [Path(folder, package).resolve()]:
        sys.exit(f"{package} comes from {found}, not from the release in {folder}.")
if compiled == "False":
    leave_kernels_plain()
runpy.run_path(sys.argv[0], run_name="__main__")
