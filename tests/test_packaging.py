import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

from tests.edf_files import write_edf
from tests.signals import eeg_like

ROOT = Path(__file__).parents[1]
PACKAGES = ("streamstage", "replay", "firmware_bridge")


def test_the_wheel_holds_every_file_and_scores_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        packed = set(wheel.namelist())
    wanted = {
        path.relative_to(ROOT).as_posix()
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert wanted | {f"{package}/py.typed" for package in PACKAGES} <= packed

    write_edf(tmp_path / "night.edf", eeg_like(90), 100)
    script = "import streamstage.cli as c; print(c.__file__); c.main()"
    lines = subprocess.run(
        [sys.executable, "-c", script, "score", "night.edf"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout.splitlines()
    assert lines[0].startswith(str(site))
    assert lines[1] == "epoch,onset,stage,W,N1,N2,N3,REM,quality"
    assert len(lines) == 5
