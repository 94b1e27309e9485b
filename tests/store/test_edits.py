import contextlib
import math
import shutil
import sqlite3
import threading
import time

import numpy as np
import pytest

from streamstage import InputError
from streamstage.messages import parse_time
from streamstage.store import edits
from streamstage.store.edits import add_note, apply_edit, checked_edit, checked_note, delete_night
from streamstage.store.folder import BedLock
from streamstage.store.reader import StoredNight
from streamstage.store.record import ChangeNote, Correct, RemoveNote, SetSleeper, Unblind
from streamstage.store.rows import Progress, Transaction
from tests.store.made_up_nights import (
    STARTED,
    downgrade,
    make_record,
    recorder_of,
    rows_of,
    store,
    stored_record,
)

STAGES = ["W", "N1", "gap", "N3"]
NIGHT = make_record(
    STAGES,
    notes=[(10, "Lights off"), (100, "Coughed")],
    gates=[("deep", 30, "open"), ("deep", 60, "sham"), ("deep", 90, "closed")],
    cues=[("click", 40.5, False), ("click", 70.5, True)],
    blind=True,
)
SAMPLES = np.arange(120 * 256.0)
UNBLIND = Unblind(time="2026-12-20T08:00:00.000Z", by="a test")


def texts(record):
    return [(note.id, note.text) for note in record.notes]


def running():
    return Progress(heard=time.time(), written=time.time())


@pytest.fixture
def recorder(tmp_path):
    recorder = recorder_of(tmp_path / "nights", NIGHT.info)
    recorder.add(rows_of(NIGHT, SAMPLES))
    recorder.flush(running())
    yield recorder
    recorder.close()


def test_corrections_lie_beside_the_models_stages_and_can_be_taken_back(tmp_path):
    path = store(tmp_path, NIGHT)
    for epoch, stage in [(0, "N2"), (1, "N1"), (3, "REM"), (0, "N1"), (3, None)]:
        apply_edit(path, Correct(epoch=epoch, stage=stage))
    record = stored_record(path)
    assert (record.corrections, record.stages) == ({0: "N1", 1: "N1"}, NIGHT.stages)


def test_a_changed_or_removed_note_stays_in_the_journal_and_its_id_is_not_reused(tmp_path):
    path = store(tmp_path, NIGHT)
    apply_edit(path, RemoveNote(id=2))
    assert add_note(path, " Woke\n up ", 50).id == 3
    apply_edit(path, ChangeNote(id=3, onset=5))
    apply_edit(path, ChangeNote(id=1, text="Lights on"))
    with StoredNight(path) as night:
        record = night.record()
        assert night.journal().notes[:2] == tuple(NIGHT.notes)
    assert texts(record) == [(3, "Woke up"), (1, "Lights on")]
    assert [parse_time(note.time) - STARTED for note in record.notes] == [5, 10]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (Correct(epoch=4, stage="W"), "no epoch 4"),
        (Correct(epoch=-1, stage="W"), "no epoch -1"),
        (Correct(epoch=0, stage="DEEP"), "W, N1, N2, N3, REM"),
        (RemoveNote(id=3), "no note 3"),
        (ChangeNote(id=1), "Nothing would change"),
        (ChangeNote(id=1, text=" "), "plain text"),
        (ChangeNote(id=1, onset=-1), "outside the night"),
        (ChangeNote(id=1, onset=math.nan), "outside the night"),
        (ChangeNote(id=1, onset=86_400), "outside the night"),
        (SetSleeper(sleeper="x" * 65), "plain text"),
        (SetSleeper(sleeper="a\x1b[2J"), "plain text"),
    ],
)
def test_an_edit_against_the_rules_is_refused(edit, message):
    with pytest.raises(InputError, match=message):
        checked_edit(NIGHT, edit)


def test_a_night_holds_only_so_many_notes(monkeypatch):
    monkeypatch.setattr(edits, "MAX_NOTES", 2)
    with pytest.raises(InputError, match="the most it can hold"):
        checked_note(NIGHT, "One more", 0)


