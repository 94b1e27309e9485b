import contextlib

import pytest

from streamstage.outputs.mqtt import publisher
from tests.mosquitto import Mosquitto


@pytest.fixture
def mosquitto(tmp_path, monkeypatch):
    """Not yet started."""
    monkeypatch.setattr(publisher, "RETRY_SECONDS", 0.05)
    with contextlib.closing(Mosquitto(tmp_path)) as server:
        yield server
