"""The latest release is killed in the night, and today's daemon takes over its ward."""

import contextlib
import json
import re
import sqlite3
import time
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from pythonosc.udp_client import SimpleUDPClient

import streamstage
from tests.commands import invoke
from tests.processes import started, wait_for
from tests.pulse import pulse_server
from tests.released.live import of_kind, until
from tests.released.release import PROGRAMS, assert_kept
from tests.released.ward import STEP, Ward, visit

KILLED_AT, BACK_AT, EPOCHS = 4, 5, 9
KINDS = {"stage", "preview", "gate", "cue", "status"}
BEDS = ("cued", "visited", "paused", "early", "phone")


def sleep(ward, bed, messages, start, end):
    """Send epochs as a fast replay does, and return what is published until the last is staged."""
    headband, seen = getattr(ward, bed), []
    wait_for(headband.is_heard)
    for epoch in range(start, end):
        for second in range(30):
            headband.send(epoch + second / 30, epoch + (second + 1) / 30)
            time.sleep(0.01)
        if epoch > start:  # a stream's first seconds may be held back
            seen += until(messages, kind="stage", bed=bed, epoch=epoch)
    return seen


def phone_in(ward):
    """Send OSC until that bed has a night on disk."""
    noise = np.random.default_rng(0)
    with SimpleUDPClient("127.0.0.1", ward.osc) as app:

        def has_night():
            for sample in noise.normal(800, 20, (8, 4)).tolist():
                app.send_message("/muse/eeg", sample)
            return list(ward.data.glob("*phone.sqlite"))

        wait_for(has_night)


def cues_on_disk(ward):
    (path,) = ward.data.glob("*cued.sqlite")
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as night:
        return night.execute("SELECT count(*) FROM cues").fetchone()[0]


def run_released(latest, ward):
    latest.commands({"earlier": ["cued_before", ward.data, "nightly", "cued", "S07"]})
    with latest.started("run", "--config", ward.config), ward.listening() as messages:
        published = until(messages, kind="status")
        published += sleep(ward, "visited", messages, 0, 2)
        published += sleep(ward, "cued", messages, 0, KILLED_AT)
        wait_for(lambda: ward.status("cued")["wake"]["state"] == "ringing")
        answers = visit(ward, alarm="early")
        ward.ask("sleeper", bed="visited", sleeper="S09")
        phone_in(ward)
        published += until(messages, kind="status", bed="phone", state="streaming")
        for _ in range(2):  # the files beside the nights are written once a second
            published += until(messages, kind="status", bed="cued", state="lost")
        wait_for(lambda: cues_on_disk(ward) == len(of_kind("cue", published)))
        statuses = {bed: ward.status(bed) for bed in BEDS}
    for headband in (ward.cued, ward.visited):
        wait_for(lambda one=headband: one.send(KILLED_AT, KILLED_AT + 0.01) or not one.is_heard())
    return SimpleNamespace(published=published, answers=answers, statuses=statuses)


def run_todays(latest, ward):
    with (
        started("run", "--config", ward.config) as daemon,
        ward.listening() as messages,
        latest.program(PROGRAMS / "subscriber.py", ward.publish, "cues") as subscriber,
    ):
        published = until(messages, kind="status", bed="phone")
        yielded = until(map(json.loads, subscriber.stdout), kind="status")
        statuses = {bed: ward.status(bed) for bed in BEDS}
        published += sleep(ward, "visited", messages, BACK_AT, BACK_AT + 1)
        ward.visited.send(BACK_AT + 1, BACK_AT + 2)
        published += until(messages, kind="stage", bed="visited", epoch=1)
        sleeper = streamstage.open_night(published[-1]["night"], ward.data).sleeper
        published += sleep(ward, "cued", messages, BACK_AT, EPOCHS)
        orders = {
            "note": ["note", "By the released command", "--bed", "cued"],
            "sleeper": ["bed", "sleeper", "S10", "--bed", "early"],
            "resume": ["bed", "resume", "--bed", "paused"],
            "pause": ["bed", "pause", "--bed", "paused"],
            "alarm": ["alarm", "snooze", "--bed", "cued"],
            "reload": ["reload"],
        }
        orders = {name: [*line, "--query", ward.query] for name, line in orders.items()}
        printed = latest.commands(orders)
        onset = streamstage.note("From Python", bed="cued", time=time.time(), query=ward.query)
        answers = visit(ward, alarm="cued")
        daemon.terminate()
        published += until(messages, kind="status", stopped=True)
        yielded += until(map(json.loads, subscriber.stdout), kind="status", stopped=True)
        assert daemon.wait(60) == 0
    return SimpleNamespace(
        published=published,
        answers=answers,
        statuses=statuses,
        yielded=yielded,
        printed=printed,
        sleeper=sleeper,
        onset=onset,
    )


