"""Where a note lands in the night."""

import time

import pytest

from streamstage.base.blocks import Block
from streamstage.messages import parse_time
from tests.daemon.keeping import Kept
from tests.signals import eeg_like


def play(bed, seconds, pace):
    """Seconds of signal that each take `pace` by the clock. Returns when they began."""
    began, samples = time.time() - seconds * pace, eeg_like(seconds)[:, None]
    for second in range(seconds):
        bed.receive(Block(samples[100 * second : 100 * second + 100]), began + (second + 1) * pace)
        if second % 10 == 0:
            bed.tick()
    return began


def test_in_a_fast_replay_a_note_lies_at_what_was_playing_or_at_a_messages_time(tmp_path):
    with Kept(tmp_path, preview=0) as bed:
        began = play(bed, 200, 1 / 50)
        times = began + 1, bed.nights.current.heard, parse_time(bed.of("stage")[4].time)
        onsets = [bed.add_note("x", at).onset for at in times]
    assert onsets == pytest.approx([50, 200, 120], abs=0.01)


def test_a_backdated_note_follows_a_device_whose_clock_drifts(tmp_path):
    with Kept(tmp_path, preview=0) as bed:
        began = play(bed, 600, 1.004)
        assert bed.add_note("x", began + 60.24).onset == pytest.approx(60, abs=0.3)
