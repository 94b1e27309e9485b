"""Events, from made-up stages and from a daemon that is restarted. The EEG is simulated."""

import contextlib
import json
import time
from concurrent.futures import Future
from types import SimpleNamespace

import msgspec
from msgspec.structs import replace

from replay.simulator import simulate_eeg
from streamstage import subscribe
from streamstage.daemon.bed.sleep import BedEvents
from streamstage.messages import format_time
from tests.daemon.test_bedtime_alarm import make_due
from tests.daemon.test_ward import Site
from tests.processes import wait_for
from tests.wire import CLASSES, NIGHT, MadeUpBed, check_message, outlet, stage


class Follower:
    """`BedEvents` over a night whose stages are stored in `bed`."""

    def __init__(self, bed):
        self.bed, self.saved = bed, Future()
        night = SimpleNamespace(info=bed.record().info, record=bed.record)
        writer = SimpleNamespace(written=SimpleNamespace(night=night), settle=lambda: self.saved)
        self.events = BedEvents("bed1", writer)

    def give(self, name, count, age=30):
        probabilities = dict.fromkeys(CLASSES, 0.0) | {name: 1.0}
        for _ in range(count):
            began, made = format_time(time.time() - age), stage(len(self.bed.stages))
            self.bed.stages.append(replace(made, time=began, probabilities=probabilities))
            self.events.hear(self.bed.stages[-1])
        return [(one.name, one.onset) for one in self.events.take(self.bed.state().status)]


def test_a_restart_repeats_no_event_and_keeps_the_evidence_for_the_next():
    bed = MadeUpBed("bed1")
    assert Follower(bed).give("N2", 30) == [("fell_asleep", 0)]
    assert Follower(bed).give("N2", 30) == Follower(bed).give("W", 11) == []
    restarted = Follower(bed)
    assert restarted.give("W", 1) == [("woke_up", 1800)]
    assert restarted.events.sleep(NIGHT).has_slept
    assert not restarted.events.sleep("the next sleeper's").has_slept


def test_of_a_backlog_only_the_end_is_announced_and_old_stages_say_nothing():
    follower = Follower(MadeUpBed("bed1"))
    assert [follower.give(name, 20, age=900) for name in ("N2", "W", "N2")] == [[], [], []]
    assert follower.events.sleep(NIGHT).asleep is None
    assert follower.give("N2", 1) == [("fell_asleep", 1200)]


def test_an_alarms_event_waits_until_it_is_saved_but_not_for_a_disk_that_hangs():
    follower = Follower(MadeUpBed("bed1"))
    follower.events.announce("alarm_ringing", time.time() - 2)
    follower.events.announce("alarm_snoozed", time.time())
    assert follower.give("W", 0) == [("alarm_ringing", None)]
    follower.saved.set_result(None)
    assert follower.give("W", 0) == [("alarm_snoozed", None)]


def test_a_command_that_fails_is_a_warning_until_a_reload_mends_it(tmp_path):
    site = Site(tmp_path)
    make_due(tmp_path, "a")
    text = site.bed("a") + 'wake_sound = false\n[events]\ncommand = ["{}"]'
    with site.running(text.format("false")):
        assert "status 1" in wait_for(lambda: site.status("a").warnings.get("event_failed"))
        assert not site.status("a").troubles
        site.write(text.format("true"))
        assert site.tell("reload") == "a: changed events\n"
        status = site.status("a")
        assert "event_failed" not in status.warnings and status.wake.state == "ringing"


def test_a_daemon_tells_events_to_its_command_and_to_those_who_ask_once_each(tmp_path):
    site, told = Site(tmp_path), tmp_path / "told"
    command = ["sh", "-c", f"echo $STREAMSTAGE_BED $STREAMSTAGE_EVENT >> {told}"]
    text = site.bed("a") + f"wake_sound = false\n[events]\ncommand = {json.dumps(command)}\n"
    text += 'on = ["fell_asleep", "alarm_ringing"]'
    band = outlet(f"{site.port}a", rate=100)
    samples = simulate_eeg(["N2"] * 18, seed=3).reshape(-1, 1)
    make_due(tmp_path, "a")
    asking, plain = (subscribe(f"127.0.0.1:{site.port}", events=asked) for asked in (True, False))
    heard = []

    def listen(until):
        for message in asking:
            heard.extend([message] * (message.kind == "event"))
            if until(message):
                return

    with contextlib.closing(asking), contextlib.closing(plain):
        with site.running(text):
            next(plain)
            listen(lambda one: getattr(one, "rate", None))
            band.push_chunk(samples[:45_000])
            listen(lambda one: getattr(one, "asleep", None))
        with site.running(text):
            wait_for(lambda: site.daemon.beds["a"].snapshot.montage)
            band.push_chunk(samples[45_000:])
            wait_for(lambda: site.status("a").asleep)
            site.tell("alarm", "dismiss")
            listen(lambda one: getattr(one, "name", None) == "alarm_dismissed")
        assert next(
            one for one in plain if one.kind == "event" or getattr(one, "stopped", 0)
        ).stopped
    assert sorted(told.read_text().splitlines()) == ["a alarm_ringing", "a fell_asleep"]
    fell, dismissed = (one for one in heard if one.name != "alarm_ringing")
    assert (fell.name, fell.night) == ("fell_asleep", dismissed.night) and fell.seq < dismissed.seq
    for message in heard:
        check_message(msgspec.to_builtins(message))
