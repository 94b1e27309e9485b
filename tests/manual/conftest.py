import time

import pytest


@pytest.fixture
def set_time_zone():
    """Put the clock so many minutes ahead of UTC, in this process and in those that it starts."""

    def set_to(minutes):
        sign = "-" if minutes > 0 else "+"
        patch.setenv("TZ", f"TEST{sign}{abs(minutes) // 60}:{abs(minutes) % 60:02}")
        time.tzset()

    with pytest.MonkeyPatch.context() as patch:
        yield set_to
    time.tzset()


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    """Each reader works in an empty folder, and has no nights yet."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
