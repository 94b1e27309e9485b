"""Nothing of one sleeper reaches the next, and no order replaces what its author has not seen."""

import time

import numpy as np
import pytest
from msgspec.structs import replace

from streamstage.daemon.bed import leftovers
from streamstage.store.beliefs import NO_BELIEF, Belief, Outdated, SeenNote
from streamstage.store.edits import apply_edit
from streamstage.store.reader import list_nights, open_night
from streamstage.store.record import ChangeNote, Correct, RemoveNote, SetSleeper
from tests.daemon.keeping import Kept
from tests.daemon.test_ward import Site
from tests.processes import wait_for
from tests.signals import eeg_like
from tests.wire import ask


def sleepers(folder):
    found = []
    for summary in list_nights(folder):
        with open_night(folder, summary.id) as night:
            found.append(night.record().sleeper)
    return found


@pytest.mark.parametrize(("named", "expected"), [(True, ["S1", None]), (False, [None, "S1"])])
def test_after_a_long_silence_an_id_goes_to_the_night_that_it_names_or_else_to_the_next(
    tmp_path, named, expected
):
    with Kept(tmp_path) as bed:
        bed.feed(eeg_like(31))
        night = bed.nights.current
        night.heard = time.time() - 1801
        bed.tick()
        assert night.over
        bed.nights.set_sleeper("S1", Belief(night=night.info.id) if named else NO_BELIEF).result()
        bed.feed(eeg_like(31))
    assert sleepers(tmp_path) == expected


@pytest.mark.parametrize("second", ["S1", "S2"])
def test_a_restart_under_another_id_says_whose_night_goes_on(tmp_path, caplog, second):
    with Kept(tmp_path, sleeper="S1") as bed:
        bed.feed(eeg_like(31))
    with Kept(tmp_path, sleeper=second) as bed:
        assert ('that of "S1", not of "S2"' in caplog.text) == (second == "S2")
        bed.end()
        bed.feed(eeg_like(31))
    assert sleepers(tmp_path) == ["S1", second]


@pytest.mark.parametrize("over", [False, True])
@pytest.mark.parametrize(
    ("theirs", "ours", "was"),
    [
        (Correct(epoch=0, stage="N3"), Correct(epoch=0, stage="W"), None),
        (SetSleeper(sleeper="S1"), SetSleeper(sleeper="S2"), None),
        (ChangeNote(id=1, text="Theirs"), ChangeNote(id=1, onset=5.0), "note"),
        (ChangeNote(id=1, onset=7.0), RemoveNote(id=1), "note"),
        (RemoveNote(id=1), ChangeNote(id=1, text="Ours"), "note"),
    ],
)
def test_an_edit_is_refused_the_moment_another_program_has_changed_the_same_thing(
    tmp_path, theirs, ours, was, over
):
    with Kept(tmp_path, preview=0) as bed:
        bed.feed(eeg_like(31))
        note, recorder = bed.add_note("Cough"), bed.nights.current.recorder
        belief = Belief(was=was and SeenNote(note.text, note.onset))
        if over:
            bed.end()
        apply_edit(recorder.path, theirs, belief)
        with pytest.raises(Outdated, match="meanwhile"):
            bed.nights.edit(ours, belief).result()
        with pytest.raises(Outdated, match="meanwhile"):
            apply_edit(recorder.path, ours, belief)
    with open_night(tmp_path, "latest") as night:
        (stored,) = (logged.edit for logged in night.journal().edits)
    assert (replace(stored, time=None) if isinstance(stored, ChangeNote) else stored) == theirs


@pytest.mark.parametrize("stops", [False, True], ids=["paused", "stopped"])
@pytest.mark.parametrize(
    ("after", "kept"),
    [
        ("a moment", False),
        ("a minute on the table", False),
        ("a stage", True),
        ("a note", True),
        ("minutes without a stage", True),
        ("a later start", True),
    ],
)
def test_only_what_is_left_empty_by_end_night_is_not_kept(
    tmp_path, monkeypatch, after, kept, stops
):
    monkeypatch.setattr(leftovers, "AT_ONCE", 0 if after == "a later start" else 600)
    signals = {
        "a minute on the table": np.zeros(6500),
        "minutes without a stage": np.zeros(12_500),
        "a stage": eeg_like(31),
    }
    with Kept(tmp_path, preview=0) as bed:
        bed.feed(eeg_like(20))
        bed.staging.dismiss()
        bed.nights.leftovers.expect()
        bed.feed(signals.get(after, eeg_like(5)))
        bed.nights.set_sleeper("next", NO_BELIEF).result()
        if after == "a note":
            bed.add_note("Lights off")
        if not stops:
            bed.staging.dismiss("its bed was paused")
    assert sleepers(tmp_path) == [None, "next"][: 1 + kept]
    assert bed.nights.next_sleeper == (None if kept else "next")


def test_after_end_night_a_silent_bed_alarms_late_orders_fail_and_no_empty_night_stays(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(leftovers, "AT_ONCE", 600)
    site = Site(tmp_path)
    band = site.band("a")
    with site.running(site.bed("a") + "[alert]\nafter = 0.1"):
        site.sleep("a", band, 0, 20)
        night = site.status("a").night
        naming = {"query": "sleeper", "sleeper": "S1", "night": night, "was": None}
        assert ask(site.query, naming)["status"]["sleeper"] == "S1"
        assert "set to S1" in ask(site.query, naming | {"sleeper": "S2"})["error"]

        site.daemon.beds["a"].end_night(Belief(night=night))
        wait_for(lambda: site.status("a").alerts == ("signal_lost",))
        assert site.status("a").night is None
        site.sleep("a", band, 20, 40)
        for query in (
            {"query": "note", "text": "Late"},
            {"query": "sleeper", "sleeper": "S1"},
            {"query": "pause"},
            {"query": "unblind", "by": "ada"},
        ):
            assert "already ended" in ask(site.query, query | {"night": night})["error"]
            assert "just begun" in ask(site.query, query | {"night": None})["error"]
        with pytest.raises(Outdated):
            site.daemon.beds["a"].end_night(Belief(night=night))
        assert (site.status("a").sleeper, site.status("a").paused) == (None, False)
        site.tell("bed", "pause")
    assert sleepers(tmp_path) == ["S1"]
