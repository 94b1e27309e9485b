import contextlib
import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from streamstage.base.blocks import Signal
from streamstage.base.errors import InputError
from streamstage.base.montage import single
from streamstage.sources import make_source
from streamstage.sources.base import SourceLost
from streamstage.sources.serial import reader as serial_reader
from streamstage.sources.serial.search import Link
from tests.firmware_bridge import packets
from tests.firmware_bridge.packets import CYTON_SCALE, PROTOCOLS
from tests.processes import wait_for
from tests.sources.bench import Chords, Cyton, Device, Port, connect_until, take


def source_on(port, **options):
    return contextlib.closing(make_source(f"serial:{port}", **options))


def ramp(name):
    return lambda index: PROTOCOLS[name].packet(index, index % 1000)


def usb_port(path, serial_number):
    port = ListPortInfo(path, skip_link_detection=True)
    port.vid, port.pid, port.serial_number = 0x0403, 0x6015, serial_number
    return port


@pytest.mark.parametrize(
    ("name", "baud"), [("bridge", 115200), ("p2", 57600), ("text", 115200), ("thinkgear", 57600)]
)
def test_a_stream_that_runs_unasked_is_found_at_its_speed_and_never_spoken_to(name, baud):
    options = {"rate": 256, "channel": "ch1"} if name == "text" else {}
    with Device(ramp(name), baud=baud) as device, source_on(device.path, **options) as source:
        assert wait_for(source.connect).rate == PROTOCOLS[name].rate
        counts = np.round(take(source, 100) / PROTOCOLS[name].scale)
        assert set(np.diff(counts) % 1000) == {1}
        assert f"{baud} baud" in source.detail
        assert (device.commands, source.bad_packets) == (b"", 0)


def test_a_given_rate_corrects_the_one_that_a_makers_firmware_states():
    with Device(ramp("bridge")) as device, source_on(device.path, rate=241.5) as source:
        assert wait_for(source.connect).rate == 241.5 != PROTOCOLS["bridge"].rate


def test_a_cyton_is_reset_started_and_stopped():
    with Cyton() as board:
        with source_on(board.path, protocol="cyton") as source:
            signal = wait_for(source.connect).signal
            assert (signal.label, signal.rate, signal.unit) == ("ch1", 250, "uV")
            assert take(source, 4)[:4] / CYTON_SCALE == pytest.approx([9000, 1000, 9000, 1001])
        wait_for(lambda: not board.streaming)
        assert board.commands.endswith(b"svdbs")


def test_a_cyton_that_is_already_streaming_is_asked_for_its_daisy():
    banner = b"OpenBCI V3\nOn Daisy ADS1299 Device ID: 0x3E\nFirmware: v3.1.2\n$$$"
    with Cyton(streaming=True, index=77, banner=banner) as board, source_on(board.path) as source:
        assert wait_for(source.connect).rate == 125
        assert take(source, 20)[:20] / CYTON_SCALE == pytest.approx(1000 + np.arange(20))


def test_a_cyton_that_ignores_commands_is_read_as_it_streams():
    with Cyton(streaming=True, answer=lambda: None) as board, source_on(board.path) as source:
        assert wait_for(source.connect).rate == 125
        assert np.diff(take(source, 20)) / CYTON_SCALE == pytest.approx(1)


def test_a_cyton_is_set_to_the_gain_that_scales_its_samples_also_with_old_firmware():
    with (
        Cyton(banner=b"OpenBCI V3 Board\n$$$") as board,
        source_on(board.path, protocol="cyton", gain=6) as source,
    ):
        assert wait_for(source.connect).signal.limits[1] == pytest.approx(0.9 * 750_000)
        assert take(source, 1)[0] == pytest.approx(9000 * 4 * CYTON_SCALE)
        assert board.commands.endswith(b"x7030110Xx8030110Xb")


def test_a_cyton_switched_off_behind_its_dongle_is_awaited_and_started_again(monkeypatch):
    with Cyton() as board, source_on(board.path) as source:
        wait_for(source.connect)
        board.powered = board.streaming = False
        with monkeypatch.context() as patch, pytest.raises(SourceLost, match="no sample"):
            patch.setattr(serial_reader, "SILENCE_LIMIT", 0.3)
            take(source, 10**6)
        source.close()
        connect_until(source, "cannot reach its board")
        board.powered = True
        wait_for(source.connect)
        assert take(source, 2)[1] == pytest.approx(1000 * CYTON_SCALE)