@pytest.fixture(scope="module")
def upgrade(latest, offered_last, tmp_path_factory):
    """What each daemon published and answered. Both stage with the released bundle."""
    ward = Ward(tmp_path_factory.mktemp("upgrade"), latest.default_bundle, offered_last["alerts"])
    with pulse_server("bedside"):
        before = run_released(latest, ward)
        after = run_todays(latest, ward)
    return SimpleNamespace(ward=ward, before=before, after=after)


def of_bed(kind, messages):
    return [message for message in of_kind(kind, messages) if message["bed"] == "cued"]


def cues(upgrade, name):
    """Those before the kill, and those after."""
    runs = (upgrade.before, upgrade.after)
    return [[one for one in of_kind("cue", run.published) if one["name"] == name] for run in runs]


def test_every_key_that_the_first_release_lacked_is_in_the_file(upgrade, offered, offered_last):
    settings = tomllib.loads(upgrade.ward.config.read_text())
    tables = settings | {"top": [settings], "alert": [settings["alert"]]}
    for name, keys in offered_last["keys"].items():
        assert set(keys) <= set(offered["keys"].get(name, ())).union(*tables[name])


def test_the_night_goes_on_and_keeps_what_the_release_had_stored(upgrade):
    before, after = (of_bed("stage", run.published) for run in (upgrade.before, upgrade.after))
    (night,) = {one["night"] for one in before + after}
    assert [one["seq"] for one in before + after] == list(range(EPOCHS))
    report = json.loads(invoke("report", night, "--json", "--data-dir", upgrade.ward.data).stdout)
    assert report["night"]["sleeper"] == "S07"
    assert [one["probabilities"] for one in report["epochs"]] == [
        one["probabilities"] for one in before + after
    ]
    fields, fired = ("name", "onset", "sham", "volume"), of_kind("cue", upgrade.before.published)
    kept = [{field: one[field] for field in fields} for one in fired]
    assert_kept(kept, report["cues"][: len(kept)])


@pytest.mark.parametrize("kind", ["cue", "gate", "preview"])
def test_no_seq_of_the_released_daemon_is_used_again(upgrade, kind):
    before, after = (of_bed(kind, run.published) for run in (upgrade.before, upgrade.after))
    assert after[0]["seq"] > before[-1]["seq"] > 0


def test_a_cue_that_had_reached_its_most_stays_silent(upgrade):
    assert [len(run) for run in cues(upgrade, "spent")] == [2, 0]


def test_the_volume_goes_on_from_where_it_was(upgrade):
    before, after = ([one["volume"] for one in run] for run in cues(upgrade, "rising"))
    assert before[0] + STEP < before[-1] <= after[0] <= before[-1] + 1.01 * STEP


def test_a_sham_night_stays_one_and_a_real_night_real(upgrade):
    """It is the sleeper's second, and would be the opposite if the first were forgotten."""
    before, after = ({one["sham"] for one in run} for run in cues(upgrade, "nightly"))
    assert len(before) == 1
    assert after == before


def test_a_paused_bed_stays_paused(upgrade):
    assert [bed for bed, status in upgrade.after.statuses.items() if status["paused"]] == ["paused"]


