"""The alarm of a real daemon, as the command line and queries change it."""

import json
import os
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import psutil
import pytest

from streamstage.daemon import bell
from streamstage.daemon.config import BedConfig
from streamstage.loop.gates import ClockWindow
from streamstage.messages import parse_time
from streamstage.outputs.commands import Launcher
from tests.commands import invoke, refusal
from tests.daemon.test_ward import Site
from tests.processes import wait_for
from tests.pulse import pulse_server
from tests.wire import ask


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def window_in(hours):
    return "-".join(f"{datetime.now() + timedelta(hours=hours + h):%H:%M}" for h in (0, 1))


def make_due(folder, bed):
    """Leave an alarm that was set by a person, and whose latest time has just passed."""
    window = window_in(-1.05)
    start, end = ClockWindow(window, None).next(time.time() - 600)
    (folder / f".{bed}.wake").write_text(json.dumps({"window": window}))
    (folder / f".{bed}.alarm").write_text(
        json.dumps({"window": window, "start": start, "end": end})
    )


def test_an_alarm_is_set_skipped_rearmed_and_turned_off_without_a_sound_device(site):
    text, window = site.bed("a") + "wake_sound = false", window_in(5)
    with site.running(text):
        assert site.tell("alarm") == "The alarm of a is off.\n"
        assert "alarm set" in refusal("alarm", "skip", "--query", site.query)
        told = site.tell("alarm", "set", window)
        assert window.replace("-", " and ") in told
        assert "skips" in site.tell("alarm", "skip")
    with site.running(text):
        assert site.tell("alarm", "rearm") == told and not site.status("a").troubles
        assert "is off" in site.tell("alarm", "off") and site.status("a").wake is None

        order = {"query": "alarm", "action": "set", "timezone": "Asia/Tokyo"}
        assert '"window"' in ask(site.query, order)["error"]
        wake = ask(site.query, order | {"window": "06:30-07:00"})["status"]["wake"]
        there = datetime.fromtimestamp(parse_time(wake["rings_by"]), ZoneInfo("Asia/Tokyo"))
        assert f"{there:%H:%M}" == "07:00" and f"{there.astimezone():%H:%M}." in site.tell("alarm")


def test_setting_an_alarm_opens_the_sound_device_or_says_that_there_is_none(site):
    with site.running(site.bed("a")):
        site.tell("alarm", "set", window_in(5))
        wait_for(lambda: "sound_failed" in site.status("a").troubles)
        assert "wake_sound = false" in invoke("alarm", "--query", site.query).stderr
        site.tell("alarm", "off")
        assert not site.status("a").troubles
    make_due(site.folder, "a")
    with pulse_server() as server, server.record() as recorder, site.running(site.bed("a")):
        recorder.wait_for(1, ended=False)


def test_the_command_runs_when_it_rings_and_is_ended_by_a_snooze(site):
    mark = site.folder / "pid"
    command = [
        "sh",
        "-c",
        f"echo $STREAMSTAGE_BED $$ > {mark}.new; mv {mark}.new {mark}; exec sleep 99",
    ]
    make_due(site.folder, "a")
    with site.running(site.bed("a") + f"wake_sound = false\nwake_command = {json.dumps(command)}"):
        wait_for(mark.exists)
        bed, pid = mark.read_text().split()
        assert bed == "a" and psutil.pid_exists(int(pid))
        site.tell("alarm", "snooze")
        wait_for(lambda: not psutil.pid_exists(int(pid)))
        assert not site.status("a").troubles


def test_a_command_that_fails_is_a_trouble_and_is_tried_again_until_it_works(tmp_path):
    flag = tmp_path / "flag"
    launcher = Launcher(["rm", os.fspath(flag)], "The alarm's command")
    ringer = bell.Bell(BedConfig(source="lsl:"), launcher)
    wait_for(lambda: ringer.set(True, 0) or "status 1" in ringer.troubles.get("command_failed", ""))
    flag.touch()
    wait_for(lambda: ringer.set(True, bell.RETRY_SECONDS) or not ringer.troubles)
    ringer.close(60)
    assert not flag.exists()
