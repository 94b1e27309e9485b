import numpy as np
import pytest

from streamstage.signal.timing.delivery import Delivery

START = 1_800_000_000.0


def deliver(clock, first, last, *, delay=lambda _: 0.0, pace=1.0, stamps=0.0):
    """Packets every 50 ms of signal. The stamps are `stamps` seconds ahead of the truth."""
    for seconds in np.arange(first, last, 0.05):
        clock.note(
            seconds, START + seconds * pace + stamps, START + seconds * pace + delay(seconds)
        )


@pytest.mark.parametrize("pace", [1, 1.005, 0.995])
def test_a_samples_time_follows_the_devices_count_through_bursts_and_drift(pace):
    clock, jitter = Delivery(), np.random.default_rng(0)
    deliver(clock, 0, 90, delay=lambda _: jitter.exponential(0.03), pace=pace)
    assert clock.quickest(90) == pytest.approx(START + 90 * pace, abs=0.004)
    assert clock.steady


def test_a_backlog_is_late_to_its_end_even_where_the_stamps_say_nothing():
    clock = Delivery()
    deliver(clock, 0, 30, stamps=9000)
    for seconds in range(31, 330):
        now = START + 330 + seconds / 100
        clock.note(seconds, START + 9000 + seconds, now)
        assert clock.age(seconds, now) > 1


def test_stamps_that_say_late_are_believed():
    clock = Delivery()
    deliver(clock, 0, 60, delay=lambda _: 2)
    assert clock.age(60, START + 62) > 1.8


def test_a_lasting_shift_of_the_count_is_taken_up():
    clock = Delivery()
    deliver(clock, 0, 30, stamps=9000)
    deliver(clock, 30, 50, delay=lambda _: 0.5, stamps=9000)
    assert clock.age(50, START + 50.5) < 0.01


def test_no_sample_of_a_fast_replay_is_late():
    clock = Delivery()
    for seconds in range(10, 600, 10):
        clock.note(seconds, START + seconds, START + seconds / 100)
    assert clock.age(581, START + 5.9) == 0
    assert not clock.steady


def test_samples_that_are_held_up_just_after_a_replay_has_slowed_down_are_late():
    clock = Delivery()
    for seconds in range(10, 610, 10):
        clock.note(seconds, START + seconds, START + seconds / 100)
    deliver(clock, 600, 602, delay=lambda _: -594)
    clock.note(603.2, START + 603.2, START + 9.2)
    assert clock.age(602, START + 9.2) == pytest.approx(1.2)
