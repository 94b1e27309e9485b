import re
import shlex
import shutil
import sys
import uuid
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from replay.simulator import simulate_eeg
from streamstage.base.liblsl import load_pylsl
from streamstage.cli import cli
from streamstage.doctor import listening
from tests.edf_files import write_edf
from tests.firmware_bridge import packets
from tests.processes import wait_for
from tests.sources.bench import Device


def streamstage(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def verdicts(result):
    lines = re.findall(r"(?m)^  (ok|warning|problem) +(\w+(?: \w+)?)  ", result.stdout)
    return {subject: verdict for verdict, subject in lines}


@pytest.fixture
def no_liblsl(monkeypatch):
    load_pylsl.cache_clear()
    monkeypatch.setitem(sys.modules, "pylsl", None)


def test_doctor_finds_no_fault_in_a_good_installation_and_leaves_nothing_behind(tmp_path):
    result = streamstage("doctor", "--data-dir", tmp_path / "nights")
    assert result.exit_code == 0
    assert verdicts(result) == dict.fromkeys(
        ["Version", "Model", "LSL", "Data folder", "Power", "Suspend", "Extras"], "ok"
    )
    assert not list(tmp_path.iterdir())


def test_doctor_names_every_fault_of_an_installation(tmp_path, no_liblsl):
    (tmp_path / "file").touch()
    result = streamstage("doctor", "--model", tmp_path, "--data-dir", tmp_path / "file" / "nights")
    found = verdicts(result)
    assert result.exit_code == 1
    assert (found["Model"], found["LSL"], found["Data folder"]) == ("problem", "warning", "problem")


def test_doctor_reports_on_a_recording(tmp_path):
    eeg = simulate_eeg(["N2"] * 3, seed=1, rate=200)
    path = write_edf(tmp_path / "hum.edf", eeg + 300 * np.sin(np.arange(len(eeg)) * np.pi / 2), 200)
    result = streamstage("doctor", path)
    assert result.exit_code == 0
    assert [subject for subject, verdict in verdicts(result).items() if verdict != "ok"] == [
        "Mains hum"
    ]
    assert "At 50 Hz" in result.stdout


def test_doctor_hears_that_a_headset_is_off_the_head_and_warns_of_its_high_pass():
    def second(index):
        raw = (packets.thinkgear_raw(at * 7 % 90) for at in range(32))
        return b"".join(raw) + (packets.thinkgear_summary(200) if index % 16 == 0 else b"")

    with Device(second) as headset:
        result = streamstage("doctor", f"serial:{headset.path}", "--seconds", 5)
    assert result.exit_code == 1
    assert (verdicts(result)["Contact"], verdicts(result)["Slow waves"]) == ("problem", "warning")
    assert "about 3 Hz" in result.stdout
    assert "by this computer's clock, and 512 Hz as stated" in result.stdout


def test_doctor_says_what_it_waited_for_in_vain(tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "PATIENCE", 0.1)
    result = streamstage("doctor", f"serial:{tmp_path}/port")
    assert result.exit_code == 2
    assert "port to be plugged in" in result.stderr


def test_devices_gives_each_eeg_stream_a_command_that_singles_it_out():
    pylsl, tag = load_pylsl(), uuid.uuid4().hex
    streams = [
        (f"{tag} $(head) \x1b[2J", "ExG", 250, f"{tag}-0"),
        (f"{tag} it's", "eeg", 250, f"{tag}-1"),
        (f"{tag} it's", "PPG", 64, f"{tag}-1"),
        (tag, "EEG", 256, f"{tag}-2"),
        (tag, "EEG", 256, f"{tag}-3"),
    ]
    outlets = [
        pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, 1, rate, "float32", source))
        for name, kind, rate, source in streams
    ]
    output = wait_for(
        lambda: (text := streamstage("devices").stdout).count(f'"{tag}-') == 5 and text
    )
    del outlets
    commands = [shlex.split(line) for line in output.splitlines() if "streamstage run" in line]
    assert sorted(words[2:] for words in commands if tag in words[2]) == [
        [f"lsl:{tag}{ending}"] for ending in (" it's", "-0", "-2", "-3")
    ]
    assert "\x1b" not in output


def test_devices_lists_serial_ports_even_without_liblsl(monkeypatch, no_liblsl):
    dongle, built_in = (ListPortInfo(f"/dev/tty{name}", True) for name in ("USB0", "S0"))
    dongle.description, dongle.vid = "FT231X USB UART", 0x0403
    monkeypatch.setattr(list_ports, "comports", lambda: [built_in, dongle])
    result = streamstage("devices")
    assert result.exit_code == 0
    assert "liblsl" in result.stdout
    assert (
        "/dev/ttyUSB0 (FT231X USB UART)\n      streamstage run serial:/dev/ttyUSB0\n"
        in result.stdout
    )
    assert "ttyS0" not in result.stdout


@pytest.mark.parametrize(
    ("free", "keep", "verdict"),
    [(2e9, "eeg", "ok"), (1.2e9, "eeg", "warning"), (5e8, "eeg", "problem"), (5e8, "lead", "ok")],
)
def test_doctor_holds_a_night_of_these_channels_against_the_disk(
    tmp_path, monkeypatch, free, keep, verdict
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    eeg = simulate_eeg(["N2"], seed=1, rate=256)
    path = write_edf(tmp_path / "a.edf", {f"EEG {n}": eeg for n in range(16)}, 256)
    result = streamstage("doctor", path, "--data-dir", tmp_path, "--store-channels", keep)
    assert (verdicts(result)["Room"], result.exit_code) == (verdict, verdict == "problem")
    assert ("--store-channels" in result.stdout) == (verdict != "ok")
