"""`python beside_a_muse.py PIPE ARGUMENTS` is `streamstage ARGUMENTS` with a Muse in range.

The virtual Bluetooth lives in the process that uses it. The Muse sends the lead that is written
to the file descriptor PIPE, as float64 in µV.
"""

import sys
import threading

import numpy as np
import pytest

from streamstage.cli import main
from tests.sources.headbands import Worn, quick_air


def play(muse, pipe):
    with open(pipe, "rb") as lead:
        while epoch := lead.read(8 * 30 * 256):
            muse.play(np.frombuffer(epoch))


if __name__ == "__main__":
    with quick_air(pytest.MonkeyPatch()) as air:
        given = Worn(air, "athena"), int(sys.argv.pop(1))
        threading.Thread(target=play, args=given, daemon=True).start()
        main()
