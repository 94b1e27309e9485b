import time
from datetime import datetime

import pytest
from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.bed.saved_state import Morning, SavedState
from streamstage.daemon.bed.sleep import Sleep
from streamstage.daemon.config import BedConfig
from streamstage.messages import format_time, parse_time
from tests.wire import stage

BED = BedConfig(source="muse:", wake="06:30-07:00")


def at(clock, day=21):
    return datetime.fromisoformat(f"2026-12-{day} {clock}").timestamp()


def ending(clock, name, **changes):
    probabilities = dict.fromkeys(("W", "N1", "N2", "N3", "REM"), 0.05) | {name: 0.8}
    began = format_time(at(clock) - 30)
    latest = replace(stage(0), time=began, stage=name, probabilities=probabilities, **changes)
    return Sleep("night", (latest,) * 3, asleep=name != "W", has_slept=True)


class Bedside:
    """The alarm of a daemon that has just started, and its bell."""

    def __init__(self, folder, now=None, bed=BED):
        self.saved, self.ringing, self.events = SavedState(folder, "bed1"), False, []
        self.alarm = SmartAlarm(self.saved, lambda *_: None, lambda x, _: self.events.append(x))
        self.alarm.configure(bed, self, now or at("23:00", 20))
        self.saved.save()

    def set(self, ringing, _):
        self.ringing = ringing

    def close(self, _):
        self.ringing = False

    def rings(self, clock, latest=None, day=21, **options):
        self.alarm.tick(at(clock, day), latest or Sleep(), **options)
        self.saved.save()
        return self.ringing

    def due(self):
        self.saved.save()
        status = self.alarm.status(0)
        return status and parse_time(status.rings_by)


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
        ending("06:59", "W")._replace(has_slept=False),
        Sleep("night", ending("06:59", "N3").recent + ending("06:59", "W").recent[:2], True, True),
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
    assert bed.due() == at("07:00", 22)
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
    saved = SavedState(tmp_path, "bed1")
    saved.alarm.fact = Morning(BED.wake, at("11:30"), at("12:00"))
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
    assert bed.due() == at("07:00", 22)
    bed.alarm.dismiss(at("23:00"))
    assert bed.due() == at("07:00", 23)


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
        assert restarted.due() == due
    finally:
        monkeypatch.undo()
        time.tzset()


EVENING = at("23:00", 20)
WITHOUT = replace(BED, wake=None)


@pytest.mark.parametrize("configured", [BED, WITHOUT])
def test_times_that_were_set_outlast_a_restart_and_hold_on_later_days(tmp_path, configured):
    bed = Bedside(tmp_path, bed=configured)
    bed.alarm.set("7:45-8:15", None, EVENING)
    assert bed.due() == at("08:15")
    bed = Bedside(tmp_path, at("03:00"), configured)
    assert [bed.rings(clock) for clock in ("07:00", "08:15")] == [False, True]
    bed.alarm.dismiss(at("08:16"))
    assert bed.due() == at("08:15", 22)


def test_an_alarm_that_was_turned_off_stays_off_and_the_start_says_so(tmp_path, caplog):
    bed = Bedside(tmp_path)
    bed.alarm.turn_off(EVENING)
    assert bed.due() is None
    bed = Bedside(tmp_path, at("03:00"))
    assert not bed.rings("07:00") and "turned off" in caplog.text
    bed.alarm.rearm(at("23:00"))
    assert bed.due() == at("07:00", 22)


@pytest.mark.parametrize(("wake", "latest"), [("05:00-05:30", "05:30"), (None, "08:15")])
def test_only_other_times_in_the_configuration_replace_those_that_were_set(tmp_path, wake, latest):
    bed = Bedside(tmp_path)
    bed.alarm.set("07:45-08:15", None, EVENING)
    bed.alarm.configure(replace(BED, wake=wake), bed, EVENING)
    assert bed.due() == at(latest)