def test_a_night_cannot_be_unblinded_before_it_is_blind():
    with pytest.raises(InputError, match="not blind"):
        checked_edit(make_record(STAGES), UNBLIND)


def test_a_blind_night_is_shown_alike_whatever_was_sham_until_it_is_unblinded(tmp_path):
    path = store(tmp_path, NIGHT)
    shown = stored_record(path).shown()
    assert shown.blind
    assert [(g.open, g.sham, g.onset) for g in shown.gates] == [(1, 0, 30), (0, 0, 90)]
    assert [cue.sham for cue in shown.cues] == [False, False]
    apply_edit(path, UNBLIND)
    shown = stored_record(path).shown()
    assert (shown.blind, shown.unblindings) == (False, [UNBLIND])
    assert [(m.sham, m.blind) for m in shown.cues] == [(False, False), (True, False)]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_reading_leaves_an_old_night_as_it_is_and_an_edit_upgrades_it_whole(tmp_path, version):
    old = make_record(STAGES, notes=[(10, "Lights off")], gates=[("deep", 30, "open")])
    path = downgrade(store(tmp_path, old, SAMPLES), version)
    content = path.read_bytes()

    def read():
        with StoredNight(path) as night:
            record = night.record()
            assert (record.stages, record.notes, record.gates) == (old.stages, old.notes, old.gates)
            assert night.hypnogram() == ["W", "N1", None, "N3"]
            assert [row.detached for row in night.sample_rows()] == [0]
            np.testing.assert_array_equal(night.samples(0, 120).samples[:, 0], SAMPLES)
            return night.version, record.sleeper

    assert read() == (version, None)
    with pytest.raises(InputError):
        apply_edit(path, RemoveNote(id=9))
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)
    apply_edit(path, SetSleeper(sleeper="S 01"))
    assert read() == (4, "S 01")


def test_a_night_that_an_older_daemon_records_is_not_upgraded_under_it(recorder):
    recorder.close()
    lock = BedLock(recorder.path.parent, "bed1")
    lock.acquire()
    with pytest.raises(InputError, match="older streamstage"):
        apply_edit(downgrade(recorder.path, 1), SetSleeper(sleeper="S1"))
    lock.release()


def test_a_recorder_notices_the_edits_of_others_at_its_next_flush(recorder):
    apply_edit(recorder.path, SetSleeper(sleeper="S1"))
    apply_edit(recorder.path, UNBLIND)
    add_note(recorder.path, "From outside", 110)
    assert recorder.add_note(checked_note(recorder.so_far.record(4), "From inside", 115)).id == 4
    recorder.flush(running())
    record = recorder.so_far.record()
    assert (record.sleeper, record.blind, record.cues) == ("S1", False, NIGHT.cues)
    assert texts(record)[2:] == [(3, "From outside"), (4, "From inside")]
    assert record.notes == stored_record(recorder.path).notes


def test_two_notes_that_took_one_id_are_both_kept_and_edits_follow_theirs(recorder):
    mine = recorder.add_note(checked_note(NIGHT, "Mine", 111))
    recorder.add(Transaction(edits=[ChangeNote(id=mine.id, text="Mine, changed")]))
    assert add_note(recorder.path, "Theirs", 110).id == mine.id
    recorder.flush(running())
    for record in (recorder.so_far.record(), stored_record(recorder.path)):
        assert texts(record)[2:] == [(3, "Theirs"), (4, "Mine, changed")]


def test_no_note_is_lost_and_recording_never_fails_while_two_write(recorder):
    def write():
        for number in range(20):
            add_note(recorder.path, f"Theirs {number}", 0)

    thread = threading.Thread(target=write)
    thread.start()
    for number in range(20):
        recorder.add_note(checked_note(NIGHT, f"Mine {number}", 0))
        recorder.flush(running())
        assert recorder.error is None
    thread.join()
    assert len({note.text for note in stored_record(recorder.path).notes}) == 42


