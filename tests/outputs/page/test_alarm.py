"""The smart alarm of a real daemon, from a phone in another time zone."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from streamstage.daemon.config import make_config
from streamstage.daemon.service import Daemon
from streamstage.messages import parse_time
from tests.outputs.page.beds import RINGING, ScriptedBed
from tests.outputs.page.browsing import PHONE, fits, press, skip
from tests.processes import free_port

COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (...when) { tones++; start.apply(this, when); };
"""


def test_it_is_set_skipped_rearmed_and_turned_off_in_the_viewers_time_zone(page, tmp_path):
    settings = {"publish": f"127.0.0.1:{free_port()}", "web": "127.0.0.1:0", "keep_awake": False}
    settings |= {"bed": [{"source": "lsl:nobody", "wake_sound": False}], "data_dir": str(tmp_path)}
    page.set_viewport_size(PHONE)

    def choose(button, choice):
        press(page, re.compile(button))
        press(page, re.compile(choice))

    with Daemon(make_config(settings)) as daemon:
        bed = daemon.beds["bed1"]
        page.goto(daemon.page_url)
        press(page, "Set alarm…")
        page.get_by_label("Earliest").fill("07:15")
        page.get_by_label("At the latest").fill("07:15")
        assert fits(page)
        press(page, "Set the alarm")
        choose("Alarm ... 07:14–07:15", "Skip")
        choose("Alarm skips", "Re-arm")
        press(page, re.compile("Alarm ... 07:14–07:15"))
        latest = parse_time(bed.state().status.wake.rings_by)
        assert f"{datetime.fromtimestamp(latest, ZoneInfo('Europe/Berlin')):%H:%M}" == "07:15"

        bed.set_alarm("12:00-12:30", "Africa/Lagos")
        press(page, "Set the alarm")
        expect(page.locator(".outcome")).to_contain_text("changed just before")
        choose("Alarm ... 1[23]:00–1[23]:30", "Turn off")
        expect(page.get_by_role("button", name="Set alarm…")).to_be_visible()
        assert bed.state().status.wake is None


def test_a_page_with_sound_rings_and_a_second_tap_on_dismiss_reaches_nothing(page, serve):
    bed = ScriptedBed()
    page.add_init_script(COUNT_TONES)
    page.set_viewport_size(PHONE)
    page.goto(serve(bed).url)
    press(page, "Sound off")
    quiet, bed.status = page.evaluate("tones"), {"wake": RINGING}
    page.wait_for_function(f"() => tones > {quiet}")

    box = page.get_by_role("button", name="Dismiss").bounding_box()
    spot = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.click(*spot)
    expect(page.locator("#wake")).to_contain_text("Dismissed")
    rung = page.evaluate("tones")
    for _ in range(4):
        assert page.get_by_role("button", name="Dismiss").bounding_box() == box
        page.mouse.click(*spot)
        skip(page, 1500)
        expect(page.locator("#wake")).to_contain_text("Dismissed")
    expect(page.locator("dialog")).to_have_count(0)
    assert (bed.wishes, page.evaluate("tones")) == (["dismiss"], rung)