@pytest.mark.parametrize("settings", [{"baud": 115200}, {"streaming": True}])
def test_a_chords_board_is_asked_its_name_at_either_speed_even_if_streaming(settings):
    with Chords(**settings) as board:
        with source_on(board.path, protocol="chords", channel="ch3") as source:
            signal = wait_for(source.connect).signal
            assert (signal.rate, signal.unit, signal.limits) == (500, "", (0, 4095))
            assert set(take(source, 20, column=2)) == {2}
        wait_for(lambda: not board.streaming)


def test_a_chords_board_of_an_unknown_kind_needs_a_rate():
    with Chords(name=b"NEW-BOARD") as board:
        with source_on(board.path, protocol="chords") as source:  # noqa: SIM117
            with pytest.raises(InputError, match=r"about \d+ samples a second.*--rate"):
                wait_for(source.connect)
        with source_on(board.path, protocol="chords", rate=400) as source:
            assert wait_for(source.connect).rate == 400


def test_a_mindwave_dongle_is_told_to_connect():
    standby = packets.thinkgear(b"\xd4\x01\x00")
    dongle = Device(lambda _: packets.thinkgear_raw(5) if b"\xc2" in dongle.commands else standby)
    with dongle, source_on(dongle.path) as source:
        assert wait_for(source.connect).rate == 512
        assert source.high_pass == 3


def test_a_thinkgear_module_without_raw_samples_is_switched_to_them():
    def packet(index):
        if b"\x02" in module.commands:
            module.baud = 57600
            return packets.thinkgear_raw(5)
        return packets.thinkgear_summary()

    module = Device(packet, baud=9600)
    with module, source_on(module.path, baud=9600) as source:
        wait_for(source.connect)
        assert "57600 baud" in source.detail


def test_lead_off_counts_only_for_the_channels_of_the_lead_and_the_battery_is_told():
    def packet(index):
        samples = packets.bridge_samples(index, [7, 5, 1], lead_off=0b100, battery=42)
        return packets.bridge_description(channels=3, labels=b"Fp1,Fp2,M1") + samples

    with Device(packet) as device:
        for channel, value, contact in (("Fp1-Fp2", 2, True), ("Fp1-M1", 6, False)):
            with source_on(device.path, channel=channel) as source:
                (lead,) = wait_for(source.connect).leads
                block = source.read(1)[0]
                assert (lead.extract(block.samples)[0], source.battery) == (value, 0.42)
                assert (not block.detached & lead.bits) == contact


def test_a_bridge_device_that_changes_its_rate_is_connected_anew():
    def packet(index):
        return packets.bridge_description(rate=device.rate) + packets.bridge_samples(index, [1])

    with (device := Device(packet, rate=250)), source_on(device.path) as source:
        wait_for(source.connect)
        device.rate = 500
        with pytest.raises(SourceLost, match="changed its rate"):
            take(source, 10**6)
        source.close()
        assert wait_for(source.connect).rate == 500


