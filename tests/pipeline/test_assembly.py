import numpy as np
import pytest

from streamstage import Stager
from streamstage.base.blocks import Block, Signal
from streamstage.base.channels import Channel
from streamstage.base.montage import Montage, single
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Began, Ended, Gated, Placed, Staged
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.schedule import Schedule
from streamstage.signal.timing.timeline import Run
from tests.signals import eeg_like, sine

ANY_STAGE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"))
ONE = single(Signal("Fpz", 100, "uV"))
THREE = Montage(tuple(Channel(label, 100, "uV") for label in "ABC"), wiring=((2, 0),))


def block(samples, **options):
    return Block(samples.reshape(len(samples), -1), **options)


def events_of(*blocks, montage=ONE, **plan):
    pipeline = Pipeline(montage, Plan(model=load_model(), **plan))
    return [event for one in blocks for event in pipeline.push(one)] + pipeline.flush()


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def epochs(events, *, final=True):
    return [event.epoch for event in of(Staged, events) if event.final == final]


@pytest.mark.parametrize(("every", "onsets"), [(0, []), (20, [10, 30, 50])])
def test_previews_come_as_often_as_configured(every, onsets):
    events = events_of(block(eeg_like(90)), preview=every)
    assert [epoch.onset for epoch in epochs(events, final=False)] == onsets


def test_time_follows_the_clock_and_onset_the_samples():
    events = []
    schedule = Schedule(ONE, Plan(), 1_800_000_000, events.append)
    for seed in range(3):
        schedule.feed(Run(eeg_like(30, seed=seed)[:, None], 0, 1_800_000_000 + 30.15 * seed))
    schedule.catch_up()
    assert [epoch.onset for epoch in epochs(events)] == [0, 30, 60]
    times = [event.time - 1_800_000_000 for event in of(Staged, events)]
    assert times == pytest.approx([0, 30.15, 60.3], abs=0.002)


@pytest.mark.parametrize(
    ("reason", "trouble", "options"),
    [
        ("burst", eeg_like(3) + 60 * sine(27, 3, 100), {}),
        ("signal", np.zeros(300), {}),
        ("signal", np.full(300, np.nan), {}),
        ("signal", eeg_like(3), {"missing": 500}),
        ("signal", eeg_like(3), {"detached": 1}),
    ],
)
def test_trouble_closes_a_gate_within_a_second_of_signal(reason, trouble, options):
    blocks = block(eeg_like(72.1, seed=4)), block(trouble, **options)
    states = [one.state for one in of(Gated, events_of(*blocks, gates=[ANY_STAGE], preview=5))]
    start, opened, closed = [(state.open, state.reason, state.onset) for state in states]
    assert (start, opened) == ((False, "start", 0), (True, "held", 60))
    assert closed[:2] == (False, reason)
    assert 72.1 < closed[2] <= 73.1


def test_going_back_to_a_lead_of_another_offset_is_no_burst():
    rows = eeg_like(720, seed=5)[:, None] + [5000, 0]
    rows[:3000, 0] = np.nan
    either = Montage(THREE.channels[:2], wiring=((0,), (1,)))
    events = events_of(Block(rows), montage=either, gates=[ANY_STAGE])
    assert [epoch.lead for epoch in epochs(events)[19:21]] == ["B", "A"]
    assert [one.state.reason for one in of(Gated, events)] == ["start", "held"]


def test_only_the_leads_own_channels_bear_on_its_stages():
    samples = np.column_stack([eeg_like(60, seed=1), np.full(6000, np.nan), eeg_like(60)])
    events = events_of(block(samples, detached=0b010), montage=THREE)
    assert epochs(events) == Stager(100).push(samples[:, 2] - samples[:, 0])
    np.testing.assert_array_equal(np.vstack([one.samples for one in of(Placed, events)]), samples)
    off = epochs(events_of(block(samples, detached=0b001), montage=THREE))
    assert [epoch.quality for epoch in off] == ["no_contact"] * 2


@pytest.mark.parametrize(("live", "nights", "count"), [(True, 2, 2), (False, 1, 63)])
def test_a_long_break_ends_a_live_night_and_not_a_recordings(live, nights, count):
    events = events_of(block(eeg_like(30)), block(eeg_like(30), missing=183_000), live=live)
    assert (len(of(Began, events)), len(of(Ended, events))) == (nights, nights - 1)
    assert len(epochs(events)) == count
