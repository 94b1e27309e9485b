import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import firmware_bridge
from firmware_bridge.bridge import BridgeDecoder
from tests.firmware_bridge.packets import bridge_description, bridge_samples, decode, rows

HERE = Path(__file__).parent
SOURCES = Path(firmware_bridge.__file__).parent / "c"
STRICT = ["-O2", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", f"-I{SOURCES}"]


def build(tool, *arguments):
    if shutil.which(tool) is None:
        pytest.skip(f"needs {tool}")
    return subprocess.run([tool, *map(str, arguments)], check=True, stdout=subprocess.PIPE).stdout


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "bridge.o"
    build("cc", "-std=c99", *STRICT, "-c", SOURCES / "bridge.c", "-o", path)
    return path


@pytest.fixture(scope="module")
def send(library):
    program = library.with_name("sender")
    build("cc", "-std=c99", *STRICT, HERE / "sender.c", library, "-o", program)

    def run(script, *, channels=1, bits=16, per_frame=10, status=0):
        command = [program, *map(str, (channels, bits, per_frame))]
        result = subprocess.run(command, input=script.encode(), capture_output=True)
        assert result.returncode == status
        return result.stdout

    return run


def test_the_sender_needs_no_heap_and_no_library(library):
    # Compilers bring in memcpy, strlen and stack guards of their own accord.
    called = re.findall(rb"U _*(\w+)", build("nm", library))
    assert [name for name in called if not re.match(rb"mem|strlen|stack_chk|GLOBAL", name)] == []


def test_the_sender_and_the_example_in_the_specification_agree_byte_for_byte(send):
    sent = send("b 80 p 100 p -2", channels=2, bits=12, per_frame=2)
    assert sent == bridge_description(
        channels=2, bits=12, picovolts=500_000, high_pass=160, labels=b"Fp1,Fp2"
    ) + bridge_samples(0, [100, 1, -2, 1], battery=80)
    page = (HERE.parents[1] / "docs" / "firmware.md").read_text(encoding="utf-8")
    assert bytes.fromhex("".join(re.findall(r"(?m)^EE 5B[ 0-9A-F]+$", page))) == sent


@pytest.mark.parametrize(
    ("channels", "bits", "per_frame"),
    [(1, 8, 248), (1, 10, 1), (8, 24, 10), (2, 32, 31), (16, 17, 5)],
)
def test_what_the_sender_sends_is_decoded_and_clipped_to_its_bits(send, channels, bits, per_frame):
    counts = [-(2**31), 2**31 - 1, *range(-300, 300)]
    script = " ".join(f"p {count}" for count in counts)
    found = rows(
        decode(BridgeDecoder(), send(script, channels=channels, bits=bits, per_frame=per_frame))
    )
    assert np.array_equal(found[:, 0] * 2, np.clip(counts, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1))
    assert np.array_equal(found[-1, 1:] * 2, range(1, channels))


def test_skips_lead_off_and_battery_arrive_at_their_samples(send):
    decoder = BridgeDecoder()
    batches = decode(decoder, send("p 2 p 4 s 70000 p 6 l 1 b 15 p 8 l 0 p 10"))
    found = [(batch.missing, batch.lead_off, batch.values[:, 0].tolist()) for batch in batches]
    assert found == [(0, 0, [1, 2]), (70000, 0, [3]), (0, 1, [4]), (0, 0, [5])]
    assert decoder.battery == 0.15


def test_a_host_that_joins_late_is_told_the_layout_within_a_second(send):
    assert len(rows(decode(BridgeDecoder(), send("p 1 " * 1000)[5:]))) == 750


@pytest.mark.parametrize(
    "config", [{"channels": 0}, {"channels": 17}, {"bits": 7}, {"per_frame": 0}, {"per_frame": 125}]
)
def test_a_configuration_out_of_range_is_refused_and_sends_nothing(send, config):
    assert send("p 1 " * 300, status=3, **config) == b""


def test_the_arduino_example_keeps_time_through_a_stall_and_the_wrap_of_its_clock(library):
    program = library.with_name("sketch")
    build("c++", "-Wall", "-Werror", f"-I{SOURCES}", HERE / "arduino.cpp", library, "-o", program)
    batches = decode(BridgeDecoder(), subprocess.check_output([program]))
    expected = np.arange(991.0) - 512
    expected[501:511] = np.nan
    np.testing.assert_array_equal(rows(batches)[:, 0], expected)
    assert (batches[0].layout.labels, batches[0].layout.rate) == (("Fpz",), 250)


@pytest.mark.parametrize("sketch", ["WifiListener", "WifiCaller", "Bluetooth"])
def test_an_esp32_example_keeps_time_and_five_seconds_of_signal_while_its_radio_is_away(
    library, sketch
):
    for header in "Arduino", "esp_timer", "WiFi", "BLE2902", "BLEDevice", "BLEServer":
        library.with_name(f"{header}.h").touch()
    program, folders = library.with_name(sketch), [f"-I{SOURCES}", f"-I{library.parent}"]
    options = "-Wall", "-Werror", f'-DSKETCH="{sketch}.ino"', "-o", program
    build("c++", *options, *folders, HERE / "esp32.cpp", library)
    _, first, second = subprocess.check_output([program], timeout=60).split(b"<connection>")
    assert len(rows(decode(BridgeDecoder(), second))) > (7 + 5) * 250 - 20
    found = rows(decode(BridgeDecoder(), first + second))[:, 0]
    lost = np.isnan(found)
    np.testing.assert_array_equal(found[~lost], np.flatnonzero(~lost) % 4096 - 2048)
    assert (lost[:700].sum(), len(found)) == (10, pytest.approx(20 * 250, abs=20))
    assert lost[700:].sum() == pytest.approx((9 - 5) * 250, abs=40)
