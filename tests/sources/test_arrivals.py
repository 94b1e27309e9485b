"""Loss and rate from arrival alone, on made-up times."""

import numpy as np
import pytest

from streamstage.base.blocks import Block
from streamstage.signal.timing.timeline import Timeline
from streamstage.sources.arrivals import ArrivalGaps
from streamstage.sources.osc.sender import PortKeeper, RateMeter


def arrivals(seconds, rate=256, *, burst=0.1, lost=(), stalled=(), scattered=0.0):
    """When the samples of a phone come, with each one's number."""
    random = np.random.default_rng(1)
    taken = np.arange(round(seconds * rate)) / rate
    times = np.ceil(taken / burst) * burst + random.exponential(0.02, len(taken))
    kept = random.random(len(taken)) >= scattered
    for start, end in lost:
        kept &= (taken < start) | (taken >= end)
    for start, end in stalled:
        times = np.where(taken >= start, np.maximum(times, end + (taken - start) / 20), times)
    return list(zip(np.maximum.accumulate(times)[kept], np.flatnonzero(kept), strict=True))


def gaps_in(timed):
    """The sample after each gap and the gap's seconds, once the timeline has had its say too."""
    finder, timeline, runs = ArrivalGaps(256), Timeline(256), []
    for at, (arrival, number) in enumerate(timed):
        finder.add(Block(np.array([[number]], float)), arrival)
        if at == len(timed) - 1 or timed[at + 1][0] > arrival:
            for block in finder.take(arrival + 9 * (at == len(timed) - 1)):
                runs += timeline.place(block, arrival=arrival)
    runs += timeline.flush()
    assert sum(len(run.samples) for run in runs) == len(timed)
    return [(run.samples[0, 0] / 256, run.missing / 256) for run in runs if run.missing]


@pytest.mark.parametrize(
    "trouble",
    [
        {"burst": 0.05},
        {"burst": 1.0},
        {"stalled": [(5, 6), (10, 14.5)]},
        {"rate": 255},
        {"rate": 9000},
    ],
)
def test_bursts_stalls_drift_and_a_fast_replay_are_no_loss(trouble):
    assert gaps_in(arrivals(2 if trouble.get("rate") == 9000 else 60, **trouble)) == []


def test_a_dropout_has_its_place_and_its_length():
    found = gaps_in(arrivals(30, lost=[(5, 5.5), (12, 16)]))
    np.testing.assert_allclose(found, [(5.5, 0.5), (16, 4)], atol=0.12)


def test_scattered_losses_are_counted_so_that_the_night_keeps_its_length():
    lost = sum(seconds for _, seconds in gaps_in(arrivals(100, scattered=0.1)))
    assert lost == pytest.approx(10, abs=1)


@pytest.mark.parametrize(
    ("timed", "rates"),
    [
        (arrivals(4), [256]),
        (arrivals(45, 220, stalled=[(19, 23)]), [220]),
        (arrivals(12, 220, burst=0.5), [220]),
        (arrivals(1, 9000), [256]),
        (arrivals(25, scattered=0.4), [256]),
        (
            arrivals(25, lost=[(start / 2, start / 2 + 0.07) for start in range(20)], burst=0.01),
            [220, 256],
        ),
    ],
    ids=["256", "220", "220 in bursts", "replay", "heavy loss", "a loss that looks like 220"],
)
def test_the_rate_is_one_that_a_muse_has(timed, rates):
    meter, seen = RateMeter(None), []
    for arrival, _ in timed:
        meter.add(1, arrival)
        seen += [meter.rate] * (meter.rate not in (None, *seen[-1:]))
    assert seen == rates


def test_an_app_may_use_a_new_port_each_time_or_restart_but_has_no_rival():
    ports = PortKeeper()
    assert all(ports.admits(port, 0, eeg=True) for port in [*range(100, 200), *[1] * 10])
    assert ports.admits(3, 0.5, eeg=False)
    assert not ports.admits(2, 1, eeg=True)
    assert not ports.admits(2, 9, eeg=False)
    assert ports.admits(4, 9, eeg=True)
