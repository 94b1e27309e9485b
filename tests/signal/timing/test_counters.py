import numpy as np
import pytest

from streamstage.signal.timing.counters import muse_counter


def lost_and_places(packets, *, read=50):
    numbers = np.repeat(packets, 12) % 65_536.0
    rows, counter = np.arange(len(numbers), dtype=float)[:, None], muse_counter()
    blocks = [
        block
        for at in range(0, len(rows), read)
        for block in counter.blocks(rows[at : at + read], numbers[at : at + read])
    ]
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), rows)
    return [(block.missing, block.samples[0, 0]) for block in blocks if block.missing]


@pytest.mark.parametrize("read", [5, 12, 1000])
def test_lost_packets_are_counted_in_their_place_also_across_the_wrap(read):
    packets = [65_530, 65_531, 65_533, 65_590, 65_591]
    assert lost_and_places(packets, read=read) == [(12, 24), (56 * 12, 36)]


@pytest.mark.parametrize("packets", [[40_000, 40_001, 0, 1], [900, 901, 0, 1], [5, 6, 5, 7]])
def test_a_counter_that_is_reset_or_steps_back_loses_nothing(packets):
    assert not lost_and_places(packets)
