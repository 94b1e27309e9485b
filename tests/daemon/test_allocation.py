"""Which nights of a study are shams."""

import json
import time
from datetime import datetime

import pytest

import streamstage
from streamstage.daemon.sham_nights import FILE, ShamNights
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.loop.sham_nights import CuedNight, count_night, is_sham_night
from tests.commands import invoke, rows_of
from tests.daemon.keeping import Kept
from tests.daemon.test_stimulation import ANY
from tests.signals import eeg_like

STUDY = {"name": "c", "gate": "any", "on": "interval", "sham": 0.5, "sham_by": "nights"}


def sleep(nights, sleeper, day, **keys):
    """Whether that night is a sham."""
    started = datetime(2026, 1, day, 23).timestamp()
    turn, new = count_night(nights.nights, "c", f"bed of {sleeper}", started, sleeper)
    assert not new or nights.add(new)
    return is_sham_night(CueSettings(**STUDY | keys), turn)


def bed_of(folder, sleeper, clock=None, **keys):
    cues = [CueSettings(**STUDY | keys)]
    return Kept(folder, gates=[GateSettings(**ANY)], cues=cues, sleeper=sleeper, clock=clock)


def plan(folder, *options, keys="sham = 0.5"):
    config = folder / "study.toml"
    config.write_text(
        'data_dir = "."\n[[gate]]\nname = "any"\nstages = ["W"]\n'
        f'[[cue]]\nname = "c"\ngate = "any"\nsham_by = "nights"\nblind = true\n{keys}'
    )
    return invoke("allocation", "--config", config, *options)


@pytest.mark.parametrize(("share", "shams"), [(0.5, 10), (0.25, 5), (0.4, 8)])
def test_each_night_of_a_study_holds_its_share_of_shams_whatever_the_seed(tmp_path, share, shams):
    firsts = set()
    for seed in range(5):
        nights = ShamNights(tmp_path)
        table = [
            [sleep(nights, f"S{n}", day, sham=share, seed=seed) for day in range(1, 21)]
            for n in range(20)
        ]
        assert {sum(row) for row in table} == {shams}
        assert {sum(column) for column in zip(*table, strict=True)} == {shams}
        firsts.add(tuple(row[0] for row in table))
    assert len(firsts) == 5


def test_a_sleeper_who_began_under_the_release_keeps_their_order(tmp_path):
    """The orders are those that the release drew."""
    released = {"S01": "srrssr", "S02": "srsrsr", "S03": "srsrsr"}
    first = {"cue": "c", "bed": "bed1", "evening": "2025-12-01", "started": 0}
    (tmp_path / FILE).write_text(
        "".join(f"\n{json.dumps(first | {'sleeper': x})}" for x in released)
    )
    for day in range(1, 6):
        nights = ShamNights(tmp_path)
        sleep(nights, f"new {day}", day)
        for sleeper, order in released.items():
            assert sleep(nights, sleeper, day) == (order[day] == "s")
        nights.save()


def test_two_sleepers_who_begin_at_once_or_under_two_daemons_get_two_places(tmp_path, monkeypatch):
    with bed_of(tmp_path, "ada") as bed:
        add, rival = bed.sham_nights.add, CuedNight("c", "bed2", "2026-01-01", "bo", 0, 0)
        monkeypatch.setattr(bed.sham_nights, "add", lambda night: add(rival) and add(night))
        bed.feed(eeg_like(42), chunk=100)
    assert {one.sleeper: one.place for one in bed.sham_nights.nights} == {"bo": 0, "ada": 1}
    assert {cue.sham for cue in bed.of("cue")} == {not sleep(bed.sham_nights, "bo", 1)}
    other = ShamNights(tmp_path)
    bed.sham_nights.save()
    other.save()
    sleep(other, "cy", 2)
    assert other.nights[-1].place == 2


@pytest.mark.parametrize(("sleeper", "shams"), [("ada", {True}), ("bo", {False}), ("Ada", set())])
def test_the_users_own_order_holds_and_who_is_not_in_it_gets_no_cue(tmp_path, sleeper, shams):
    order = {"ada": ("sham", "real"), "bo": ("real", "sham")}
    with bed_of(tmp_path, sleeper, sham=0, sham_order=order) as bed:
        bed.feed(eeg_like(36), chunk=100)
        bed.tick()
    assert {cue.sham for cue in bed.of("cue")} == shams
    assert ('no sleeper "Ada"' in bed.nights.troubles.get("cues_stopped", "")) == (not shams)
    assert "ada" not in str(streamstage.open_night("latest", tmp_path).protocols)


def test_the_plan_is_what_sleepers_get_and_unblinds_their_nights_past_and_to_come(tmp_path):
    def night(sleeper, clock):
        with bed_of(tmp_path, sleeper, clock, blind=True) as bed:
            bed.feed(eeg_like(31), chunk=100)
            bed.end()
        bed.sham_nights.save()
        return bed.of("cue")[0]

    def is_blind(cue):
        return streamstage.open_night(cue.night, tmp_path).blind

    first = night("=ada", time.time())
    assert is_blind(first)
    rows = rows_of(plan(tmp_path, "--yes", "--upcoming", 1).stdout)
    second = night("bo", time.time() + 60)
    assert [(row["sleeper"], row["night"]) for row in rows[::2]] == [("'=ada", "1"), ("", "1")]
    assert [row["condition"] == "sham" for row in rows[::2]] == [first.sham, second.sham]
    assert not is_blind(first) and not is_blind(second)


def test_the_plan_prints_the_users_own_order_repeated(tmp_path):
    printed = plan(tmp_path, "--yes", "--nights", 3, keys='sham_order.S1 = ["sham", "real"]').stdout
    assert [row["condition"] for row in rows_of(printed)] == ["sham", "real", "sham"]
