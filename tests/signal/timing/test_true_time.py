"""Thirty seconds of the night are thirty seconds of the clock, whatever the stream says."""

import msgspec
import numpy as np
import pytest

from streamstage.base.blocks import Block
from streamstage.signal.timing.rate_change import RateChange
from streamstage.signal.timing.timeline import Mark, Timeline
from tests.signal.streams import (
    NOW,
    UPTIME,
    count,
    live,
    lost,
    on_axis,
    packets,
    recorded,
    restamped,
    thinned,
)


def worst_misplacement(runs, rate, true_rate=None):
    axis = on_axis(runs)
    return np.nanmax(np.abs(np.arange(len(axis)) / rate - axis / (true_rate or rate)))


@pytest.mark.parametrize("share", [0.01, 0.07, 0.3])
@pytest.mark.parametrize(("rate", "size"), [(256, 12), (125, 1), (500, 50), (1024, 32)])
def test_lost_packets_are_counted_exactly_and_in_their_place(rate, size, share):
    stream = restamped(thinned(packets(40, rate, size=size), share), lambda t: t.round(4))
    timeline, runs = recorded(stream, rate)
    assert timeline.rate == rate
    assert worst_misplacement(runs, rate) <= (size if share < 0.02 else 0) * 2 / rate
    assert not any(run.doubted for run in runs)
    assert share < 0.02 or "counted as lost" in timeline.notices()[0]


@pytest.mark.parametrize("share", [0.07, 0.3])
@pytest.mark.parametrize("jitter", [0.002, 0.015, 0.03, 0.08, "bursts"])
def test_loss_under_jitter_is_counted_within_a_tenth(jitter, share):
    if jitter == "bursts":
        sent = restamped(packets(120), lambda t: np.full(len(t), t[-1].round(3)))
    else:
        sent = packets(120, jitter=jitter)
    stream = thinned(sent, share)
    timeline, runs = recorded(stream, 256)
    assert timeline.rate == 256
    assert lost(runs) == pytest.approx(count(sent) - count(stream), rel=0.1)


@pytest.mark.parametrize("every", [3, 7, 14])
def test_every_nth_packet_lost_is_loss_and_no_other_rate(every):
    stream = [one for at, one in enumerate(packets(40), 1) if at % every]
    timeline, runs = recorded(stream, 256)
    assert (timeline.rate, worst_misplacement(runs, 256)) == (256, 0)
    assert not any(run.doubted for run in runs)


@pytest.mark.parametrize(
    ("size", "jitter"),
    [(1, 0.003), (12, 0.0005), (12, 0.004), (12, 0.08), (25, 0.1), (128, 0.02), (256, 0.6)],
)
@pytest.mark.parametrize("drift", [0.992, 1.008])
def test_jitter_and_drift_are_no_loss_and_no_other_rate(size, jitter, drift):
    seconds = 30 if size == 1 else 240
    stream = packets(seconds, 256 * drift, size=size, declared=256, jitter=jitter)
    timeline, runs = recorded(restamped(stream, lambda t: t.round(3 if drift > 1 else 6)), 256)
    assert (timeline.rate, lost(runs), timeline.notices()) == (256, 0, [])


def test_a_real_muses_stamps_show_no_loss_but_that_which_is_added(shared):
    path = shared / "devices/muselsl-recording.csv"
    stamps = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0).reshape(-1, 12)
    sent = [
        one._replace(stamps=t) for one, t in zip(packets(stamps.size / 256), stamps, strict=True)
    ]
    for share in (0, 0.07, 0.3):
        stream = thinned(sent, share)
        assert lost(recorded(stream, 256)[1]) == pytest.approx(count(sent) - count(stream), rel=0.1)


@pytest.mark.parametrize(("declared", "true"), [(256, 200), (250, 125), (256, 250), (128, 231)])
@pytest.mark.parametrize("share", [0, 0.1])
def test_the_rate_of_the_stamps_is_used_with_a_warning(declared, true, share):
    stream = restamped(thinned(packets(40, true), share), lambda t: t.round(4))
    timeline = Timeline(declared)
    runs = live(stream, timeline)
    assert timeline.rate == pytest.approx(true, abs=0.1)
    assert worst_misplacement(runs, timeline.rate, true) < 0.03
    assert not any(run.doubted for run in runs)
    assert f"not the declared {declared}" in timeline.notices()[0]


@pytest.mark.parametrize(("declared", "true"), [(256, 200), (250, 125), (250, 190), (256, 240)])
@pytest.mark.parametrize(("size", "jitter"), [(12, 0), (12, 0.005), (100, 0.005)])
def test_a_shortfall_that_may_be_loss_or_rate_keeps_time_and_is_doubted(
    declared, true, size, jitter
):
    timeline, runs = recorded(
        packets(60, true, size=size, declared=declared, jitter=jitter), declared
    )
    assert timeline.rate == (true if true in (200, 125) else declared)
    assert worst_misplacement(runs, timeline.rate, true) < 2
    assert all(run.doubted for run in runs)
    assert "does not show which" in timeline.notices()[0]


