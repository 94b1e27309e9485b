"""Cues through the whole pipeline. The simulated EEG shows plumbing, not accuracy."""

import functools

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage.base.blocks import Block, Signal
from streamstage.base.montage import single
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Cued, Gated, Staged, Undecided
from streamstage.pipeline.plan import Moment, Plan
from tests.signals import sine

GATE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"), hold=30)
START = 1_800_000_000.0


@functools.cache
def deep():
    return simulate_eeg(["N3"] * 6, seed=3)


def pipeline(*, gate=GATE, live=False, apart=False, **cue):
    cues = [CueSettings(name="c", gate="any", **{"on": "interval"} | cue)]
    plan = Plan(model=load_model(), gates=[gate], cues=cues, preview=5, live=live, apart=apart)
    return Pipeline(single(Signal("Fpz", 100, "uV")), plan)


def run(one, samples, chunk=1000, arrival=None, *, model=None, withheld=()):
    events = []
    for start in range(0, len(samples), chunk):
        part = samples[start : start + chunk, None]
        seconds = (start + len(part)) / 100
        moment = Moment(arrival and START + arrival(seconds), frozenset(withheld))
        events += model.answer(one, seconds, moment) if model else []
        events += (pushed := one.push(Block(part), moment, arrival=moment.now))
        if model:
            model.waiting += of(Undecided, pushed)
    return events


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def onsets(events):
    return [event.firing.onset for event in of(Cued, events)]


def test_a_cue_on_opening_fires_once_and_one_on_an_interval_keeps_it():
    assert onsets(run(pipeline(on="open"), deep())) == pytest.approx([30.09])
    assert onsets(run(pipeline(pause=20), deep())) == pytest.approx(np.arange(30.09, 180, 20))


@pytest.mark.parametrize("on", ["interval", "slow_wave"])
def test_neither_chunks_nor_the_future_change_a_cue(on):
    whole = [event.firing for event in of(Cued, run(pipeline(on=on), deep(), 18_000))]
    short = [event.firing for event in of(Cued, run(pipeline(on=on), deep()[:15_000], 37))]
    assert len(short) > 3
    assert short == [firing for firing in whole if firing.decided < 150]
    assert all(firing.onset - firing.decided >= 0.1 - 1e-9 for firing in whole)
    assert np.diff([firing.onset for firing in whole]).min() >= 5 - 1e-6


@pytest.mark.parametrize("on", ["interval", "slow_wave"])
@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_nothing_fires_once_the_signal_is_flat_or_lost(on, fault):
    samples = deep().copy()
    samples[12_005:] = fault
    decided = [event.firing.decided for event in of(Cued, run(pipeline(on=on, pause=1), samples))]
    assert 100 < max(decided) < 120.2


def test_nothing_fires_on_a_noisy_signal():
    samples = deep().copy()
    samples[9000:] += np.random.default_rng(0).normal(0, 1, 9000) * np.linspace(0, 300, 9000)
    events = run(pipeline(pause=1), samples)
    noisy = [e.epoch.onset + 30 for e in of(Staged, events) if e.epoch.quality != "good"]
    assert 85 < max(onsets(events)) < min(noisy)


def test_a_burst_after_a_cue_turns_the_next_one_down():
    samples = deep().copy()
    samples[6200:6300] += 150 * sine(27, 1, 100)
    cued = of(Cued, run(pipeline(sound="pink", volume=0.2, pause=30), samples))
    assert [event.firing.volume for event in cued[:3]] == [0.2, 0.2, 0.1]


def test_sleep_onset_is_three_epochs_of_sleep():
    events = run(pipeline(after_onset=100), simulate_eeg(["W"] * 3 + ["N2"] * 9, seed=3))
    asleep = [event.epoch.stage != "W" for event in of(Staged, events) if event.final]
    began = 30 * next(at for at in range(12) if all(asleep[at : at + 3]))
    assert began + 100 <= onsets(events)[0] < began + 161


def test_a_cue_that_could_not_be_heard_is_withheld():
    assert not onsets(run(pipeline(), deep(), withheld=["c"]))


@pytest.mark.parametrize(("on", "late"), [("interval", 1.1), ("slow_wave", 0.15)])
def test_samples_that_were_held_up_fire_nothing_and_punctual_ones_do_again(on, late):
    def arrival(seconds):
        return 121.4 if 120 < seconds < 121.4 else 141.4 if 140 < seconds < 141.4 else seconds

    cued = of(Cued, run(pipeline(on=on, pause=1, live=True), deep(), 5, arrival))
    decided = np.array([event.firing.decided for event in cued])
    assert (decided < 120).any() and (decided > 142).any()
    assert max(arrival(at) - at for at in decided) < late
    assert all(event.wait >= 0 for event in cued)


