"""The mixer on a clock of our own, so that every frame can be checked."""

import time

import numpy as np
import pytest

from streamstage.loop.cue_settings import SOUND_NOTICE
from streamstage.outputs.sound import mixer as mixing
from streamstage.outputs.sound.sounds import FULL_SCALE, RATE, Sound

PERIOD = 360


class Card:
    """Takes frames as a device would. Frame 0 leaves at `start`."""

    def __init__(self):
        self.mixer, self.start, self.frames = mixing.Mixer(), time.time() + 100, 0

    def add(self, seconds, after, volume=0.5, group="a", loop=False, rise=0.0):
        sound = Sound("level", np.full((round(seconds * RATE), 2), FULL_SCALE, np.int16))
        at = self.start + after
        return self.mixer.add(sound, at=at, volume=volume, group=group, loop=loop, rise=rise)

    def take(self, seconds, lateness=lambda: 0.0):
        output = np.zeros((round(seconds * RATE / PERIOD), PERIOD, 2), np.float32)
        for part in output:
            self.frames += PERIOD
            now = self.start + self.frames / RATE - mixing._HELD + lateness()
            mixing._mix(self.mixer._stream[0], self.mixer._voices, part, now)
        return output[..., 0].ravel()

    def stall(self, seconds):
        self.frames += round(seconds * RATE)


@pytest.fixture
def card():
    return Card()


def test_a_sound_begins_at_its_frame_though_the_calls_come_unevenly(card):
    draws = np.random.default_rng(0)
    card.add(0.05, 0.5)
    heard = np.flatnonzero(card.take(0.9, lambda: draws.choice([0, 0.004, 0.012])))
    assert heard[0] == pytest.approx(0.5 * RATE, abs=1) and heard.size == 0.05 * RATE


def test_after_a_stall_a_stale_sound_is_dropped_and_the_next_is_on_time(card):
    card.add(5, 0.1)
    card.add(0.05, 0.5)
    card.add(0.05, 1.33)
    card.take(0.3)
    card.stall(1)
    heard = np.flatnonzero(card.take(0.3))
    assert heard[0] == pytest.approx(0.03 * RATE, abs=1) and heard.size == 0.05 * RATE
    assert card.mixer.dropped == 1


def test_a_loop_swells_and_outlasts_a_stall(card):
    card.add(0.01, 0, loop=True, rise=0.6)
    heard = card.take(0.9)
    assert heard[10] < 0.01 and (np.diff(heard) >= 0).all()
    assert heard[round(0.5 * RATE)] < 0.3 and heard[round(0.61 * RATE)] == 0.5
    card.stall(60)
    card.mixer.sweep()
    assert (card.take(0.03) == 0.5).all()


def test_a_fade_is_smooth_and_spares_other_groups(card):
    card.add(1, 0)
    card.add(1, 0.3)
    card.add(1, 0, volume=0.25, group="b")
    card.take(0.15)
    card.mixer.fade("a")
    heard = card.take(0.3)
    assert heard[0] == 0.75 and np.abs(np.diff(heard)).max() < 0.001
    assert (heard[RATE // 10 :] == 0.25).all()


def test_sounds_together_never_pass_full_scale_and_voices_are_used_again(card):
    for turn in range(3):
        for _ in range(200):
            card.add(0.01, 0.03 * turn + 0.01, volume=0.9)
        assert 0.99 < card.take(0.03).max() <= 1
    assert not card.mixer.dropped and not card.mixer.busy


def test_a_sound_with_the_least_notice_that_a_cue_allows_is_on_time(card):
    card.take(0.3)
    card.add(0.05, 0.3 - mixing._HELD + SOUND_NOTICE)  # just after the device's call
    first = np.flatnonzero(card.take(0.3))[0]
    assert first == pytest.approx((SOUND_NOTICE - mixing._HELD) * RATE, abs=1)


def test_each_sound_says_when_it_began_and_how_it_ended_also_once_its_voice_is_reused(card):
    whole, faded, dropped = card.add(0.05, 0.1), card.add(1, 0.1), card.add(1, 0.5)
    card.take(0.3)
    late, lost = card.add(0.05, 0.2, group="b"), card.add(0.05, 0.9, group="b")
    card.mixer.fade("a")
    card.take(0.3)
    card.stall(1)
    card.take(0.03)
    voices = [voice.progress() for voice in (whole, faded, dropped, late, lost)]
    assert [one.ending for one in voices] == ["delivered", "faded", "dropped", "delivered", "lost"]
    began = [one.began and one.began - card.start for one in voices]
    assert began == pytest.approx([0.1, 0.1, None, 0.3, None], abs=1e-4)
