import contextlib
import gc
import shutil
import sqlite3
import stat
import time
from datetime import datetime

import numpy as np
import pytest

from streamstage import InputError, Stager
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.store import recorder
from streamstage.store.edits import add_note, apply_edit
from streamstage.store.reader import list_nights, open_night
from streamstage.store.record import SetSleeper
from tests.daemon.keeping import Kept, stored_channels, verdicts
from tests.signals import eeg_like

SAMPLES = eeg_like(300)


def stored_samples(folder, name="latest"):
    return stored_channels(folder, name).squeeze(axis=1)


def sql(path, query):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(query).fetchall()


def first_night(folder, **settings):
    with Kept(folder, **settings) as bed:
        bed.feed(SAMPLES[:10_000])
    return next(folder.glob("*.sqlite"))


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0)


def test_a_night_is_a_private_versioned_wal_file_with_every_sample_and_gap(tmp_path):
    folder = tmp_path / "nights"
    with Kept(folder) as bed:
        bed.feed(SAMPLES[:4000], chunk=12)
        bed.feed(SAMPLES[4000:9000], missing=700)
        assert {stat.S_IMODE(p.stat().st_mode) for p in folder.iterdir()} == {0o600}
    (path,) = folder.glob("*.sqlite*")
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert sql(path, "PRAGMA journal_mode") + sql(path, "PRAGMA user_version") == [("wal",), (4,)]
    assert sql(path, "SELECT * FROM gaps") == [(4000, 700)]
    expected = np.insert(SAMPLES[:9000], 4000, np.full(700, np.nan))
    np.testing.assert_array_equal(stored_samples(folder), expected)


def test_a_stage_and_its_samples_are_on_disk_before_it_is_published(tmp_path):
    on_disk = []

    def look(message):
        if message.kind == "stage":
            with open_night(tmp_path, "latest") as night:
                on_disk.append(message in night.record().stages)
                on_disk.append(night.length >= 3000 * (message.epoch + 1))

    with Kept(tmp_path) as bed:
        bed.on_publish = look
        bed.feed(SAMPLES[:9000], chunk=7)
    assert on_disk == [True] * 6


def test_a_restart_continues_the_night_with_the_models_memory(tmp_path):
    gates = [GateSettings(name="deep", stages=("N3",))]
    with Kept(tmp_path, gates=gates) as before:
        before.feed(SAMPLES[:10_000])
    with Kept(tmp_path, gates=gates, clock=before.clock) as after:
        after.feed(SAMPLES[10_000:], missing=8000)
    whole = Stager(100).push(np.insert(SAMPLES, 10_000, np.full(8000, np.nan)))
    assert verdicts(before.of("stage") + after.of("stage")) == verdicts(whole)
    assert len({message.night for message in before.messages + after.messages}) == 1
    for kind in ("stage", "preview", "gate"):
        numbers = [message.seq for message in before.of(kind) + after.of(kind)]
        assert numbers == list(range(len(numbers)))


@pytest.mark.parametrize(
    ("settings", "missing"),
    [
        ({"new_night": True}, 0),
        ({"live": False}, 0),
        ({"rate": 128}, 0),
        ({"label": "C3"}, 0),
        ({}, 180_001),
    ],
)
def test_a_new_night_begins_and_the_old_one_stays(tmp_path, settings, missing):
    old = first_night(tmp_path)
    with Kept(tmp_path, **settings) as bed:
        bed.feed(SAMPLES[:4000], missing=missing)
    assert [(m.epoch, m.quality) for m in bed.of("stage")] == [(0, "good")]
    assert sorted(night.epochs for night in list_nights(tmp_path)) == [1, 3]
    np.testing.assert_array_equal(stored_samples(tmp_path, old.stem), SAMPLES[:10_000])


def test_a_night_that_was_silent_for_over_30_minutes_is_not_continued(tmp_path):
    heard = time.time() - 1801
    sql(
        first_night(tmp_path), f"UPDATE night SET progress = json_set(progress, '$.heard', {heard})"
    )
    with Kept(tmp_path) as bed:
        assert bed.nights.current is None


def test_a_files_night_is_never_continued(tmp_path):
    first_night(tmp_path, live=False)
    with Kept(tmp_path) as bed:
        assert bed.nights.current is None


@pytest.mark.parametrize(("hour", "hours"), [(23, 13), (3, 33)])
def test_an_endless_stream_rolls_over_at_noon_once_it_is_12_hours_old(tmp_path, hour, hours):
    start = datetime(2027, 1, 10, hour).timestamp()
    with Kept(tmp_path, clock=start, preview=0) as bed:
        bed.feed(SAMPLES[:100])
        for _ in range(2 * hours):
            bed.feed(SAMPLES[:9000], missing=171_000)
    old, new = list_nights(tmp_path)
    assert (old.epochs, old.ended, new.ended) == (120 * hours, True, False)
    assert new.started == pytest.approx(start + 3600 * hours)
    np.testing.assert_array_equal(stored_samples(tmp_path, new.id), SAMPLES[8900:9000])


