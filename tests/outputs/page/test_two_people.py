"""Two browsers on one stored night. Neither erases what the other did."""

import pytest
from playwright.sync_api import expect

from streamstage.store.edits import apply_edit, delete_night
from streamstage.store.record import Correct
from tests.outputs.page.browsing import ID, at_epoch, press, skip
from tests.store.made_up_nights import make_record, store, stored_record

UNRELIABLE = """
    window.deaf = window.timesOut = false;
    const realFetch = fetch;
    window.fetch = async (path, options) => {
        const answer = await realFetch(path, options);
        const isEdit = path.endsWith("/edit");
        const lost = isEdit ? timesOut : deaf && path.endsWith("/standing");
        if (isEdit) deaf = timesOut = false;
        if (lost) throw new DOMException("", "TimeoutError");
        return answer;
    };
"""


@pytest.fixture
def other(page):
    return page.context.new_page()


def test_reviewers_see_each_others_stages_and_replace_none_unseen(page, other, serve, night):
    url = f"{serve().url}#/review/{ID}"
    page.add_init_script(UNRELIABLE)
    for tab in (page, other):
        tab.goto(url)
        at_epoch(tab, 0)
    outcome, verdict = page.locator(".outcome"), page.locator(".score h2")

    def behind_its_back(epoch, stage):
        """The page hears of it only once it has tried a change of its own."""
        page.evaluate("deaf = true")
        apply_edit(night, Correct(epoch=epoch, stage=stage))

    other.keyboard.press("3")
    expect(verdict).to_have_text("Corrected to N3")
    expect(outcome).to_have_text("Epoch 0 has just been reviewed as N3.")

    page.keyboard.press("ArrowRight")
    at_epoch(page, 1)
    behind_its_back(1, "REM")
    page.keyboard.type("cc")
    expect(outcome).to_contain_text("Epoch 1 has meanwhile been reviewed as REM")
    expect(verdict).to_have_text("Corrected to REM")
    assert stored_record(night).corrections == {0: "N3", 1: "REM"}

    page.keyboard.press("1")
    at_epoch(page, 2)
    behind_its_back(1, "N2")
    page.keyboard.press("u")
    expect(outcome).to_contain_text("Epoch 1 has meanwhile been reviewed as N2")
    expect(page.get_by_role("button", name="Undo")).to_be_disabled()

    behind_its_back(1, None)
    page.keyboard.press("2")  # as the page thinks that it is stored
    expect(outcome).to_contain_text("had its review cleared")
    page.keyboard.press("2")
    at_epoch(page, 2)
    assert stored_record(night).corrections == {0: "N3", 1: "N2"}

    page.evaluate("timesOut = true")
    page.keyboard.press("r")
    expect(verdict).to_have_text("Corrected to REM")
    page.keyboard.press("Delete")
    expect(verdict).to_have_text("Not reviewed: N1")
    assert stored_record(night).corrections == {0: "N3", 1: "N2"}


def test_notes_ids_unblinding_and_deletion_reach_a_second_viewer(page, other, serve, tmp_path):
    record = make_record(["N2"] * 8, notes=[(60, "Old")], cues=[("c", 40, True)], blind=True)
    path = store(tmp_path, record)
    url = f"{serve().url}#/night/{ID}"
    for tab in (page, other):
        tab.goto(url)
        press(tab, "Edit note 1")
    other.get_by_label("Text").fill("New")
    press(other, "Save")
    expect(other.locator(".notes bdi")).to_have_text("New")
    page.get_by_label("Time", exact=True).fill("22:52:00")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("It now reads “New” at 22:51:00")
    press(page, "Save")
    expect(other.locator(".notes time")).to_have_text("22:52")
    assert [(note.text, note.onset) for note in stored_record(path).notes] == [("New", 120)]

    for tab, sleeper in ((other, "S1"), (page, "S2")):
        press(tab, "Set sleeper…")
        tab.get_by_label("Sleeper id").fill(sleeper)
    press(other, "Save")
    expect(other.locator(".heading")).to_contain_text("Sleeper S1")
    press(page, "Save")
    expect(page.locator(".outcome")).to_contain_text("meanwhile been set to S1")
    expect(page.locator(".heading")).to_contain_text("Sleeper S1")

    expect(page.locator(".blinding")).to_contain_text("This night is blind")
    press(other, "Unblind…")
    press(other, "Unblind the night")
    expect(page.locator(".blinding")).to_contain_text("Unblinded on")
    expect(page.locator(".cues b")).to_have_text("0 real, 1 sham")

    delete_night(tmp_path, ID)
    skip(page, 1500)
    expect(page.locator(".heading .problem")).to_contain_text("no night")
    expect(page.locator(".cues")).to_be_hidden()
