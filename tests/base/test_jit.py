import subprocess
import sys

import numpy as np

from streamstage import Stager
from tests.signals import eeg_like, heartbeat

STAGE = """
import sys, numpy, streamstage
(epoch,) = streamstage.Stager(256).push(numpy.load(sys.argv[1]))
print(epoch.probabilities, "numba.np.arraymath" in sys.modules)
"""


def test_cached_kernels_give_the_same_stage_without_loading_the_compiler(tmp_path):
    np.save(path := tmp_path / "epoch.npy", eeg_like(30, 256) + 100 * heartbeat(30, 256))
    (epoch,) = Stager(256).push(np.load(path))
    assert "heartbeat" in epoch.faults
    printed = subprocess.check_output([sys.executable, "-c", STAGE, path], text=True)
    assert printed.strip() == f"{epoch.probabilities} False"


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_calls_into(tmp_path):
    part = "from streamstage.base.jit import subkernel\n@subkernel\ndef part(): return {}\n"
    (tmp_path / "whole.py").write_text(
        "from streamstage.base.jit import lean_kernel\nfrom parts import part\n"
        "@lean_kernel\ndef whole(): return part()\n"
    )
    command = [sys.executable, "-c", "import whole; print(whole.whole())"]
    for value in (1, 22):
        (tmp_path / "parts.py").write_text(part.format(value))
        assert int(subprocess.check_output(command, cwd=tmp_path)) == value
