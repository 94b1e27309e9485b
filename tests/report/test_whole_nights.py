from datetime import UTC, datetime

import pytest

from streamstage.report.trend import list_sleep
from streamstage.report.whole_nights import trend_of, whole_nights
from streamstage.store.edits import apply_edit
from streamstage.store.record import SetSleeper
from tests.commands import invoke, rows_of
from tests.store.made_up_nights import make_record, store

MIDNIGHT = datetime(2026, 12, 20, tzinfo=UTC).timestamp()
OFF, ON = "Lights off", "Lights on"


def sleep(folder, hour, hours, *notes, sleeper=None, bed="a", stage="N2", **info):
    """Store a night that begins so many hours after midnight. Notes are at such hours too."""
    started, epochs = MIDNIGHT + 3600 * hour, round(120 * hours)
    record = make_record(
        ["W", *[stage] * (epochs - 1)],
        notes=[(3600 * (at - hour), text) for at, text in notes],
        id=f"{datetime.fromtimestamp(started, UTC):%Y-%m-%dT%H%M}-{bed}",
        **{"bed": bed, "started": started, "utc_offset": 0.0} | info,
    )
    path = store(folder, record)
    if sleeper:
        apply_edit(path, SetSleeper(sleeper=sleeper))
    return path.stem


def trend(folder, weeks=None):
    nights = trend_of(whole_nights(folder, list_sleep(folder)), weeks)
    return [(len(night.parts) or 1, night.left_out) for night in nights]


def test_a_night_that_a_dropout_split_is_one_row_that_counts(tmp_path):
    sleep(tmp_path, -3, 1 / 60)
    first = sleep(tmp_path, -2, 3, (-2, OFF), sleeper="S1")
    parts = [first, sleep(tmp_path, 1.6, 1 / 60), sleep(tmp_path, 2.5, 4, (6, ON))]
    sleep(tmp_path, 14, 1)
    trial, night, nap = rows_of(invoke("nights", "--csv", "--data-dir", tmp_path).stdout)
    assert [(row["counts"], row["why_not"]) for row in (trial, night, nap)] == [
        ("false", "trial"),
        ("true", ""),
        ("false", "nap"),
    ]
    assert (night["night"], night["sleeper"], night["parts"].split()) == (first, "S1", parts)
    figures = (night[f"{name}_minutes"] for name in ("time_in_bed", "total_sleep", "unstaged"))
    assert list(map(float, figures)) == [480, 389.5, 89]
    listed = invoke("nights", "--data-dir", tmp_path).stdout.splitlines()
    assert "a trial" in listed[1] and "part 3 of 3 of a night" in listed[4] and "a nap" in listed[5]


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ({}, {}, True),
        ({}, {"bed": "b"}, False),
        ({"sleeper": "S1"}, {"sleeper": "S1", "bed": "b"}, True),
        ({"sleeper": "S1"}, {"sleeper": "S2"}, False),
        ({}, {"simulated": True}, False),
    ],
)
def test_only_one_sleepers_parts_are_joined(tmp_path, first, second, joined):
    sleep(tmp_path, 0, 1, **first)
    sleep(tmp_path, 1.6, 1, **second)
    assert len(trend(tmp_path)) == 2 - joined


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ((-1, 1), (5, 1), [(2, "unstaged")]),
        ((-1, 1, (-1, OFF)), (6.5, 0.01, (6.5, ON)), [(2, "unstaged")]),
        ((-7, 1), (-1, 4), [(1, "nap"), (1, None)]),
        ((-3, 1), (-1, 4, (-1, OFF)), [(1, "nap"), (1, None)]),
        ((2, 4, (6, ON)), (7, 1), [(1, None), (1, "nap")]),
        ((0, 4), (0.1, 4), [(1, None), (1, None)]),
    ],
)
def test_the_hour_and_the_lights_tell_a_dropout_from_another_sleep(
    tmp_path, first, second, expected
):
    for night in (first, second):
        sleep(tmp_path, *night)
    assert trend(tmp_path) == expected


def test_each_night_that_does_not_count_says_why(tmp_path):
    sleep(tmp_path, -2, 86 / 60, (-2, OFF), (6.5, ON))
    sleep(tmp_path, 24, 4, stage="W")
    sleep(tmp_path, 48, 4, (50, OFF))
    sleep(tmp_path, 72, 4, simulated=True)
    assert [why for _, why in trend(tmp_path)] == ["unstaged", "no_sleep", "outside_lights", None]
    sleep(tmp_path, 72 + 24 * 6.5, 4)
    assert trend(tmp_path, weeks=1) == [(1, "simulated"), (1, None)]
