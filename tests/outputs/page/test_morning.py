"""The page in Chromium on stored nights, as `streamstage view` serves it."""

import re

from playwright.sync_api import expect

from streamstage.store.edits import apply_edit
from streamstage.store.record import SetSleeper
from tests.outputs.page.browsing import ID, PHONE, STAGES, at_epoch, fits, press, skip
from tests.store.made_up_nights import MARKUP, STARTED, make_record, store, stored_record


def test_epochs_are_stepped_through_and_scored_by_keys_and_by_buttons(page, serve, night):
    server = serve()
    page.goto(f"{server.url}#/review/{ID}")
    expect(page.get_by_label("Epoch 0, AF7-TP10, 30 s, ±150 µV")).to_be_visible()
    page.keyboard.type("c1r+")  # faster than the answers come
    expect(page.get_by_label("Epoch 3, AF7-TP10, 30 s, ±100 µV")).to_be_visible()
    assert stored_record(night).corrections == {0: "W", 1: "N1", 2: "REM"}
    for key, epoch in [("u", 2), ("d", 3), ("d", 6), ("Shift+D", 3), ("ArrowRight", 4)]:
        page.keyboard.press(key)
        at_epoch(page, epoch)
    page.keyboard.down("2")
    at_epoch(page, 5)
    page.keyboard.type("3")  # there is no EEG to score
    page.keyboard.press("ArrowRight")
    at_epoch(page, 6)
    page.keyboard.down("2")  # it is still held

    page.set_viewport_size(PHONE)
    press(page, "Next doubtful epoch")
    at_epoch(page, 3)
    press(page, "N3")
    press(page, "Previous epoch")
    expect(page.locator(".score h2")).to_have_text("Corrected to N3")
    assert fits(page)
    stored = stored_record(night)
    assert stored.corrections == {0: "W", 1: "N1", 3: "N3", 4: "N2"}
    assert [message.stage or "gap" for message in stored.stages] == STAGES

    page.reload()
    at_epoch(page, 3)
    server.close()
    press(page, "Clear")
    expect(page.locator(".outcome")).to_contain_text("not confirmed")
    expect(page.locator(".score h2")).to_have_text("Corrected to N3")


def test_no_doubtful_epoch_is_passed_over_and_no_field_keeps_the_keys(page, serve, night):
    page.goto(f"{serve().url}#/review/{ID}/2")
    at_epoch(page, 2)
    badge, field = page.locator(".sheet .badge"), page.get_by_label("Epoch", exact=True)
    expect(badge).to_be_hidden()
    page.keyboard.type("cd")
    expect(page.locator(".outcome")).to_have_text("This is the next doubtful epoch.")
    at_epoch(page, 3)
    expect(badge).to_be_visible()
    expect(page.locator(".model")).to_contain_text("Doubtful: no stage reaches 60 %")
    page.keyboard.press("d")
    at_epoch(page, 6)

    for keys, epoch in [
        (["ArrowLeft"], 5),
        (["1", "Enter", "ArrowLeft"], 0),
        (["Enter", "2"], 1),
        (["7", "Escape", "ArrowRight"], 2),
        (["4", "c"], 4),  # which was not on the screen, and so is not confirmed
        (["r"], 5),
    ]:
        field.focus()
        for key in keys:
            page.keyboard.press(key)
        at_epoch(page, epoch)
        expect(field).not_to_be_focused()
    page.get_by_label("Lead or channel").focus()
    page.keyboard.press("ArrowRight")
    at_epoch(page, 6)
    assert stored_record(night).corrections == {0: "N2", 2: "N1", 4: "REM"}