@pytest.mark.parametrize("burst", [0.012, 0.016, 0.05])
def test_a_bridge_that_drops_samples_between_bursts_is_told_of_and_keeps_time(burst):
    random, period = np.random.default_rng(0), 1 / 250
    starts = np.cumsum(random.uniform(0.8, 1.2, round(60 / burst)) * burst)
    stamps = np.concatenate(
        [at + np.arange(round(0.76 * burst / period)) * period for at in starts]
    )
    timeline = Timeline(250, live=False)
    runs = timeline.place(Block(np.ones((len(stamps), 1)), stamps)) + timeline.flush()
    assert len(on_axis(runs)) / timeline.rate == pytest.approx(stamps[-1], abs=1.5)
    assert f"{len(stamps) / stamps[-1]:.0f}"[:2] in timeline.notices()[0]


@pytest.mark.parametrize("later", [200, 512])
def test_a_rate_that_changes_in_the_night_is_brought_to_the_nights(later):
    timeline, runs = recorded(packets(40) + packets(100, later, start=40), 256)
    steps = np.diff(on_axis(runs)[-60 * 256 :])
    assert timeline.rate == 256
    assert steps.mean() == pytest.approx(later / 256, rel=0.001)
    assert len(on_axis(runs)) / 256 == pytest.approx(140, abs=15 if later > 256 else 1)
    assert any(f"{later} Hz is used" in notice for notice in timeline.notices())


@pytest.mark.parametrize(("rate", "target"), [(125, 250), (200, 256), (512, 128)])
def test_regridding_keeps_a_rhythm_however_the_samples_are_cut(rate, target):
    wave = np.sin(2 * np.pi * 13 * np.arange(4 * rate) / rate)[:, None]
    whole, regridder = RateChange(rate, target).convert(wave, 0)[0], RateChange(rate, target)
    parts = [regridder.convert(part, 0)[0] for part in np.array_split(wave, 331)]
    np.testing.assert_array_equal(np.vstack(parts), whole)
    times = np.arange(4 * target) / target - 4 / min(rate, target)
    np.testing.assert_allclose(whole[20:, 0], np.sin(2 * np.pi * 13 * times)[20:], atol=0.02)


def test_a_given_rate_overrules_stamps_that_only_count_at_the_declared_one():
    stream = restamped(packets(40, 200), lambda t: UPTIME + (t - UPTIME) * 200 / 256)
    timeline = Timeline(200, overruled=256)
    runs = live(stream, timeline)
    assert (timeline.rate, lost(runs), timeline.notices()) == (200, 0, [])
    assert runs[-1].time - NOW == pytest.approx(runs[-1].samples[0, 0] / 200, abs=0.1)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_rate_that_only_arrival_shows_is_told_and_doubted(stamped):
    counted = lambda t: UPTIME + (t - UPTIME) * 190 / 250 if stamped else None  # noqa: E731
    timeline = Timeline(250)
    runs = live(restamped(packets(90, 190, jitter=0.02), counted), timeline)
    assert "190 samples a second" in timeline.notices()[0]
    assert all(run.doubted for run in runs if run.time > NOW + 30)
    assert stamped or len(on_axis(runs)) / 250 == pytest.approx(90, abs=7)


@pytest.mark.parametrize("step", [2, 300, 1700])
@pytest.mark.parametrize(("size", "silence"), [(12, 0), (256, 0), (12, 5)])
def test_stamps_that_jump_in_real_time_are_a_clock_step_and_in_a_replay_a_gap(step, size, silence):
    after = restamped(packets(10, size=size, start=10 + silence), lambda t: t + step)
    stream, timeline = packets(10, size=size) + after, Timeline(256)
    runs = live(stream, timeline)
    assert lost(runs) / 256 == pytest.approx(silence, abs=0.01)
    assert runs[-1].time - NOW == pytest.approx(runs[-1].samples[0, 0] / 256, abs=0.1)
    assert "clock that was set" in timeline.notices()[0]
    assert lost(live(stream, Timeline(256), speed=500)) == (step + silence) * 256