def test_a_column_of_times_is_not_taken_for_the_eeg():
    with (
        Device(lambda at: b"%d,%d\n" % (at * 1000 // 256, at * at % 97)) as sketch,
        source_on(sketch.path, rate=256) as source,
    ):
        assert wait_for(source.connect).signal.label == "ch2"


@pytest.mark.parametrize(
    ("silence", "lost", "missing"),
    [(0.5, 0, 0), (1.5, 0, 0), (0.5, 9, 9), (1.25, 300, 300), (2.0, 490, 490)],
)
def test_a_burst_is_no_gap_but_a_loss_beyond_the_counter_is_whole(
    monkeypatch, silence, lost, missing
):
    p2 = PROTOCOLS["p2"]
    script = iter([(0.3, b""), (silence, p2.stream(range(10), 10 + lost))])
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, sleep=lambda _: None)

    def read():
        clock.now, data = next(script)
        return data

    monkeypatch.setattr(serial_reader, "time", clock)
    decoder = p2.decoder()
    link = Link("p2", decoder, decoder.feed(p2.stream(range(10))))
    line = SimpleNamespace(read=read, review=lambda _: None, radio=False, opened=-1)
    reader = serial_reader.Reader(line, link)
    reader.start(single(Signal("ch1", 256)), None)
    assert [block.missing for _ in range(3) for block in reader.read(0)] == [0, 0, missing]


def test_an_absent_port_is_awaited(tmp_path):
    with source_on(tmp_path / "port") as source, Device(ramp("bridge")) as device:
        connect_until(source, "to be plugged in")
        (tmp_path / "port").symlink_to(device.path)
        assert wait_for(source.connect).rate == 250


def test_the_only_usb_port_is_taken_and_two_are_listed(monkeypatch):
    with Device(ramp("bridge")) as device:
        ports = [usb_port(device.path, "A"), ListPortInfo("/dev/ttyS0", skip_link_detection=True)]
        monkeypatch.setattr(list_ports, "comports", lambda: ports)
        with source_on("") as source:
            assert wait_for(source.connect)
        ports.append(usb_port("/dev/ttyUSB7", "B"))
        with source_on("") as source, pytest.raises(InputError, match=r"several.*ttyUSB7"):
            source.connect()


def test_an_adapter_that_returns_under_another_name_is_followed(monkeypatch, tmp_path):
    ports, name = [], tmp_path / "ttyUSB0"
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with source_on(name) as source, Device(ramp("bridge")) as old, Device(ramp("p2")) as new:
        name.symlink_to(old.path)
        ports[:] = [usb_port(str(name), "mine")]
        wait_for(source.connect)
        source.close()
        name.unlink()
        ports[:] = [usb_port(old.path, "a neighbour's"), usb_port(new.path, "mine")]
        assert wait_for(source.connect).rate == 256


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_port_that_has_become_a_terminal_window_is_left_alone(tmp_path):
    with Port() as window, source_on(tmp_path / "port") as source:
        assert source.connect() is None
        (tmp_path / "port").symlink_to(window.path)
        shell = ["sh", "-c", f"exec <{window.path}; echo; exec sleep 100"]
        with subprocess.Popen(shell, start_new_session=True, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            source.connect()
            process.kill()
        assert "to be plugged in" in source.detail


def test_a_port_that_is_busy_forbidden_or_no_port_gets_its_remedy(tmp_path, monkeypatch):
    def refusal(port):
        with source_on(port) as source, pytest.raises(InputError) as caught:
            source.connect()
        return str(caught.value)

    def forbid(*arguments, **options):
        raise serial.SerialException(errno.EACCES, os.strerror(errno.EACCES))

    (tmp_path / "night.edf").write_text("0")
    assert "not a serial port" in refusal(tmp_path / "night.edf")
    assert "not a serial port" in refusal(tmp_path)
    with Port() as port:
        with serial.Serial(port.path, exclusive=True):
            assert "in use by another program" in refusal(port.path)
        monkeypatch.setattr(serial, "Serial", forbid)
        assert "usermod -aG dialout" in refusal(port.path)


def test_bytes_in_no_known_protocol_are_reported_and_not_answered():
    with Device(lambda _: b"$GPGGA,,\r\n") as device, source_on(device.path, baud=115200) as source:
        connect_until(source, "no protocol that is known")
        assert device.commands == b""


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("p2", {"protocol": "thinkgear", "baud": 115200}, "speaks p2, not thinkgear"),
        ("thinkgear", {"rate": 256}, "samples at 512 Hz, not 256"),
        ("p2", {"gain": 8}, "Only a Cyton"),
        ("p2", {"channel": "Fpz"}, "It has: ch1, ch2"),
    ],
)
def test_options_that_do_not_fit_the_device_are_refused(name, options, message):
    with Device(ramp(name)) as device, source_on(device.path, **options) as source:  # noqa: SIM117
        with pytest.raises(InputError, match=message):
            wait_for(source.connect)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "text"}, "--rate"),
        ({"protocol": "muse"}, "Choose from: bridge"),
        ({"gain": 5}, "1, 2, 4, 6, 8, 12, 24"),
        ({"gain": 8, "protocol": "p2"}, "Only a Cyton"),
        ({"rate": 20}, "too low"),
        ({"unit": "furlong"}, "furlong"),
    ],
)
def test_what_is_wrong_without_the_device_is_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        source_on("/no/such/port", **options)


def test_serial_sources_and_emulators_never_load_liblsl():
    code = (
        "import sys, replay.serial_player, streamstage.sources.serial.cable; "
        "sys.exit('pylsl' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