def test_a_late_lights_off_is_put_right_and_the_night_named_saved_and_deleted(page, serve, night):
    page.goto(f"{serve().url}#/night/{ID}")
    figures = page.locator(".figures")
    expect(figures).to_contain_text("Total sleep–")
    expect(page.locator(".sleep .caveats")).to_contain_text("2.5 min of sleep before")
    press(page, "Edit note 1")
    page.get_by_label("Time", exact=True).fill("21:00:00")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("outside the night")
    page.get_by_label("Time", exact=True).fill("22:50:30")
    press(page, "Save")
    expect(figures).to_contain_text("Total sleep2.5 min")

    press(page, "New note…")
    page.get_by_label("Text").fill(MARKUP)
    page.get_by_label("Time", exact=True).fill("22:50:10")
    page.keyboard.press("Enter")
    expect(page.locator(".notes b")).to_have_text(["1", "2"])  # as the command line numbers them
    press(page, "Edit note 2")
    page.get_by_label("Time", exact=True).fill("00:10:00")
    page.keyboard.press("Enter")
    expect(page.locator(".notes bdi")).to_have_text([MARKUP, "Lights off"])
    assert [note.onset for note in stored_record(night).notes] == [30, 80 * 60]
    press(page, "Edit note 2")
    press(page, "Remove")
    expect(page.locator(".notes bdi")).to_have_text(["Lights off"])

    press(page, "Set sleeper…")
    page.get_by_label("Sleeper id").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator(".heading")).to_contain_text(f"Sleeper {MARKUP}")
    with page.expect_download() as download:
        page.get_by_role("link", name="BDF+").click()
    assert download.value.suggested_filename == f"{ID}.bdf"
    assert download.value.path().read_bytes().startswith(b"\xffBIOSEMI")

    press(page, "Delete…")
    press(page, "Keep it")
    assert night.exists()
    press(page, "Delete…")
    press(page, "Delete the night")
    expect(page.locator(".heading p")).to_have_text("None yet")
    assert not night.exists()


def test_nights_are_listed_by_sleeper_with_their_trend_and_no_alarm(page, serve, tmp_path):
    nights = [(1, MARKUP, 60, 380), (2, MARKUP, 90, 400), (3, "s2", 0, 440)]
    for day, sleeper, late, epochs in nights:
        started = STARTED + 86400 * day + 60 * late
        record = make_record(["W", *["N2"] * epochs], id=f"2026-12-2{day}T2250-a", started=started)
        apply_edit(store(tmp_path, record), SetSleeper(sleeper=sleeper))
    store(tmp_path, make_record(["N2"] * 24, id="2026-12-02T2250-a", notes=[(660, "Lights off")]))
    store(tmp_path, make_record(["N2"] * 4 + ["no_contact"] * 40, id="2026-12-03T2250-b"))
    (tmp_path / "2026-12-01T2250-a.sqlite").write_text("broken")
    server = serve()
    page.set_viewport_size(PHONE)
    page.goto(server.url)
    slept = [f"{time} min asleep" for time in ("3 h 40", "3 h 20", "3 h 10", 2, 1)]
    expect(page.locator(".nights .slept")).to_have_text(slept)
    caveats = [
        "20 min without a stage.",
        "11 min of sleep lie before Lights off or after Lights on.",
    ]
    expect(page.locator(".caveats:visible")).to_have_text(caveats)
    expect(page.locator(".standing:visible")).to_contain_text(["Left out of the trend"] * 2)
    expect(page.locator(".trend")).to_contain_text("Medians of 3 nights; 2 left out")
    expect(page.locator("figcaption").nth(1)).to_have_text("Total sleep3 h 20 min")
    expect(page.get_by_label("N2 over")).to_be_hidden()
    press(page, "Show each stage")
    expect(page.get_by_label("N2 over")).to_be_visible()
    expect(page.locator(".nights li").last).to_contain_text("damaged")
    page.get_by_label("Sleeper").select_option(MARKUP)
    expect(page.locator(".nights li")).to_have_count(2)
    medians = ["Bedtime00:05", "Total sleep3 h 15 min", "Efficiency100 %", "Sleep latency30 s"]
    expect(page.locator("figcaption")).to_contain_text([*medians, "N23 h 15 min"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 3
    assert fits(page)

    server.close()
    skip(page, 4000)
    expect(page.locator("#link")).to_have_text("Not connected")
    expect(page.locator("#alarms")).to_be_hidden()
    expect(page).not_to_have_title(re.compile("▲"))
