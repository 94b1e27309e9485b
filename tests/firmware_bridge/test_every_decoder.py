import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import firmware_bridge
from firmware_bridge.recognition import recognise
from tests.firmware_bridge import invariants
from tests.firmware_bridge.packets import PROTOCOLS, decode, rows

every_protocol = pytest.mark.parametrize("name", firmware_bridge.PROTOCOLS)
COUNTS = np.random.default_rng(0).permutation(np.arange(1, 1024))[:600]
# Bytes that mean something to one protocol or another are the likeliest to mislead.
TRAPS = [b"\xa0", b"\xc0", b"\xaa\xaa", b"\xa5\x5a\x02", b"\xc7\x7c", b"\xee\x5bS\xff", b"\x01"]
garbage = st.lists(st.binary(max_size=40) | st.sampled_from(TRAPS), max_size=12).map(b"".join)


def counts_of(name, batches):
    return np.round(rows(batches)[:, 0] / PROTOCOLS[name].scale)


@every_protocol
@given(size=st.integers(1, 100))
def test_a_clean_stream_decodes_whole_however_it_is_split(name, size):
    data, decoder = PROTOCOLS[name].stream(COUNTS[:300]), PROTOCOLS[name].decoder()
    batches = decode(decoder, *(data[at : at + size] for at in range(0, len(data), size)))
    assert np.array_equal(counts_of(name, batches), COUNTS[:300])
    assert decoder.bad_packets == decoder.buffered == 0


@every_protocol
@given(place=st.integers(40, 200), offset=st.integers(0, 32), cut=st.integers(0, 70), junk=garbage)
def test_the_place_is_found_again_within_three_packets(name, place, offset, cut, junk):
    protocol = PROTOCOLS[name]
    packets = [protocol.packet(at, int(count)) for at, count in enumerate(COUNTS)]
    data, ends = b"".join(packets), np.cumsum([len(packet) for packet in packets])
    start = ends[place - 1] + offset % len(packets[place])
    resumed = np.searchsorted(ends, start + cut, side="right")
    found = counts_of(name, decode(protocol.decoder(), data[:start], junk, data[start + cut :]))
    assert np.array_equal(found[: place - 1], COUNTS[: place - 1])
    later = COUNTS[resumed + 3 :]
    assert np.array_equal(found[np.isfinite(found)][-len(later) :], later)
    if name != "text":  # which cannot count the lines that vanish
        assert len(found) == len(COUNTS)
        assert found[-1] == COUNTS[-1]


@pytest.mark.parametrize("name", ["bridge", "chords", "cyton", "p2", "thinkgear"])
def test_losing_part_of_a_packet_never_makes_a_wrong_value(name):
    protocol = PROTOCOLS[name]
    head, tail = protocol.stream(COUNTS[:10]), protocol.stream(COUNTS[10:20], 10)
    size = len(protocol.packet(1, 0))
    for start in range(size):
        for cut in range(1, size):
            decoder = protocol.decoder()
            found = counts_of(name, decode(decoder, head, tail[:start], tail[start + cut :]))
            assert set(found[np.isfinite(found)]) <= set(COUNTS[:20])
            assert decoder.bad_packets <= 1


@pytest.mark.parametrize("name", ["bridge", "chords", "cyton", "p2"])
@given(lost=st.sets(st.integers(4, 590), max_size=200))
def test_every_lost_packet_is_counted_in_its_place(name, lost):
    protocol = PROTOCOLS[name]
    data = b"".join(protocol.packet(at, int(x)) for at, x in enumerate(COUNTS) if at not in lost)
    expected = np.where(np.isin(np.arange(len(COUNTS)), list(lost)), np.nan, COUNTS)
    np.testing.assert_array_equal(counts_of(name, decode(protocol.decoder(), data)), expected)


@pytest.mark.parametrize("name", ["chords", "cyton", "p2"])
def test_a_damaged_counter_is_not_taken_for_a_whole_turn_of_losses(name):
    protocol = PROTOCOLS[name]
    head, tail = protocol.stream(COUNTS[:10]), protocol.stream(COUNTS[11:20], 11)
    for counter in set(range(256)) - {10}:
        found = counts_of(name, decode(protocol.decoder(), head, protocol.packet(counter, 5), tail))
        assert len(found) == 20
        assert np.isnan(found).sum() <= 2


@pytest.mark.parametrize("name", invariants.DECODERS)
@given(parts=st.lists(garbage | st.integers(0, 300), max_size=8), size=st.integers(1, 70))
def test_any_mix_of_packets_and_garbage_keeps_the_invariants(name, parts, size):
    protocol = PROTOCOLS[{"daisy": "cyton", "chords-1": "chords"}.get(name, name)]
    runs = (protocol.stream(COUNTS[:20], part) if isinstance(part, int) else part for part in parts)
    invariants.check(name, protocol.stream(COUNTS[:20]) + b"".join(runs), size)


@every_protocol
def test_each_damaged_stretch_is_one_bad_packet(name):
    protocol, decoder = PROTOCOLS[name], PROTOCOLS[name].decoder()
    decode(decoder, *(b"\x99" * 50 + protocol.stream(COUNTS[:30], at) for at in (0, 30, 60)))
    assert decoder.bad_packets == 2


@every_protocol
@pytest.mark.parametrize("filler", [*TRAPS, b"7"])
def test_endless_garbage_is_not_kept(name, filler):
    decoder = PROTOCOLS[name].decoder()
    assert decode(decoder, *[filler * 500] * 6) == []
    assert decoder.buffered <= 1025


@every_protocol
@given(start=st.integers(0, 40), junk=garbage)
def test_a_stream_is_recognised_from_anywhere_in_it(name, start, junk):
    assert recognise(junk + PROTOCOLS[name].stream(COUNTS[:30], 1)[start:]) == name


def test_noise_and_prose_are_not_taken_for_a_protocol():
    random = np.random.default_rng(1)
    assert {recognise(random.bytes(8192)) for _ in range(40)} == {None}
    assert recognise(b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9*47\r\n" * 100) is None