def test_cues_and_edits_wait_for_a_failed_disk_and_are_written_once(tmp_path):
    (tmp_path / "disk").touch()
    recorder = recorder_of(tmp_path / "disk" / "nights", NIGHT.info)
    recorder.add(rows_of(NIGHT))
    recorder.add(Transaction(edits=[RemoveNote(id=1), UNBLIND]))
    for _ in range(2):
        recorder.flush(running(), retry=True)
    assert recorder.error
    waiting = recorder.so_far.record()
    (tmp_path / "disk").unlink()
    recorder.flush(running(), retry=True)
    recorder.close()
    for record in (waiting, recorder.so_far.record(), stored_record(recorder.path)):
        assert (texts(record), record.unblindings) == ([(2, "Coughed")], [UNBLIND])
        assert record.cues == NIGHT.cues
    assert recorder.so_far.cues[-1] == NIGHT.cues[-1]


@pytest.mark.parametrize("state", ["open", "closed", "continued"])
def test_cues_and_edits_are_written_again_with_a_running_night_that_was_removed(recorder, state):
    apply_edit(recorder.path, Correct(epoch=1, stage="W"))
    recorder.add(Transaction(edits=[RemoveNote(id=1), SetSleeper(sleeper="S1")]))
    recorder.flush(running())
    if state != "open":
        recorder.close()
    if state == "continued":
        recorder = recorder_of(recorder.path.parent, NIGHT.info, stored_record(recorder.path))
    shutil.rmtree(recorder.path.parent)
    recorder.flush(running())
    recorder.close()
    record = stored_record(recorder.path)
    assert (texts(record), record.sleeper) == ([(2, "Coughed")], "S1")
    assert (record.corrections, record.cues) == ({1: "W"}, NIGHT.cues)


def test_a_night_that_is_over_and_still_on_show_follows_edits_and_stays_deleted(recorder):
    recorder.flush(Progress(ended=True))
    recorder.close()
    apply_edit(recorder.path, RemoveNote(id=1))
    recorder.refresh(), recorder.refresh()
    assert texts(recorder.so_far.record()) == [(2, "Coughed")]
    delete_night(recorder.path.parent, NIGHT.info.id)
    recorder.flush(Progress(ended=True), retry=True)
    assert (list(recorder.path.parent.iterdir()), recorder.error) == ([], None)


@pytest.mark.parametrize("live", [True, False])
def test_a_night_is_deleted_only_once_no_daemon_records_it(recorder, live):
    folder = recorder.path.parent
    recorder.flush(Progress(written=time.time(), live=live))
    lock = BedLock(folder, "bed1")
    if live:
        lock.acquire()
    with pytest.raises(InputError, match="being recorded"):
        delete_night(folder, NIGHT.info.id)
    recorder.close()
    lock.release()
    delete_night(folder, NIGHT.info.id)
    assert not list(folder.glob("*.sqlite*"))


def test_only_a_night_of_the_folder_can_be_deleted_and_it_may_be_damaged(tmp_path):
    outside = store(tmp_path, NIGHT)
    (tmp_path / "nights").mkdir()
    (damaged := tmp_path / "nights" / "2020-01-01T2200-bed2.sqlite").write_text("rubble" * 100)
    for name in (f"../{outside.stem}", str(outside), "latest"):
        with pytest.raises(InputError, match="There is no night"):
            delete_night(damaged.parent, name)
    delete_night(damaged.parent, damaged.stem)
    assert (outside.exists(), damaged.exists()) == (True, False)


def test_an_edit_that_cannot_be_written_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(edits, "_WAIT_SECONDS", 0)
    path = store(tmp_path, NIGHT)
    with contextlib.closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(InputError, match="cannot be changed: database is locked"):
            add_note(path, "Late", 0)