@pytest.mark.parametrize("start", [0, 30_000])
def test_a_damaged_night_is_set_aside_unchanged(tmp_path, start):
    path = first_night(tmp_path)
    content = bytearray(path.read_bytes())
    content[start : start + 20_000] = b"\xff" * 20_000
    path.write_bytes(content)
    with Kept(tmp_path) as bed:
        bed.feed(SAMPLES[:3000])
    assert path.with_suffix(".sqlite.damaged").read_bytes() == content
    assert [(n.epochs, n.id != path.stem) for n in list_nights(tmp_path)] == [(1, True)]


def test_a_night_of_a_later_format_is_left_alone(tmp_path):
    path = first_night(tmp_path)
    sql(path, "PRAGMA user_version = 99")
    content = path.read_bytes()
    with Kept(tmp_path) as bed:
        bed.feed(SAMPLES[:3000])
    assert path.read_bytes() == content
    assert "Upgrade streamstage" in list_nights(tmp_path)[0].error


def test_staging_goes_on_without_a_folder_and_recording_catches_up(tmp_path, eager):
    (tmp_path / "disk").touch()
    folder = tmp_path / "disk" / "nights"
    with Kept(folder) as bed:
        assert "cannot be written" in bed.error
        bed.feed(SAMPLES[:6000], chunk=500)
        bed.add_note("Lights off")
        bed.end()
        bed.feed(SAMPLES[:3000])
        assert len(bed.of("stage")) == 3
        assert "cannot be written" in bed.error
        (tmp_path / "disk").unlink()
        bed.tick()
        assert bed.error is None
    old, new = list_nights(folder)
    assert (old.epochs, old.ended, new.epochs) == (2, True, 1)
    np.testing.assert_array_equal(stored_samples(folder, old.id), SAMPLES[:6000])
    assert sql(old.path, "SELECT text FROM notes") == [("Lights off",)]


def test_a_long_disk_failure_costs_the_oldest_samples_and_no_stage(tmp_path, eager, monkeypatch):
    monkeypatch.setattr("streamstage.daemon.bed.storage.BACKLOG_BYTES", 30_000)
    (tmp_path / "disk").touch()
    folder = tmp_path / "disk" / "nights"
    with Kept(folder) as bed:
        bed.feed(SAMPLES, chunk=1000)
        (tmp_path / "disk").unlink()
    assert list_nights(folder)[0].epochs == 10
    expected = np.append(np.full(27_000, np.nan), SAMPLES[27_000:])
    np.testing.assert_array_equal(stored_samples(folder), expected)


def test_a_night_deleted_while_it_runs_is_written_again(tmp_path):
    folder = tmp_path / "nights"
    with Kept(folder) as bed:
        bed.feed(SAMPLES[:10_000])
        shutil.rmtree(folder)
        bed.feed(SAMPLES[10_000:])
        assert bed.error is None
    np.testing.assert_array_equal(stored_samples(folder), SAMPLES)


def test_a_night_damaged_while_it_runs_is_set_aside_and_its_stages_are_kept(tmp_path, eager):
    with Kept(tmp_path) as bed:
        bed.feed(SAMPLES[:10_000])
        current = bed.nights.current.recorder
        bed.writer.ask(current.close).result()
        current.path.write_bytes(b"rubble" * 1000)
        bed.feed(SAMPLES[10_000:], chunk=5000)
        assert bed.error is None
    assert current.path.with_suffix(".sqlite.damaged").read_bytes() == b"rubble" * 1000
    with open_night(tmp_path, "latest") as night:
        assert night.record().stages == bed.of("stage")


@pytest.mark.parametrize("text", ["", " ", "x" * 501, "a\0b", "\ud800"])
def test_a_note_that_is_not_plain_text_is_refused(tmp_path, text):
    with Kept(tmp_path) as bed:
        bed.feed(SAMPLES[:100])
        with pytest.raises(InputError, match="plain text"):
            bed.add_note(text)


def test_a_night_that_is_over_leaves_nothing_for_the_garbage_collector(tmp_path):
    """Its passes become so rare that a ward would grow for weeks."""
    gates = [GateSettings(name="deep", stages=("N3",))]
    with Kept(tmp_path, gates=gates, cues=[CueSettings(name="c", gate="deep")]) as bed:
        gc.disable()
        try:
            for _ in range(2):
                gc.collect()
                bed.feed(eeg_like(40))
                bed.nights.examine()
                bed.staging.dismiss()
                bed.settle()
            assert gc.collect() == 0
        finally:
            gc.enable()


def test_a_silent_night_shows_the_edits_that_others_make(tmp_path):
    with Kept(tmp_path) as kept:
        kept.feed(eeg_like(31))
        kept.tick()
        recorder = kept.nights.current.recorder
        apply_edit(recorder.path, SetSleeper(sleeper="S07"))
        add_note(recorder.path, "Took it off", 20.0)
        kept.tick()
        assert recorder.so_far.record().sleeper == "S07"
        assert [note.text for note in recorder.so_far.record().notes] == ["Took it off"]
