import numpy as np
import pytest

from firmware_bridge.bridge import BridgeDecoder, BridgeEmulator
from firmware_bridge.codec import Layout
from tests.firmware_bridge.packets import bridge, bridge_description, bridge_samples, decode, rows


def test_the_stream_describes_itself():
    decoder = BridgeDecoder()
    description = bridge_description(
        channels=2, bits=12, rate=199.5, picovolts=500_000, high_pass=160, labels=b"Fp1"
    )
    (batch,) = decode(
        decoder, description, bridge_samples(9, [2, -4, 6, 8], lead_off=2, battery=80)
    )
    assert batch.layout == Layout(
        device="bridge",
        labels=("Fp1", "ch2"),
        rate=199.5,
        unit="uV",
        limits=(-1024, 1023.5),
        high_pass=0.16,
    )
    assert batch.values.tolist() == [[1, -2], [3, 4]]
    assert (batch.missing, batch.lead_off, decoder.battery) == (0, 2, 0.8)


def test_any_flipped_bit_voids_its_frame_and_no_other():
    frame = bridge_samples(1, [5])
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        parts = bridge_description(), bridge_samples(0, [4]), damaged, bridge_samples(2, [6])
        np.testing.assert_array_equal(rows(decode(BridgeDecoder(), *parts))[:, 0], [4, np.nan, 6])


@pytest.mark.parametrize(
    ("first", "second", "missing"),
    [(0, 30_001, 30_000), (2**32 - 1, 0, 0), (2**32 - 3, 2, 4), (5000, 0, 0), (2**31 + 9, 0, 0)],
)
def test_the_counter_tells_a_loss_from_a_wrap_and_from_a_restart(first, second, missing):
    frames = bridge_description(), bridge_samples(first, [1]), bridge_samples(second, [2])
    assert [batch.missing for batch in decode(BridgeDecoder(), *frames)] == [0, missing]


def test_a_repeated_frame_and_an_unknown_kind_are_skipped():
    decoder, frame = BridgeDecoder(), bridge_samples(0, [1])
    assert len(decode(decoder, bridge_description(), frame, bridge(b"A", b"xyz"), frame)) == 1
    assert decoder.bad_packets == 0


@pytest.mark.parametrize(
    "description",
    [
        b"",
        bridge(b"D", b""),
        bridge(b"D", b"\x01\x01\x10\x01"),
        bridge(b"D", b"\x02" + bridge_description()[5:-4]),
        bridge_description(channels=0),
        bridge_description(channels=2),
        bridge_description(bits=33),
        bridge_description(rate=0),
    ],
)
def test_samples_without_a_description_that_fits_are_not_guessed_at(description):
    assert decode(BridgeDecoder(), description, bridge_samples(0, [1])) == []


def test_the_emulator_sends_a_hole_as_a_step_of_the_counter():
    signal = np.arange(300.0)
    signal[100:170] = np.nan
    device = BridgeEmulator(128, label="C3,A2")
    batches = decode(BridgeDecoder(), device.encode(signal[:120]), device.encode(signal[120:]))
    np.testing.assert_allclose(rows(batches)[:, 0], signal)
    assert batches[0].layout.labels == ("C3 A2",)
