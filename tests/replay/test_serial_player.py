import os
import signal
import subprocess

import numpy as np
import pytest
import serial
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from replay.serial_player import resampled
from replay.serial_signals import labelled
from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.cli import cli
from tests.edf_files import write_edf
from tests.firmware_bridge.packets import PROTOCOLS, decode, rows
from tests.processes import started
from tests.sources.emulated import WAVE, emulated


@pytest.fixture
def recording(tmp_path):
    return write_edf(tmp_path / "wave.edf", WAVE, 256)


def read_to_the_end(port):
    data = b""
    with serial.Serial(port) as line, pytest.raises(OSError):
        while True:
            data += line.read(max(1, line.in_waiting))
    return data


@given(
    rates=st.sampled_from([(100, 512), (128, 250), (2048, 250), (256, 250), (199.5, 256)]),
    size=st.integers(100, 3000),
)
def test_resampling_in_pieces_equals_resampling_the_whole(rates, size):
    noise = np.random.default_rng(0).normal(size=2500)
    pieces = resampled((noise[at : at + size] for at in range(0, len(noise), size)), *rates)
    whole = resample_poly(noise, 2 * rates[1], int(2 * rates[0]))
    np.testing.assert_allclose(np.concatenate(list(pieces)), whole, atol=1e-9)


@pytest.mark.parametrize("protocol", ["bridge", "p2", "text"])
def test_a_hole_in_the_recording_keeps_later_samples_in_their_place(protocol, tmp_path):
    path = write_edf(tmp_path / "holed.edf", WAVE[:1024], 256, onsets=[0, 1, 5, 6])
    with emulated(path, protocol) as port:
        found = rows(decode(PROTOCOLS[protocol].decoder(), read_to_the_end(port)))[:, 0]
    assert len(found) == 7 * 256
    assert np.isnan(found[512:1280]).all() or np.ptp(found[512:1280]) == 0
    assert np.ptp(found[1280:] - WAVE[:512]) <= 1


def test_the_command_prints_its_port_and_a_reader_that_empties_nothing_gets_the_start(recording):
    link = recording.with_name("port")
    link.symlink_to("/dev/pts/999999")
    arguments = "replay", recording, "--to", "serial:text", "--speed", 0.5, "--link", link
    with started(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as player:
        assert player.stdout.readline() == f"{link}\n"
        with open(os.open(link, os.O_RDONLY | os.O_NOCTTY), "rb") as port:
            assert [float(port.readline()) for _ in range(3)] == pytest.approx(WAVE[:3], abs=0.02)
            player.send_signal(signal.SIGINT)
            assert player.wait(60) == 0
        assert f"streamstage run serial:{link} --rate 256" in player.stderr.read()
    assert not link.is_symlink()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "serial:muse"], "Choose from: bridge, chords, cyton, p2, text, thinkgear"),
        (["--to", "serial:p2", "--link", "wave.edf"], "exists already"),
        (["--to", "serial:p2", "--link", "no/such/folder"], "There is no folder"),
    ],
)
def test_bad_options_are_refused(recording, arguments, message, monkeypatch):
    monkeypatch.chdir(recording.parent)
    result = CliRunner().invoke(cli, ["replay", "wave.edf", *arguments])
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not recording.is_symlink()


@pytest.mark.parametrize("protocol", ["bridge", "p2", "text"])
def test_a_hole_in_another_channel_is_none_in_the_lead(protocol, tmp_path):
    signals = {"C3": WAVE, "O1": -WAVE}
    path = write_edf(tmp_path / "a.edf", signals, 256, annotations=[(2, 3, "Gap@@O1")])
    with emulated(path, protocol) as port:
        found = rows(decode(PROTOCOLS[protocol].decoder(), read_to_the_end(port)))
    assert np.ptp(found[:, 0] - WAVE) <= 1
    assert np.ptp(found[1280:, 1] + WAVE[1280:]) <= 1


def test_labels_that_bridge_would_garble_into_another_lead_are_left_out():
    montage = choose_montage([Channel("EEG 1", 256), Channel("Fpä1", 256)], None, origin="x")
    assert labelled(montage).labels == ["EEG 1", ""]