def test_a_burst_of_packets_shortens_the_wait_and_not_the_aim():
    punctual, bunched = (
        of(Cued, run(pipeline(on="slow_wave", live=True), deep(), chunk, lambda at: at))
        for chunk in (1, 8)
    )
    assert [event.firing for event in punctual] == [event.firing for event in bunched]
    for event in bunched:
        arrival = np.ceil((event.firing.decided + 0.005) / 0.08) * 0.08 - 0.01
        assert arrival + event.wait == pytest.approx(event.firing.onset, abs=0.002)


def test_chunks_too_long_for_the_latency_are_told_of():
    one = pipeline(on="slow_wave", live=True)
    run(one, deep()[:4000], 5, lambda at: at)
    assert not one.troubles
    one = pipeline(on="slow_wave", live=True)
    run(one, deep()[:4000], 25, lambda at: at)
    assert list(one.troubles) == ["cues_late"]


class SlowModel:
    """Answers each decision when so many seconds of signal have passed since the one before."""

    def __init__(self, seconds):
        self.seconds, self.waiting, self.free = seconds, [], 0

    def answer(self, one, now, moment):
        if not self.waiting:
            self.free = now
        elif now >= self.free + self.seconds:
            self.free = now
            return one.decided(self.waiting.pop(0).decision(), moment)
        return []


def test_a_slow_model_costs_previews_first_and_neither_a_stage_nor_a_cue():
    model = SlowModel(6.5)
    slow = pipeline(live=True, apart=True)
    events = run(slow, deep()[:17_000], 25, lambda at: at, model=model)
    quick = run(pipeline(live=True), deep()[:17_000], 25, lambda at: at)
    stages, theirs = ([e.epoch for e in of(Staged, all) if e.final] for all in (events, quick))
    assert stages == theirs
    assert len(of(Staged, events)) < len(of(Staged, quick))
    assert np.diff(onsets(events)) == pytest.approx(5)
    assert list(slow.troubles) == ["model_slow"]


@pytest.mark.parametrize(("seconds", "troubles"), [(20, []), (40, ["model_slow"])])
def test_without_previews_or_gates_a_model_that_falls_behind_is_told_of(seconds, troubles):
    model = SlowModel(seconds)
    one = Pipeline(
        single(Signal("Fpz", 100, "uV")), Plan(model=load_model(), live=True, apart=True)
    )
    run(one, deep()[:6500], 25, lambda at: at, model=model)
    assert list(one.troubles) == troubles


def test_a_gate_closes_when_the_model_stops_answering():
    model = SlowModel(0)

    def arrival(now):
        model.seconds = 0 if now < 62 else 1000
        return now

    events = run(pipeline(live=True, apart=True), deep(), 25, arrival, model=model)
    closed = of(Gated, events)[-1].state
    assert (closed.reason, closed.onset) == ("model", 80.25)
    assert max(onsets(events)) < 80.4


def test_samples_may_wait_only_at_real_time_without_cues_and_never_past_an_epochs_end():
    def slack(seconds, arrival=lambda at: at, **plan):
        one = Pipeline(
            single(Signal("Fpz", 100, "uV")), Plan(model=load_model(), live=True, **plan)
        )
        run(one, deep()[: 100 * seconds], 25, arrival)
        return one.slack

    assert slack(26) == slack(26, gates=[GATE]) == pytest.approx(4)
    assert slack(36, gates=[GATE]) == 0.25
    assert slack(26, lambda at: at / 10) == 0
    assert slack(26, gates=[GATE], cues=[CueSettings(name="c", gate="any")]) == 0


def test_a_gap_is_not_taken_for_a_slow_model():
    model = SlowModel(0)
    one = pipeline(live=True, apart=True)
    run(one, deep()[:4100], 25, lambda at: at, model=model)
    events = one.push(Block(deep()[:25, None], missing=2500), arrival=START + 66.25)
    assert of(Undecided, events) and "model_slow" not in one.troubles


def test_a_changed_cue_does_not_fire_twice_in_one_opening():
    one = pipeline(on="open")
    assert len(onsets(run(one, deep()[:4000]))) == 1
    cues = [CueSettings(name="c", gate="any", volume=0.2)]
    one.replan(Plan(model=load_model(), gates=[GATE], cues=cues))
    assert not onsets(run(one, deep()[4000:5000]))
