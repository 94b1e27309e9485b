import pytest

from streamstage.base.stages import CLASSES
from streamstage.loop.sleep_periods import SleepPeriods

NAMES = {"w": "W", "1": "N1", "s": "N2"}


def after(script):
    """Each letter is an epoch with a probability of 0.96, and "?" one without a stage."""
    periods, changes = SleepPeriods(), []
    for letter in script:
        before, name = periods.in_period, NAMES.get(letter)
        periods.add(name and dict.fromkeys(CLASSES[5], 0.01) | {name: 0.96})
        changes += [(periods.since, periods.epochs)] * (periods.in_period != before)
    return periods, changes


def test_a_night_has_one_change_each_way_and_says_when_each_began():
    assert after("w" * 10 + "s" * 40 + "w" * 20)[1] == [(10, 17), (50, 64)]


@pytest.mark.parametrize(
    "script", ["ws" * 100, "wwwwwwsss" * 20, "w" + "1" * 60, "sssss" + "?" * 10 + "sssss"]
)
def test_dozing_is_not_falling_asleep(script):
    periods, changes = after(script)
    assert (changes, periods.has_slept) == ([], False)


@pytest.mark.parametrize("script", ["w" * 8 + "s" * 10, "?" * 200 + "s", "wws" * 5])
def test_neither_a_short_waking_nor_a_lost_signal_ends_the_sleep(script):
    periods, changes = after("s" * 20 + script)
    assert (len(changes), periods.asleep) == (1, True)


def test_movement_that_spoils_some_epochs_does_not_hide_waking():
    assert after("s" * 20 + "www?" * 5)[0].asleep is False


@pytest.mark.parametrize(
    ("script", "asleep"), [("", None), ("sss", None), ("wsss", False), ("s" * 20 + "?" * 10, None)]
)
def test_it_says_when_it_does_not_know(script, asleep):
    assert after(script)[0].asleep is asleep


def test_someone_has_slept_after_ten_minutes_and_still_has_once_awake():
    assert [after("s" * epochs + "w" * 30)[0].has_slept for epochs in (19, 20)] == [False, True]


@pytest.mark.parametrize("classes", CLASSES.values())
def test_any_models_classes_will_do(classes):
    periods = SleepPeriods()
    for _ in range(6):
        periods.add(dict.fromkeys(classes, 0.0) | {classes[-1]: 1.0})
    assert periods.asleep
