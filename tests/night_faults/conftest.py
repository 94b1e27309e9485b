import sys

import pytest

from tests.pulse import pulse_server

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*.py"]  # they need prlimit


@pytest.fixture
def pulse():
    with pulse_server() as server:
        yield server
