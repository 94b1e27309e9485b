"""Both generations of Muse. The packets here are built apart from the emulators."""

import numpy as np
import pytest

from firmware_bridge.athena import SENSORS, AthenaDecoder
from firmware_bridge.muse import BATTERY, ELECTRODES, MuseDecoder, Replies, command
from tests.firmware_bridge.captures import arrivals, notifications
from tests.firmware_bridge.headbands import athena_block, athena_eeg, athena_frame, muse_packet


def test_a_command_has_its_length_and_a_line_end():
    assert command("h") == bytes.fromhex("02680a")


def test_replies_are_joined_across_notifications_without_their_stale_ends():
    replies, pieces = Replies(), [b'\x05{"bp"}}}', b'\x09:77}{"rc"', b"", b"\x03:0}{{"]
    assert [one for piece in pieces for one in replies.feed(piece)] == [{"bp": 77}, {"rc": 0}]


def fed(decoder, *packets):
    return [batch for at, data in packets for batch in decoder.feed(ELECTRODES[at], data)]


def test_electrodes_are_joined_by_counter_and_scaled():
    counts = [0, 1, 2048, 4095, *range(8)]
    (batch,) = fed(
        MuseDecoder(), *((at, muse_packet(7, np.roll(counts, at))) for at in (3, 2, 0, 1))
    )
    assert list(batch.values[:4, 0]) == [-1000, -999.51171875, 0, 999.51171875]
    assert (batch.values[:, 3] == np.roll(batch.values[:, 0], 3)).all()
    assert batch.layout.limits == (-1000, 999.51171875)


def test_one_electrodes_loss_is_nan_and_that_of_all_is_missing_across_the_wrap():
    sent = [(at, n) for n in (65534, 65535, 65534, 2) for at in range(4) if (at, n) != (1, 65535)]
    batches = fed(MuseDecoder(), *((at, muse_packet(n, [9] * 12)) for at, n in sent))
    assert [batch.missing for batch in batches] == [0, 0, 24]
    assert [list(np.isnan(one.values).all(axis=0)) for one in batches][1] == [0, 1, 0, 0]


def test_an_electrode_that_never_comes_does_not_hold_up_the_others():
    batches = fed(
        MuseDecoder(), *((at, muse_packet(n, [9] * 12)) for n in range(50) for at in (0, 1))
    )
    assert len(batches) == 50 - 16


def test_an_older_muses_battery_counts_512_to_the_percent():
    (decoder := MuseDecoder()).feed(BATTERY, bytes.fromhex("0001 6400 0bb8 0000 001e"))
    assert decoder.battery == 0.5


@pytest.mark.parametrize(
    ("name", "samples", "battery", "gaps"),
    [
        ("battery_58_27", 2736, 0.582, []),
        ("firmware-2026", 7088, 0.844, []),
        ("p21", 15_532, 0.887, []),
        ("p1034", 15_524, 0.865, []),
        ("p1041", 15_568, 0.787, []),
        ("optics4", 46_452, 0.645, [85]),
    ],
)
def test_real_athena_captures_decode_whole(shared, name, samples, battery, gaps):
    decoder = AthenaDecoder()
    batches = [batch for one in notifications(shared, name) for batch in decoder.feed(*one)]
    assert np.vstack([batch.values for batch in batches]).shape == (samples, 4)
    assert [batch.missing // 256 for batch in batches if batch.missing] == gaps
    assert (decoder.bad_packets, decoder.battery) == (0, pytest.approx(battery, abs=0.001))


def test_a_real_athenas_samples_are_in_the_order_that_shows_its_mains_hum(shared):
    """Any other reading of the bits, or of the eight channels, would smear the line."""
    for name in "p21", "p1041":
        decoder = AthenaDecoder()
        rows = np.vstack(
            [b.values for one in notifications(shared, name) for b in decoder.feed(*one)]
        )
        power = (np.abs(np.fft.rfft(rows[:15_360].reshape(-1, 256, 4), axis=1)) ** 2).mean(axis=0)
        assert set(power[10:].argmax(axis=0) + 10) == {50}


@pytest.mark.parametrize(("tag", "width"), [(0x11, 4), (0x12, 8)])
def test_an_athena_gives_the_same_four_electrodes_with_any_preset(tag, width):
    (batch,) = AthenaDecoder().feed(SENSORS[1], athena_frame(0, 0, athena_eeg(0, range(16), tag)))
    expected = (np.arange(16).reshape(-1, width)[:, :4] - 8192) * 1450 / 16383
    np.testing.assert_allclose(batch.values, expected)


@pytest.mark.parametrize(
    ("frame", "sequence", "clock", "arrival", "missing"),
    [
        (0, 11, 90_000, None, 0),  # only the clock was set
        (5, 11, 10_100, None, 0),  # only frames of other sensors were lost
        (2, 21, 10_250, None, 40),
        (40, 11, 14_100, None, 1024),  # a whole turn of the sequence
        (900, 13, 70_000, None, 15_368),
        (7, 0, 20_000, None, 2556),  # started anew
        (7, 0, 5, 30.0, 7676),  # switched off and on
        (7, 0, 9_000, 3.0, 764),  # the same, with a clock that had hardly run
        (2, 21, 5, 9.0, 40),  # the clock was set and the computer stalled, but the counters tell
        (900, 13, 70_000, 0.0, 15_368),  # a backlog
        (8400, 38, 610_000, None, 153_708),  # ten minutes, at 256.19 Hz
    ],
)
def test_an_athenas_loss_is_sized_by_counters_and_clock(frame, sequence, clock, arrival, missing):
    decoder = AthenaDecoder()
    decoder.feed(SENSORS[0], athena_frame(65_535, 10_000, athena_eeg(10)), 0.0)
    data = athena_frame(frame, clock, athena_eeg(sequence))
    (batch,) = decoder.feed(SENSORS[0], data + data, arrival)
    assert batch.missing == missing


@pytest.mark.parametrize("name", ["firmware-2026", "p21", "p1041"])
@pytest.mark.parametrize("clock", ["none", "true", "stopped"])
def test_frames_cut_out_of_a_real_capture_are_counted_exactly(shared, name, clock):
    def samples(capture):
        decoder = AthenaDecoder()
        times = ({"none": None, "true": time, "stopped": 0.0}[clock] for *_, time in capture)
        fed = (decoder.feed(*one[:2], time) for one, time in zip(capture, times, strict=True))
        return [sum(batch.missing + len(batch.values) for batch in batches) for batches in fed]

    whole = arrivals(shared, name)
    before = np.cumsum(samples(whole))
    for start in 1, 20, 70:  # the first two are before any battery block
        for size in 1, 2, 35, 36, 56, 72, 73, 145, 400, 700:
            kept = whole[:start] + whole[start + size : start + size + 12]
            assert sum(samples(kept)) == before[start + size + 11], (start, size)


def test_blocks_follow_the_battery_of_2026_and_an_unknown_tag_is_counted():
    decoder, battery = AthenaDecoder(), athena_block(0x88, 0, b"\x80\x10" + bytes(18))
    frames = (
        athena_frame(0, 0, battery, athena_eeg(0)),
        athena_frame(1, 9, athena_eeg(1), b"\x77" * 9),
    )
    (batch,) = decoder.feed(SENSORS[0], b"".join(frames))
    assert (len(batch.values), decoder.battery, decoder.bad_packets) == (8, 0.165, 1)
