import io
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from filelock import FileLock

from tests.released.release import FIRST, LATEST, SECOND, Release


@pytest.fixture(scope="session")
def common(tmp_path_factory):
    """A folder that all workers of a run share, so that the released kernels compile once."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def release(common, pytestconfig):
    """The first release. Its compiled kernels are kept in pytest's cache for the next run."""
    cache = getattr(pytestconfig, "cache", None)
    kernels = cache.mkdir(f"kernels-{FIRST}") if cache else common / "kernels"
    folder = _unpacked(FIRST, common, kernels)
    yield Release(folder)
    with FileLock(common / "release.lock"):
        _copy_kernels(folder, kernels)


@pytest.fixture(scope="session")
def second(common):
    return Release(_unpacked(SECOND, common))


@pytest.fixture(scope="session")
def latest(common):
    return Release(_unpacked(LATEST, common), compiled=False)


@pytest.fixture(scope="session")
def offered(release):
    """The first release's own account of its commands, names and settings."""
    return _account(release)


@pytest.fixture(scope="session")
def offered_last(latest):
    """The same of the latest, with its queries and routes."""
    return _account(latest)


def _account(release):
    path = release.folder.with_suffix(".json")
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.write_text(release.output("describe.py"))
    return json.loads(path.read_text())


def _unpacked(commit, common, kernels=None):
    folder = common / f"streamstage-{commit}"
    with FileLock(common / "release.lock"):
        if not folder.exists():
            with tarfile.open(fileobj=io.BytesIO(_archive(commit))) as archive:
                archive.extractall(folder, filter="data")
            if kernels:
                _copy_kernels(kernels, folder)
    return folder


def _copy_kernels(source, destination):
    """Numba takes them for as long as the sources keep their dates, which are the commit's."""
    for path in source.rglob("*.nb[ic]"):
        copy = destination / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


def _archive(commit):
    command = ["git", "-C", Path(__file__).parents[2], "archive", commit]
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except FileNotFoundError:
        pytest.skip("needs git, to unpack the released code")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"needs the released commit {commit}: {error.stderr.decode().strip()}")