def test_a_start_without_an_alarm_leaves_the_skipped_morning_of_another_start_alone(tmp_path):
    bed = Bedside(tmp_path)
    bed.alarm.skip(EVENING)
    assert bed.due() == at("07:00", 22)
    assert Bedside(tmp_path, bed=WITHOUT).due() is None
    assert Bedside(tmp_path).due() == at("07:00", 22)


def test_a_skipped_morning_can_be_armed_again_also_after_a_restart(tmp_path):
    bed = Bedside(tmp_path)
    for _ in range(2):
        bed.alarm.skip(EVENING)
    assert (bed.due(), bed.events) == (at("07:00", 22), [])
    bed = Bedside(tmp_path, at("03:00"))
    assert parse_time(bed.alarm.status(at("03:00")).skipped) == at("07:00")
    assert bed.alarm.status(at("07:01")).skipped is None
    bed.alarm.rearm(at("03:00"))
    assert bed.rings("07:00")


def test_tomorrow_can_be_skipped_on_purpose_just_after_this_mornings_ringing(tmp_path):
    bed = Bedside(tmp_path)
    bed.rings("07:00")
    bed.alarm.dismiss(at("07:01"))
    bed.alarm.skip(at("07:02"))
    assert bed.due() == at("07:00", 23)


def test_who_sets_it_within_its_window_may_fall_asleep_again(tmp_path):
    bed = Bedside(tmp_path)
    assert bed.rings("06:40", ending("06:40", "N2"))
    bed.alarm.set("06:30-08:00", None, at("06:41"))
    assert not bed.rings("06:45", ending("06:45", "W")._replace(asleep=True))
    assert not bed.rings("06:55", ending("06:55", "N1")._replace(asleep=False))
    assert bed.rings("07:30", ending("07:30", "N2"))


def test_each_change_of_the_ringing_is_one_event_and_a_restart_is_none(tmp_path):
    bed = Bedside(tmp_path)
    bed.rings("07:00")
    for _ in range(2):
        bed.alarm.snooze(at("07:01"))
    bed.rings("07:10")
    assert bed.events == ["alarm_ringing", "alarm_snoozed", "alarm_ringing"]
    bed = Bedside(tmp_path, at("07:11"))
    assert bed.rings("07:11")
    bed.alarm.turn_off(at("07:12"))
    assert (bed.events, bed.ringing) == (["alarm_dismissed"], False)


def test_times_keep_their_zone_unless_it_is_the_computers_own(tmp_path, monkeypatch):
    try:
        monkeypatch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        bed = Bedside(tmp_path, now := at("23:00", 20))
        bed.alarm.set("06:30-07:00", "Asia/Calcutta", now)
        assert bed.due() == Bedside(tmp_path, now).due() == at("02:30")
        bed.alarm.set("06:30-07:00", "Africa/Lagos", now)  # the same only in winter
        assert bed.alarm.status(now).timezone == "Africa/Lagos"
        bed.alarm.set("06:30-07:00", "Europe/Paris", now)
        assert bed.alarm.status(now).timezone is None
    finally:
        monkeypatch.undo()
        time.tzset()


@pytest.mark.parametrize(
    ("window", "zone", "complaint"),
    [
        ("7", None, "not a pair of times"),
        ("", None, "not a pair of times"),
        ("25:00-26:00", None, "not a pair of times"),
        ("0\u0666:30-07:00", None, "not a pair of times"),
        ("07:00-06:30", None, "lasts 23.5 hours"),
        *(("06:30-07:00", zone, "not known") for zone in ("Mars", "Europe", "../x", "\0")),
    ],
)
def test_bad_times_are_refused_and_the_alarm_stays_as_it_was(tmp_path, window, zone, complaint):
    bed = Bedside(tmp_path)
    with pytest.raises(InputError, match=complaint):
        bed.alarm.set(window, zone, EVENING)
    assert bed.due() == at("07:00")


def test_a_saved_choice_that_cannot_be_used_leaves_the_configured_alarm(tmp_path):
    saved = f'{{"window": "08:00-09:00", "zone": "Mars", "configured": "{BED.wake}"}}'
    (tmp_path / ".bed1.wake").write_text(saved)
    assert Bedside(tmp_path).due() == at("07:00")
