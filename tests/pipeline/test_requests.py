"""What the pipeline asks of the daemon, and what the daemon hands back."""

import numpy as np
import pytest

from streamstage.base.blocks import Block
from streamstage.pipeline import schedule
from streamstage.pipeline.events import BackedOff, Began, Cued, Ended, NightCounted, Staged
from streamstage.pipeline.plan import Moment
from tests.pipeline.nights import START, Night, cue, deep, plan
from tests.signals import sine

RISING = {"sound": ("a", "b", "c"), "volume": 0.2, "volume_step": 0.01, "max_volume": 0.5}


def course(night):
    kinds = Began | Ended | Staged
    return [getattr(e, "epoch", type(e)) for e in night.events if isinstance(e, kinds)]


@pytest.mark.parametrize("ending", ["rollover", "gap"])
def test_a_night_ends_only_after_its_slow_stages_and_the_next_loses_no_sample(monkeypatch, ending):
    monkeypatch.setattr(schedule, "rollover", lambda started, _: started + 50)
    hour, missing = (12, 0) if ending == "rollover" else (None, 200_000)
    slow, quick = (Night(stamped=False, apart=x, rollover_hour=hour) for x in (True, False))
    for night in (slow, quick):
        night.push(0, 55)
        block = Block(deep()[5500:6500, None], missing=missing)
        night.take(night.pipeline.push(block, arrival=START + 65 + missing / 100))
    assert slow.pipeline.blocked and not slow.of(Ended)
    while slow.pipeline.blocked:
        slow.answer(65 + missing / 100)
    assert course(slow) == course(quick) and len(slow.of(Began)) == 2
    np.testing.assert_array_equal(slow.placed, deep()[:6500])


def test_the_night_after_a_rollover_knows_how_old_its_signal_is(monkeypatch):
    monkeypatch.setattr(schedule, "rollover", lambda started, _: started + 50)
    night = Night(rollover_hour=12)
    night.push(0, 100)
    night.renew(104)
    assert night.changes[-2:] == [("held", 30), ("late", 40)]


def test_ending_a_blocked_pipeline_places_all_that_it_was_given():
    night = Night(apart=True)
    night.take(
        night.pipeline.push(
            Block(deep()[:9500, None], np.arange(9500) / 100 + START), arrival=START
        )
    )
    assert night.pipeline.blocked
    night.take(night.pipeline.end("it is stopped"))
    assert (len(night.placed), len(night.stages), len(night.of(Ended))) == (9500, 3, 1)


def test_a_night_is_counted_once_before_its_first_cue_unless_it_is_known():
    def events(moment):
        night = Night(live=False, bed="b", cues=[cue(sham=0.5, sham_by="nights")])
        pushed = night.pipeline.push(
            Block(deep()[:5000, None], np.arange(5000) / 100 + START), moment
        )
        return [event for event in pushed if isinstance(event, NightCounted | Cued)]

    counted, *cued = events(Moment(sleeper="ada"))
    assert (counted.night.cue, counted.night.bed, counted.night.sleeper) == ("c", "b", "ada")
    assert len(cued) > 1
    assert events(Moment(cued_nights=(counted.night,))) == cued


@pytest.mark.parametrize("then", ["goes on", "reloads", "restarts"])
def test_a_burst_after_a_cue_backs_off_although_the_gate_was_closed(then):
    samples = deep().copy()
    samples[6500:6600] += 150 * sine(27, 1, 100)
    night = Night(samples=samples, cues=[cue(**RISING, pause=30)])
    night.push(0, 62)
    night.take(night.pipeline.close_gates("silence"))
    night.push(62, 70)
    assert [event.cue for event in night.of(BackedOff)] == ["c"]
    if then == "reloads":
        night.take(night.pipeline.replan(plan(cues=[cue(**RISING, pause=31)])))
    elif then == "restarts":
        night.restart()
    night.push(70, 185)
    assert [firing.volume for firing in night.firings[:3]] == [0.2, 0.21, 0.105]


def test_retracted_cues_count_neither_for_the_most_nor_the_volume_nor_the_shams():
    settings = cue(**RISING, most=6, sham=0.5, sham_block=1)
    night, undisturbed = (Night(live=False, cues=[settings]) for _ in range(2))
    night.push(0, 50, chunk=50)
    kept, fired = night.firings[:1], len(night.firings)
    night.pipeline.retract(night.of(Cued)[1])
    night.push(50, 120, chunk=70)
    undisturbed.push(0, 120, chunk=120)
    ours, theirs = (
        [(one.sham, one.sound, one.volume) for one in firings]
        for firings in (kept + night.firings[fired:], undisturbed.firings)
    )
    assert fired > 2 and ours == theirs
