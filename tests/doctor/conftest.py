import pytest

from streamstage.base import power


@pytest.fixture(autouse=True)
def plugged_in(monkeypatch, tmp_path):
    """Whatever the computer that runs the tests is."""
    monkeypatch.setattr(power, "SUPPLIES", tmp_path / "supplies")