def test_the_next_night_gets_the_sleeper_who_was_named_for_it(upgrade):
    assert upgrade.after.sleeper == "S09"


@pytest.mark.parametrize(("bed", "state"), [("cued", "snoozed"), ("early", "set")])
def test_a_snoozed_or_dismissed_alarm_rings_when_it_was_to(upgrade, bed, state):
    released = upgrade.before.statuses[bed]["wake"]
    assert released["state"] == state
    assert_kept(released, upgrade.after.statuses[bed]["wake"])


def test_a_bed_waits_for_the_device_that_it_had(upgrade):
    assert "from 127.0.0.1" in upgrade.after.statuses["phone"]["detail"]


def test_every_released_query_and_route_is_tried(upgrade, offered_last):
    asked = list(upgrade.before.answers)
    for query, fields in offered_last["queries"].items():
        assert {query, *fields} in map(set, asked)
    for method, route in offered_last["routes"]:
        pattern = re.sub(r"\{\w+(?::(.*?))?\}", lambda part: f"({part[1] or '[^/]+'})", route)
        paths = (one[1].partition("?")[0] for one in asked if one[0] == method)
        assert any(re.fullmatch(pattern, path) for path in paths), route


def assert_same_form(released, today, where):
    """Every released field is there with a value of the same type. A null tells of no type."""
    if isinstance(released, dict):
        assert isinstance(today, dict), where
        for key, value in released.items():
            assert key in today, f"{where} has lost {key}"
            # The keys of these two are not fields: they come and go with the moment.
            assert_same_form(
                {} if key in ("troubles", "electrodes") else value, today[key], f"{where} > {key}"
            )
    elif isinstance(released, list):
        assert isinstance(today, list), where
        for pair in zip(released[:1], today, strict=False):
            assert_same_form(*pair, where)
    elif released is not None and today is not None:
        assert type(today) is type(released) or {type(today), type(released)} == {int, float}, where


def test_every_query_and_route_answers_in_the_released_form(upgrade):
    for asked, released in upgrade.before.answers.items():
        today = upgrade.after.answers[asked]
        assert_same_form(released, today, " ".join(asked))
    history = upgrade.after.answers["history", "bed", "since", "night"]["messages"]
    assert [one["epoch"] for one in history] == [1]
    assert upgrade.after.answers["sleeper", "bed", "sleeper"]["status"]["sleeper"] == "S01"
    assert upgrade.after.answers["pause", "bed", "paused"]["status"]["paused"]


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_message_keeps_its_released_fields(upgrade, kind):
    released, today = (of_bed(kind, run.published)[-1] for run in (upgrade.before, upgrade.after))
    assert_same_form(released, today, kind)


def test_the_released_subscribe_yields_the_whole_night_and_the_new_cues(upgrade):
    before, after = upgrade.before, upgrade.after
    assert {message["kind"] for message in after.yielded} >= KINDS
    assert_kept(of_bed("cue", after.yielded), of_bed("cue", after.published))
    stages = of_bed("stage", before.published + after.published)
    assert_kept(of_bed("stage", after.yielded), stages)


def test_no_message_has_a_value_that_the_latest_release_would_drop(latest, upgrade):
    known = [message for message in upgrade.after.published if message["kind"] in KINDS]
    decoded = latest.output("decode.py", given="\n".join(map(json.dumps, known))).split()
    assert decoded == [message["kind"] for message in known]


def test_the_released_commands_give_orders_to_todays_daemon(upgrade):
    printed = upgrade.after.printed
    assert printed["sleeper"] == "The sleeper of early is S10.\n"
    assert printed["reload"] == "Nothing has changed.\n"
    assert printed["alarm"].startswith("The alarm will ring again")


def test_note_returns_the_onset_at_which_the_night_keeps_it(upgrade):
    night = streamstage.open_night(upgrade.before.statuses["cued"]["night"], upgrade.ward.data)
    onsets = {note.text: note.onset for note in night.notes}
    assert onsets["From Python"] == upgrade.after.onset
    assert "By the released command" in onsets
