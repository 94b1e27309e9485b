"""The page in Chromium, with beds that do on cue what the test needs."""

import re
from urllib.parse import urlsplit

from msgspec.structs import replace
from playwright.sync_api import expect

from streamstage.base.stages import CLASSES
from streamstage.report.document import to_html
from streamstage.report.night import night_of_record
from tests.outputs.page.beds import RINGING, ScriptedBed
from tests.outputs.page.browsing import PHONE, fits, press, skip
from tests.store.made_up_nights import MARKUP, make_record

COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
"""


def test_each_fault_is_named_in_words_and_hides_the_stage_if_it_spoils_it(page, serve):
    bed = ScriptedBed()
    page.goto(serve(bed).url)
    alarms, now = page.locator("#alarms"), page.locator(".now strong")
    for status, alarm, headline in [
        ({"state": "lost"}, "Signal lost", "Signal lost"),
        ({"quality": "no_contact"}, "Electrode off", "Electrode off"),
        ({"quality": "flat"}, "Signal flat", "Signal flat"),
        (
            {"recording": "failed", "recording_error": "no space"},
            "not being saved. no space",
            "N2",
        ),
        ({"state": "waiting", "alerts": ("signal_lost",)}, "has arrived", "Signal lost"),
        ({"troubles": {"sound_failed": "No device."}}, "Sound failed bed1 No device.", "N2"),
        ({"alerts": ("battery_low",), "battery": 0.09}, "Battery low", "N2"),
    ]:
        bed.status = status
        skip(page)
        expect(alarms).to_contain_text(alarm)
        expect(now).to_have_text(headline)
        expect(page).to_have_title(re.compile("▲"))
    expect(page.locator(".facts")).to_contain_text("Battery 9 %")
    bed.status = {}
    skip(page)
    expect(alarms).to_be_hidden()


def test_a_bed_that_claims_to_stream_without_new_samples_is_not_believed(page, serve):
    bed = ScriptedBed()
    bed.status = {"samples": 1000}
    page.goto(serve(bed).url)
    expect(page.locator(".now strong")).to_have_text("N2")
    skip(page, 3000)
    expect(page.locator(".now strong")).to_have_text("Signal lost")
    expect(page.get_by_label("No live signal")).to_be_visible()


def test_within_five_seconds_of_the_last_answer_nothing_looks_live(page, serve):
    server = serve(ScriptedBed(gates=[("deep", 30, "open")]))
    page.goto(server.url)
    expect(page.locator(".gates b")).to_have_text("Open")
    stopped = page.evaluate("Date.now()") / 1000
    page.clock.set_fixed_time(stopped)
    server.close()
    page.wait_for_timeout(1000)  # an answer that is still on its way would count as a later one
    page.clock.set_fixed_time(stopped + 4)  # the page's clock, so that load here cannot matter
    expect(page.locator("#alarms")).to_contain_text("Daemon lost")
    expect(page.locator(".now strong")).to_have_text("No data")
    expect(page.locator(".gates b")).to_have_text("Unknown")
    expect(page.locator(".odds")).to_be_hidden()
    expect(page.get_by_label("No live signal")).to_be_visible()
    expect(page.get_by_role("button", name="Lights off")).to_be_disabled()

    serve(address=urlsplit(server.url).netloc)  # `streamstage view` is no daemon
    for later in (5, 6):
        with page.expect_response("**/api/ward"):
            page.clock.set_fixed_time(stopped + later)
    expect(page.locator("#alarms")).to_contain_text("Daemon lost")


def test_the_sound_is_optional_and_silencing_one_alert_does_not_mute_the_next(page, serve):
    first, second = ScriptedBed("a"), ScriptedBed("b")
    first.status = {"state": "lost"}
    page.add_init_script(COUNT_TONES)
    page.goto(serve(first, second).url)
    expect(page.locator("#alarms")).to_contain_text("Signal lost")
    assert page.evaluate("tones") == 0
    page.get_by_role("button", name="Sound off").click()
    silence = page.get_by_role("button", name="Silence")
    silence.click()
    expect(silence).to_be_hidden()
    page.evaluate("tones = 0")
    second.status = {"recording": "failed"}
    skip(page, 2500)
    expect(silence).to_be_visible()
    page.wait_for_function("() => tones > 0")

    second.status = {}
    for status, words, sounds in [
        ({"quality": "no_contact"}, "Electrode off", True),
        ({"quality": "railed"}, "Signal clipped", False),
        ({"state": "lost"}, "Signal lost", True),
        ({"state": "lost", "stopped": True}, "Stopped", True),
    ]:
        first.status = status
        skip(page)
        expect(page.locator("#alarms strong")).to_have_text([words])
        assert silence.is_visible() == sounds
        if sounds:
            silence.click()
            expect(silence).to_be_hidden()


def test_a_ward_of_64_tells_who_sleeps_and_whose_electrode_is_off_on_a_phone(page, serve):
    beds = [ScriptedBed(f"bed{n}", ["W", "N3"] if n % 2 else ["W"]) for n in range(64)]
    beds[40].status = {"quality": "no_contact"}
    beds[7].status = {"electrodes": {"TP9": "good", "AF7": "no_contact"}}
    for bed in beds[:2]:
        bed.status = {"warnings": {"on_battery": "Plug it in."}}
    page.set_viewport_size(PHONE)
    page.goto(serve(*beds).url)
    expect(page.locator(".heading p")).to_have_text("32 asleep · 31 awake · 1 without a stage")
    expect(page.locator(".card").nth(40)).to_contain_text("Electrode off")
    expect(page.locator(".card-flags:visible")).to_have_text(["AF7 off"])
    expect(page.locator("#warnings li")).to_have_text(["Plug it in."])
    expect(page.locator("#alarms a")).to_have_text(["bed40"])
    assert fits(page)
    page.locator("#alarms").get_by_role("link", name="bed40").click()
    expect(page.locator("h1")).to_have_text("bed40")


def test_a_day_long_night_of_unknown_unit_shows_whole_on_a_phone(page, serve):
    bed = ScriptedBed(stages=["W"] * 1440 + ["N2"] * 1440, unit="", simulated=True)
    bed.signal = bed.signal * 1e-6
    page.set_viewport_size(PHONE)
    page.goto(serve(bed).url)
    expect(page.locator(".now")).to_contain_text("for 12 h 0 min")
    expect(page.locator(".figures")).to_contain_text("Time in bed24 h 0 min")
    expect(page.get_by_label("±5e-5 in an unknown unit")).to_be_visible()
    expect(page.get_by_text("Simulated night")).to_be_visible()
    page.locator(".chart canvas").press("ArrowLeft")
    expect(page.locator("[data-part=readout]")).to_have_text(
        "22:49:30 · N2 80 % · Signal good · AF7-TP10"
    )
    assert fits(page)


def test_the_page_follows_the_classes_of_each_beds_model(page, serve):
    labels = {2: "Wake Sleep", 4: "Wake REM Light Deep", 6: "Wake REM S1 S2 S3 S4"}
    url = serve(*(ScriptedBed(str(n), CLASSES[n], classes=CLASSES[n]) for n in labels)).url
    for count, names in labels.items():
        page.goto(f"{url}#/bed/{count}")
        expect(page.locator(".odds > :nth-child(3n + 1)")).to_have_text(names.split())
        expect(page.locator(".shares > div")).to_have_count(count)
        expect(page.get_by_text("REM latency")).to_have_count(int(count > 2))


def test_names_labels_and_notes_stay_text(page, serve):
    name = MARKUP.replace("/", "") + " 50%?#"
    bed = ScriptedBed(name, channel=MARKUP, notes=[(0, MARKUP)], gates=[(MARKUP, 0, "open")])
    bed.status = {"recording": "failed", "recording_error": MARKUP}
    page.goto(serve(bed).url + "#/ward")
    expect(page.locator(".card h2")).to_have_text(name)
    page.locator(".card").click()
    for place in (".heading", ".notes", ".gates", "#alarms"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("[onerror]")).to_have_count(0)


def test_nothing_that_was_left_open_reaches_the_next_sleepers_night(page, serve):
    bed = ScriptedBed()
    bed.status = {"recording": "idle", "sleeper": "next"}
    page.goto(serve(bed).url)
    press(page, "Set sleeper…")
    expect(page.get_by_role("dialog")).to_contain_text("The night on the screen has ended")
    press(page, "Cancel")
    page.get_by_label("Note", exact=True).fill("Snored at")
    page.get_by_role("button", name="End night…").click()
    page.get_by_role("button", name="Keep recording").click()
    page.get_by_role("button", name="End night…").click()
    bed.begin(["REM"], id="2-bed1")
    skip(page)
    expect(page.locator(".now strong")).to_have_text("REM")
    expect(page.locator(".outcome")).to_contain_text("before this note was added: Snored at")
    expect(page.get_by_label("Note", exact=True)).to_be_empty()
    page.get_by_role("button", name="End the night").click()
    expect(page.locator(".outcome")).to_contain_text("already ended")
    assert bed.ends == 0


def test_signing_in_opens_the_link_that_was_asked_for_and_signing_out_asks_again(page, serve):
    url = serve(ScriptedBed("a"), ScriptedBed("b"), token="correct horse battery").url
    page.goto(f"{url}?token=mistyped#/bed/b")
    expect(page).to_have_url(f"{url}#/bed/b")
    page.get_by_label("token").fill("wrong")
    with page.expect_response("**/sign-in"):
        page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not the token")
    page.get_by_label("token").fill("correct horse battery")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Lights on").click()
    expect(page.locator(".notes")).to_contain_text("Lights on")
    assert page.url == f"{url}#/bed/b"

    press(page, "Sign out")
    expect(page.get_by_label("token")).to_be_visible()
    page.goto(f"{url}report/1-b")
    page.get_by_label("token").fill("correct horse battery")
    page.keyboard.press("Enter")
    expect(page.get_by_role("img", name="Hypnogram")).to_be_visible()


def test_the_report_opens_from_a_file_and_prints_the_night_on_its_first_page(page, tmp_path):
    stages = ["W"] * 40 + ["N2"] * 800 + ["gap"] * 9 + ["REM"] * 90 + ["W"] * 21
    record = make_record(stages, notes=[(60, "Lights off")], gates=[("deep", 900, "open")])
    (tmp_path / "night.html").write_text(to_html(night_of_record(record)))
    page.goto((tmp_path / "night.html").as_uri())
    expect(page.locator(".headline")).to_have_css("display", "grid")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2
    page.set_viewport_size({"width": 725, "height": 965})  # Letter, less its margins
    page.emulate_media(media="print")
    expect(page.locator(".tables").first).to_be_in_viewport(ratio=1)


def test_each_electrode_shows_its_state_and_its_label_stays_text(page, serve):
    bed = ScriptedBed()
    bed.status = {"electrodes": {"TP9": "good", "AF7": "no_contact", MARKUP: "railed"}}
    page.set_viewport_size(PHONE)
    page.goto(serve(bed).url)
    chips = page.get_by_label("Electrodes").locator("li")
    expect(chips).to_have_text(["TP9 good", "AF7 off", f"{MARKUP} clipped"])
    expect(chips.nth(1)).to_have_class("alarm")
    bed.status = {"electrodes": {"AF7": "good"}}
    skip(page)
    expect(chips).to_have_text(["AF7 good"])


def test_the_page_names_the_lead_and_the_faults(page, serve):
    bed = ScriptedBed()
    stages = bed.night.stages
    stages[:] = [replace(one, lead="AF8-TP9", faults=("spikes", "hum")) for one in stages]
    page.goto(serve(bed).url)
    expect(page.locator(".facts")).to_contain_text("Spikes repaired, mains hum")
    page.get_by_label(re.compile("^Hypnogram, prob")).hover(position={"x": 150, "y": 40})
    page.get_by_label(re.compile("^Hypnogram, prob")).press("ArrowLeft")
    expect(page.locator(".course")).to_contain_text("AF8-TP9 · spikes repaired, mains hum")


def test_the_smart_alarm_is_answered_from_the_ward_and_a_paused_bed_is_quiet(page, serve):
    first, second = ScriptedBed("a"), ScriptedBed("b")
    first.status = {"wake": RINGING}
    second.status = {"state": "waiting", "alerts": ("signal_lost",), "night": None}
    second.record = lambda since=0: None
    page.set_viewport_size(PHONE)
    page.goto(serve(first, second).url)
    assert page.get_by_role("button", name="Dismiss").bounding_box()["height"] > 80
    press(page, "Snooze")
    skip(page)
    expect(page.locator("#wake")).to_contain_text("rings again at 06:50")
    press(page, "Dismiss")
    skip(page)
    expect(page.locator("#wake")).to_contain_text("Dismissed")
    for _ in range(8):
        skip(page)
    expect(page.locator("#wake")).to_be_empty()
    assert first.wishes == ["snooze", "dismiss"]

    page.locator("#alarms").get_by_role("link", name="b").click()
    press(page, "Pause…")
    press(page, "Pause the bed")
    expect(page.locator(".now strong")).to_have_text("Paused")
    expect(page.locator("#alarms")).to_be_hidden()
    press(page, "Set sleeper…")
    page.get_by_label("Sleeper id").fill(MARKUP)
    page.keyboard.press("Enter")
    press(page, "Resume")
    skip(page)
    expect(page.locator("#alarms")).to_contain_text("Signal lost")
    expect(page.locator(".heading")).to_contain_text(f"Sleeper {MARKUP}")
    assert fits(page)


def test_a_blind_bed_shows_its_cues_and_only_after_a_question_its_shams(page, serve):
    cues = [("click", 40, False), ("click", 50, True)]
    bed = ScriptedBed(gates=[("deep", 30, "sham")], cues=cues, blind=True)
    page.goto(serve(bed).url)
    expect(page.locator(".cues li")).to_have_text("click2Last at 22:50:50 · pink · volume 20 %")
    expect(page.locator(".gates b")).to_have_text("Open")
    press(page, "Unblind…")
    assert bed.edits == []
    press(page, "Unblind the night")
    expect(page.locator(".cues b")).to_have_text("1 real, 1 sham")
    skip(page)
    expect(page.locator(".gates b")).to_have_text("Sham")
    expect(page.locator(".blinding")).to_contain_text("Unblinded on")