@pytest.mark.parametrize("pause", [3, 600, 4000])
@pytest.mark.parametrize("size", [12, 256])
@pytest.mark.parametrize("reconnect", [False, True])
def test_a_pause_in_which_the_stamps_stand_still_is_as_long_as_the_clock_says(
    pause, size, reconnect
):
    timeline = Timeline(256)
    runs = live(packets(10, size=size), timeline)
    if reconnect:
        mark = msgspec.json.decode(msgspec.json.encode(timeline.mark), type=Mark)
        timeline = Timeline(256, resume=mark)
    runs += live(restamped(packets(10, size=size, start=10 + pause), lambda t: t - pause), timeline)
    assert worst_misplacement(runs, 256) < 0.01
    assert runs[-1].time - NOW == pytest.approx(runs[-1].samples[0, 0] / 256, abs=0.1)


@pytest.mark.parametrize("catching_up", [1.5, 1000])
def test_samples_that_come_late_and_a_replay_that_pauses_leave_no_gap(catching_up):
    def late(one):
        since = one.arrival - NOW - 10
        return (
            one._replace(arrival=max(one.arrival, NOW + 18 + since / catching_up))
            if since > 0
            else one
        )

    assert not lost(live(map(late, packets(60)), Timeline(256)))
    paused = [
        one._replace(arrival=one.arrival + 5000 * (one.arrival > NOW + 30)) for one in packets(60)
    ]
    assert not lost(live(paused, Timeline(256), speed=500))


@pytest.mark.parametrize("years", [-3, 3])
def test_a_file_whose_clock_jumps_by_years_is_closed_up_with_a_warning(years):
    later = restamped(packets(10, start=10), lambda t: t + years * 365 * 86_400)
    timeline, runs = recorded(packets(10) + later, 256)
    assert not lost(runs)
    assert timeline.notices()[0].startswith(
        "After 0:00:10 of signal the time stamps jump 1,095 days"
    )


@pytest.mark.parametrize("jitter", [0, 0.02])
@pytest.mark.parametrize("true", [256, 200])
def test_how_a_lossy_stream_is_read_changes_nothing(jitter, true):
    stream = thinned(packets(30, jitter=jitter) + packets(40, true, start=33, jitter=jitter), 0.1)
    axes = [on_axis(recorded(stream, 256, read=read)[1]) for read in (37, 100_000)]
    np.testing.assert_array_equal(*axes)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_no_more_than_a_second_is_held_back(jitter):
    timeline, given, sent = Timeline(256), 0, 0
    for one in packets(20, jitter=jitter) + thinned(packets(20, start=50, jitter=jitter), 0.2):
        runs = timeline.place(Block(one.places[:, None], one.stamps), arrival=one.arrival)
        sent, given = sent + len(one.places), given + sum(len(run.samples) for run in runs)
        assert sent - given <= 256


def troubled(seed):
    """Three minutes with any mix of faults; its rate, its true rate, and the samples sent."""
    random = np.random.default_rng(seed)
    rate, size = [(256, 12), (250, 10), (128, 8), (500, 25)][random.integers(4)]
    true = rate * (1 + random.uniform(-0.003, 0.003))
    jitter = random.choice([0, 0.002, 0.02, 0.06])
    sent = packets(180, true, size=size, jitter=jitter, seed=seed)
    # A loss of under 2 % that jitter hides is taken for drift.
    stream = thinned(sent, random.choice([0, 0, 0.01 * (jitter < 0.01), 0.07, 0.3]), seed)
    for start in NOW + np.arange(20, 170, 25):
        fault, length = random.integers(6), random.uniform(3, 8)
        before = [one for one in stream if one.arrival < start]
        during = [one for one in stream if start <= one.arrival < start + length]
        after = stream[len(before) + len(during) :]
        if fault == 0:  # a repeat
            during = [one._replace(arrival=before[-1].arrival) for one in before[-5:]] + during
        elif fault == 1:  # a stall
            during = [one._replace(arrival=start + length) for one in during]
        elif fault == 2:  # a dropout
            during = []
        elif fault == 3:  # a clock step
            step = random.choice([-3600, -20, 20, 300, 1e7])
            during, after = [], restamped(during + after, lambda t, step=step: t + step)
        elif fault == 4:  # a suspended computer
            during, after = [], restamped(after, lambda t, length=length: t - length)
        stream = before + during + after
    return stream, rate, true, count(sent)


@pytest.mark.parametrize("seed", [*range(15), 105])
def test_in_any_mix_of_faults_each_sample_lands_within_a_second_of_its_true_time(seed):
    stream, rate, true, sent = troubled(seed)
    timeline = Timeline(rate)
    runs = live(stream, timeline)
    axis = on_axis(runs)
    received = np.unique(np.concatenate([one.places for one in stream]))
    np.testing.assert_array_equal(axis[~np.isnan(axis)], received)
    assert timeline.rate == rate
    assert np.nanmax(np.abs(np.arange(len(axis)) - axis)) < rate
    assert max(abs(run.time - NOW - run.samples[0, 0] / true) for run in runs) < 1
    assert len(received) + lost(runs) == pytest.approx(sent, abs=rate)
