import time
from datetime import datetime

import pytest
from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.alarm import Morning, SmartAlarm
from streamstage.daemon.bed.saved_state import SavedFact
from streamstage.daemon.config import BedConfig
from streamstage.messages import format_time, parse_time
from tests.wire import stage

BED = BedConfig(source="muse:", wake="06:30-07:00")


def at(clock, day=21):
    return datetime.fromisoformat(f"2026-12-{day} {clock}").timestamp()


def ending(clock, name, **changes):
    probabilities = dict.fromkeys(("W", "N1", "N2", "N3", "REM"), 0.05) | {name: 0.8}
    began = format_time(at(clock) - 30)
    return replace(stage(0), time=began, stage=name, probabilities=probabilities, **changes)


class Bedside:
    def __init__(self, folder, now=None, bed=BED):
        self.saved, self.ringing = SavedFact(folder, "bed1", "alarm", Morning), False
        self.alarm = SmartAlarm(bed, self.saved, self.ring, lambda *_: None, now or at("23:00", 20))
        self.saved.save()

    def ring(self, ringing, _):
        self.ringing = ringing

    def rings(self, clock, latest=None, day=21, **options):
        self.alarm.tick(at(clock, day), latest, **options)
        self.saved.save()
        return self.ringing


@pytest.mark.parametrize("name", ["W", "N1", "N2"])
def test_it_rings_in_light_sleep_or_wake_but_not_before_its_window(tmp_path, name):
    bed = Bedside(tmp_path)
    assert not bed.rings("06:29:50", ending("06:29:50", name))
    assert bed.rings("06:30", ending("06:29:50", name))
    assert bed.rings("08:30", ending("08:30", "N3"))


@pytest.mark.parametrize(
    "latest",
    [
        None,
        ending("06:59", "N3"),
        ending("06:59", "REM"),
        ending("03:00", "N2"),
        ending("06:59", "N2", quality="noisy"),
    ],
)
def test_without_light_sleep_it_rings_at_the_latest_time(tmp_path, latest):
    bed = Bedside(tmp_path)
    assert not bed.rings("06:59:10", latest)
    assert bed.rings("07:00", latest)


def test_a_snooze_lasts_nine_minutes_but_not_past_the_latest_time(tmp_path):
    bed = Bedside(tmp_path)
    with pytest.raises(InputError, match="not ringing"):
        bed.alarm.snooze(at("06:00"))
    bed.rings("06:55", ending("06:55", "N2"))
    bed.alarm.snooze(at("06:55"))
    assert [bed.rings(clock, ending(clock, "W")) for clock in ("06:59", "07:00")] == [False, True]
    bed.alarm.snooze(at("07:01"))
    assert [bed.rings(clock) for clock in ("07:09", "07:10")] == [False, True]


def test_once_dismissed_it_is_quiet_until_tomorrow_through_a_restart_and_a_second_tap(tmp_path):
    bed = Bedside(tmp_path)
    bed.rings("06:40", ending("06:40", "N2"))
    bed.alarm.dismiss(at("06:41"))
    bed.alarm.dismiss(at("06:41"))
    assert not bed.rings("06:42", ending("06:42", "W"))
    bed = Bedside(tmp_path, at("06:45"))
    assert parse_time(bed.alarm.status.rings_by) == at("07:00", 22)
    assert [bed.rings("07:00", day=day) for day in (21, 22)] == [False, True]


@pytest.mark.parametrize(("back", "rings"), [("07:04", True), ("22:00", False)])
def test_a_daemon_that_was_down_at_the_latest_time_rings_when_it_is_back(tmp_path, back, rings):
    Bedside(tmp_path)
    assert Bedside(tmp_path, at(back)).rings(back) == rings


def test_a_restart_while_it_rings_does_not_stop_it(tmp_path):
    Bedside(tmp_path).rings("06:40", ending("06:40", "N2"))
    assert Bedside(tmp_path, at("06:41")).rings("06:41")


def test_a_first_start_after_the_window_and_a_paused_bed_wait_for_tomorrow(tmp_path):
    assert not Bedside(tmp_path, at("07:04")).rings("07:04")
    bed = Bedside(tmp_path)
    assert not bed.rings("07:00", day=22, paused=True)
    assert not bed.rings("07:01", day=22)


def test_an_alarm_that_was_set_in_another_time_zone_keeps_to_the_local_clock(tmp_path):
    saved = SavedFact(tmp_path, "bed1", "alarm", Morning)
    saved.fact = Morning(BED.wake, at("11:30"), at("12:00"))
    saved.save()
    assert Bedside(tmp_path).rings("07:00")


@pytest.mark.parametrize(("window", "dismissed"), [("02:00-07:00", "07:00"), (BED.wake, "11:30")])
def test_a_second_tap_spares_tomorrow_after_a_long_window_or_a_long_ringing(
    tmp_path, window, dismissed
):
    bed = Bedside(tmp_path, bed=replace(BED, wake=window))
    assert bed.rings("07:00")
    bed.alarm.dismiss(at(dismissed))
    bed.alarm.dismiss(at(dismissed) + 1)
    assert parse_time(bed.alarm.status.rings_by) == at("07:00", 22)
    bed.alarm.dismiss(at("23:00"))
    assert parse_time(bed.alarm.status.rings_by) == at("07:00", 23)


def test_a_clock_that_is_set_a_day_ahead_does_not_ring_it_at_bedtime(tmp_path):
    bed = Bedside(tmp_path)
    assert not bed.rings("23:00")
    assert bed.rings("07:00", day=22)


@pytest.mark.parametrize(
    ("window", "evening", "latest"),
    [
        ("23:45-00:15", "2026-12-20", "2026-12-21T00:15+01:00"),
        ("06:30-07:00", "2026-03-28", "2026-03-29T07:00+02:00"),
        ("02:30-03:00", "2026-03-28", "2026-03-29T03:00+02:00"),
        ("06:30-07:00", "2026-10-24", "2026-10-25T07:00+01:00"),
    ],
)
def test_it_rings_by_the_clock_on_the_wall_across_midnight_and_daylight_saving(
    tmp_path, monkeypatch, window, evening, latest
):
    due = datetime.fromisoformat(latest).timestamp()
    try:
        monkeypatch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        Bedside(
            tmp_path,
            datetime.fromisoformat(f"{evening} 22:00").timestamp(),
            replace(BED, wake=window),
        )
        restarted = Bedside(tmp_path, due - 60, replace(BED, wake=window))
        assert parse_time(restarted.alarm.status.rings_by) == due
    finally:
        monkeypatch.undo()
        time.tzset()
