"""Nothing opens or fires on old signal, and a replay is not old."""

import math

import numpy as np
import pytest

from streamstage.pipeline.events import Began, Staged
from tests.pipeline.nights import START, Night, cue


def decided(night):
    return np.array([firing.decided for firing in night.firings])


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("chunk", [0.25, 30])
def test_after_a_freeze_a_gate_opens_only_with_a_stage_on_fresh_signal(stamped, chunk):
    night = Night(stamped=stamped)
    night.push(0, 26)
    night.push(26, 71, chunk=chunk, arrival=lambda _: 71)
    night.push(71, 95)
    assert night.changes == [("held", 90)]
    assert [epoch.quality for epoch in night.stages] == ["good"] * 3
    assert decided(night).min() > 89


@pytest.mark.parametrize("renews_first", [True, False])
def test_a_freeze_closes_an_open_gate_whichever_call_comes_first(renews_first):
    night = Night()
    night.push(0, 40)
    if renews_first:
        (closed,) = night.renew(85)
        assert (closed.change, closed.state.open) == (True, False)
    night.push(40, 85, arrival=lambda _: 85)
    night.push(85, 95)
    assert [reason for reason, _ in night.changes] == ["held", "late", "held"]
    assert night.changes[1][1] <= 40.25 and night.changes[2][1] == 90
    assert not ((decided(night) > 40) & (decided(night) < 89)).any()


def test_a_block_that_was_read_on_time_and_then_waited_opens_nothing():
    night = Night()
    night.push(0, 29.75)
    night.push(29.75, 30, now=75)
    assert night.stages and not night.changes


@pytest.mark.parametrize(("now", "changes"), [(31.5, [("held", 30)]), (76, [])])
def test_a_slow_models_answer_opens_a_gate_only_while_the_signal_is_fresh(now, changes):
    night = Night(apart=True)
    night.push(0, 31)
    night.answer(now)
    assert night.changes == changes


def test_a_stage_of_a_backlog_opens_nothing_although_it_is_answered_on_fresh_signal():
    night = Night(apart=True)
    night.push(0, 26)
    night.push(26, 38, arrival=lambda _: 38)
    night.answer(38)
    assert night.stages and not night.changes


@pytest.mark.parametrize("stamped", [True, False])
def test_a_source_that_pushes_once_a_second_and_is_read_twice_a_second_is_not_late(stamped):
    night, jitter = Night(stamped=stamped, cues=[]), np.random.default_rng(0)
    for second in range(100):
        night.renew(second + 1.45)
        read = math.ceil(2 * (second + 1 + jitter.uniform(0, 0.4))) / 2
        night.push(second, second + 1, chunk=1, arrival=lambda _, read=read: read)
    assert night.changes == [("held", 30)]


@pytest.mark.parametrize("on", ["interval", "slow_wave"])
@pytest.mark.parametrize("chunk", [0.25, 30, 300])
def test_a_backlog_at_the_start_is_staged_and_dated_by_its_stamps_and_never_cued(on, chunk):
    night = Night(cues=[cue(on=on)])
    night.push(0, 310, chunk=chunk, arrival=lambda end: 310 + end / 1000)
    assert len(night.stages) == 10 and not night.changes
    assert night.of(Began)[0].time == pytest.approx(START, abs=0.01)
    night.push(310, 360, chunk=0.05, arrival=lambda end: max(end, 310.31))
    assert night.changes == [("held", 330)]
    assert decided(night).min() > 329


@pytest.mark.parametrize("chunk", [0.25, 30])
@pytest.mark.parametrize("lost", [0, 60])
@pytest.mark.parametrize("breaks", ["restart", "reconnect", "not"])
def test_a_backlog_in_the_night_keeps_its_place_and_is_never_cued(breaks, lost, chunk):
    night = Night()
    night.push(0, 40)
    if breaks == "restart":
        night.restart()
    elif breaks == "reconnect":
        night.pipeline.reconnected()
    night.push(40 + lost, 340, chunk=chunk, arrival=lambda end: 340 + end / 1000)
    night.push(340, 380, arrival=lambda end: max(end, 340.34))
    assert [onset for reason, onset in night.changes if reason == "held"] == [30, 360]
    assert not ((decided(night) > 40) & (decided(night) < 359)).any()
    assert decided(night).max() > 370
    times = [event.time - START for event in night.of(Staged)]
    assert times == pytest.approx(range(0, 360, 30), abs=0.2)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize(("speed", "chunk"), [(3, 0.25), (100, 5), (10_000, 10)])
@pytest.mark.parametrize("apart", [False, True])
def test_a_fast_replay_opens_gates_and_cues_as_its_recording_does(stamped, speed, chunk, apart):
    night, recording = Night(stamped=stamped, apart=apart), Night(live=False)
    night.push(0, 120, chunk=chunk, arrival=lambda end: end / speed)
    recording.push(0, 120, chunk=120)
    assert night.changes == [("held", 30)]
    assert night.firings == recording.firings


@pytest.mark.parametrize("chunk", [30, 70])
def test_a_minute_pushed_at_once_with_stamps_that_run_into_the_future_is_a_replay(chunk):
    night = Night()
    night.push(0, 70, chunk=chunk, arrival=lambda _: 8)
    night.renew(9.5)
    assert night.changes == [("held", 30)]
    assert len(night.firings) > 5


@pytest.mark.parametrize("chunk", [0.25, 1.5])
def test_stamps_that_stay_minutes_behind_are_another_clocks_and_no_backlog(chunk):
    night = Night()
    night.stamps_behind = 200
    night.push(0, 61.5, chunk=chunk)
    assert night.changes == [("held", 30)]
    assert night.of(Staged)[1].time == pytest.approx(START + 30, abs=0.2)


@pytest.mark.parametrize(("arrival", "told"), [(lambda at: at + 10, True), (lambda _: 95, False)])
def test_a_stream_that_stays_behind_is_a_trouble_without_cues_too_and_a_backlog_is_none(
    arrival, told
):
    night = Night(cues=[])
    night.push(0, 91, arrival=arrival)
    assert not night.changes
    assert ("cues_late" in night.pipeline.troubles) == told
