import contextlib

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage.sources import make_source
from tests.commands import invoke, refusal
from tests.edf_files import write_edf
from tests.processes import free_port, wait_for
from tests.sources.bench import take
from tests.sources.emulated import WAVE, replaying


@pytest.mark.parametrize("kind", ["tcp", "tcp-listen"])
def test_replay_is_read_by_the_source_of_the_same_address(kind, tmp_path, monkeypatch):
    address, path = f"{kind}:{free_port()}", write_edf(tmp_path / "a.bdf", WAVE, 256)
    with (
        replaying(monkeypatch, path, "--to", address, "--protocol", "p2"),
        contextlib.closing(make_source(address, protocol="p2")) as source,
    ):
        wait_for(source.connect)
        assert np.ptp(take(source, len(WAVE)) - WAVE) <= 1


def test_doctor_examines_a_device_that_calls(tmp_path, monkeypatch):
    address = f"tcp-listen:{free_port()}"
    path = write_edf(tmp_path / "a.bdf", simulate_eeg(["N2"], seed=1, rate=256), 256)
    with replaying(monkeypatch, path, "--to", address):
        output = invoke("doctor", address, "--data-dir", tmp_path, status=1).stdout
    assert "bridge on 127.0.0.1" in output and "closed the connection" in output


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--to", "tcp:bridge"], "tcp:HOST:PORT"),
        (["--to", "ble:Headband"], "--adapter usb:0"),
        (["--to", "ble:", "--adapter", "nonsense"], 'The adapter "nonsense" cannot be used'),
        (["--to", "serial:", "--protocol", "p2"], "--to serial:p2"),
    ],
)
def test_bad_options_are_refused(arguments, remedy, tmp_path):
    assert remedy in refusal("replay", write_edf(tmp_path / "a.bdf", WAVE, 256), *arguments)
