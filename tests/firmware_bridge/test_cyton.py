import numpy as np
import pytest

from firmware_bridge import cyton
from firmware_bridge.cyton import CytonDecoder, CytonEmulator
from tests.firmware_bridge import packets
from tests.firmware_bridge.packets import CYTON_SCALE, decode, rows


def daisy_stream(counters):
    """Channel c of pair n holds 1000 c + n."""
    return b"".join(
        packets.cyton(at, [1000 * (c + (0 if at % 2 else 8)) + at // 2 for c in range(8)])
        for at in counters
    )


def test_values_are_signed_big_endian_and_scaled_to_microvolts():
    body = bytes.fromhex("7fffff 800000 000001 ffffff 010000" + "00" * 15 + "c0")
    data = b"".join(bytes([0xA0, counter]) + body for counter in (254, 255, 0))
    expected = [187500, -187500.02235, 0.02235174, -0.02235174, 1464.8439, 0, 0, 0]
    np.testing.assert_allclose(rows(decode(CytonDecoder(), data)), [expected] * 3, rtol=1e-6)
    assert rows(decode(CytonDecoder(gain=6), data))[0, 0] == pytest.approx(750_000)


def test_every_footer_carries_the_same_eeg():
    data = b"".join(packets.cyton(at, [7], 0xC0 + at, b"X\xa0\xc0\xa0\x01\x02") for at in range(16))
    np.testing.assert_allclose(rows(decode(CytonDecoder(), data))[:, 0], [7 * CYTON_SCALE] * 16)


def test_the_opening_packet_of_zeros_makes_no_step():
    data = packets.cyton(0, []) + b"".join(packets.cyton(at, [10**6]) for at in range(1, 5))
    np.testing.assert_allclose(rows(decode(CytonDecoder(), data))[:, 0], [1e6 * CYTON_SCALE] * 5)


def test_a_daisy_gives_sixteen_channels_at_half_the_rate_without_the_invalid_first_packet():
    batches = decode(CytonDecoder(daisy=True), daisy_stream(range(600)))
    expected = 1000.0 * np.arange(16) + np.arange(300)[:, None]
    expected[0, 8:] = np.nan
    np.testing.assert_allclose(rows(batches) / CYTON_SCALE, expected)
    assert batches[0].layout.rate == 125


@pytest.mark.parametrize("lost", [[10], [11], [10, 11], [11, 12], range(11, 40), range(10, 41)])
def test_daisy_halves_that_are_not_neighbours_are_never_joined(lost):
    data = daisy_stream(at for at in range(1, 60) if at not in lost)
    expected = 1000.0 * np.arange(16) + np.arange(30)[:, None]
    for at in (0, *lost):
        expected[at // 2, slice(0, 8) if at % 2 else slice(8, 16)] = np.nan
    np.testing.assert_allclose(rows(decode(CytonDecoder(daisy=True), data)) / CYTON_SCALE, expected)


def test_a_daisy_is_told_from_the_packets_alone():
    assert cyton.has_daisy(daisy_stream(range(20)))
    assert not cyton.has_daisy(packets.PROTOCOLS["cyton"].stream(np.arange(20) ** 2))


def test_the_values_of_a_real_board_survive_and_are_not_taken_for_a_daisy(shared):
    path = shared / "devices" / "openbci-gui-export.txt"
    microvolts = np.loadtxt(path, delimiter=",", skiprows=6, usecols=range(1, 9))
    counts = np.rint(microvolts / CYTON_SCALE).astype(int).tolist()
    data = b"".join(packets.cyton(at, row) for at, row in enumerate(counts))
    np.testing.assert_allclose(rows(decode(CytonDecoder(), data[5:])), microvolts[1:], atol=1e-6)
    assert not cyton.has_daisy(data)


def test_samples_that_spell_the_end_of_a_reply_are_no_reply():
    assert cyton.is_reply(b"\xc0OpenBCI V3 8-16 channel\r\n$$$\r\n")
    assert not cyton.is_reply(b"\xa0\x07\x00\x01\x02$$$")


def test_the_gain_command_changes_nothing_but_the_gain():
    commands = cyton.gain_commands(8, daisy=True)
    assert (commands[0], commands[8], commands[15]) == (b"x1040110X", b"xQ040110X", b"xI040110X")


def test_the_emulator_holds_the_dialogue_of_a_board():
    board = CytonEmulator()
    assert board.hear(b"v").endswith(b"Firmware: v3.1.2\n$$$")
    assert not board.streaming
    assert board.hear(b"x1000") + board.hear(b"110X") == b"Success: Channel set for 1$$$"
    assert board.hear(b"2345678b") == b""
    assert board.encode(np.array([-24 * CYTON_SCALE])) == packets.cyton(0, [-1])
    assert board.hear(b"d") == b""
    assert board.hear(b"sb") + board.encode(np.zeros(1))[:2] == b"\xa0\x00"
