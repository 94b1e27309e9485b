import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.base.blocks import Block
from streamstage.signal.timing.timeline import Mark, Timeline

RATE = 256
NOW = 1_800_000_000.0
UPTIME = 5000.0


def chunks(seconds, *, size=12, start=0, true_rate=RATE, origin=UPTIME):
    """(samples, stamps) pairs in which each sample's value is its true place."""
    places = np.arange(round(start * RATE), round((start + seconds) * RATE), dtype=float)
    parts = np.split(places, range(size, len(places), size))
    return [(part, origin + part / true_rate) for part in parts]


def pushed_at(part, time):
    """A chunk stamped when it is pushed, its earlier samples back-dated at the nominal rate."""
    return part, time - np.arange(len(part))[::-1] / RATE


def place(stream, *, timeline=None, true_rate=RATE, speed=1.0, stamped=True, delay=lambda: 0.0):
    timeline = timeline or Timeline(RATE)
    runs = []
    for samples, stamps in stream:
        arrival = NOW + samples[-1] / true_rate / speed + delay()
        block = Block(samples[:, None], stamps if stamped else None)
        runs += timeline.place(block, arrival=arrival, clock_offset=NOW - UPTIME)
    return runs + timeline.flush()


def gaps(runs):
    return [run.missing / RATE for run in runs if run.missing]


def values(runs):
    return np.concatenate([run.samples[:, 0] for run in runs])


def worst_time_error(runs, true_rate=RATE):
    return max(abs(run.time - NOW - run.samples[0, 0] / true_rate) for run in runs)


@pytest.mark.parametrize("origin", [UPTIME, NOW, 1.0])
@pytest.mark.parametrize("scale", [1, 1000])
def test_any_clock_gives_unix_time_and_an_exact_hole(origin, scale):
    origin = NOW if scale > 1 else origin
    stream = chunks(30, origin=origin) + chunks(30, start=150, origin=origin)
    runs = place([(samples, stamps * scale) for samples, stamps in stream])
    assert gaps(runs) == [120]
    assert len(values(runs)) == 60 * RATE
    assert worst_time_error(runs) < 0.01


@pytest.mark.parametrize(("size", "jitter"), [(12, 0.03), (12, 0.2), (256, 0.3)])
def test_jittered_and_overlapping_stamps_make_no_gap_and_hide_none(size, jitter):
    random = np.random.default_rng(0)
    stream = chunks(120, size=size) + chunks(60, start=240, size=size)
    runs = place([pushed_at(x, t[-1] + random.uniform(-jitter, jitter)) for x, t in stream])
    assert gaps(runs) == [pytest.approx(120, abs=2 * jitter)]
    assert np.array_equal(values(runs), np.concatenate([x for x, _ in stream]))
    assert worst_time_error(runs) < 2 * jitter


@pytest.mark.parametrize("size", [12, 256])
@pytest.mark.parametrize("stall", [0.5, 3, 20])
def test_a_stall_that_is_caught_up_is_no_gap(size, stall):
    stream = [
        pushed_at(x, max(t[-1], UPTIME + 30 + stall) if t[-1] > UPTIME + 30 else t[-1])
        for x, t in chunks(90, size=size)
    ]
    runs = place(stream)
    assert not gaps(runs)
    assert len(values(runs)) == 90 * RATE
    assert abs(runs[-1].time - NOW - runs[-1].samples[0, 0] / RATE) < 0.5


@pytest.mark.parametrize("step", [-0.5, -10, -4000, 7200, 1e9])
def test_a_reset_clock_makes_no_gap_and_time_runs_on(step):
    runs = place(chunks(30) + chunks(30, start=30, origin=UPTIME + step))
    assert not gaps(runs)
    assert np.array_equal(values(runs), np.arange(60 * RATE))
    assert worst_time_error(runs) < 0.6


def test_a_clock_reset_during_a_silence_leaves_a_gap_as_long_as_the_silence():
    runs = place(chunks(30) + chunks(30, start=90, origin=-80))
    assert gaps(runs) == [pytest.approx(60, abs=0.01)]


@pytest.mark.parametrize("stray", [-100, 100, np.nan, np.inf])
def test_one_chunk_of_stray_stamps_changes_nothing(stray):
    stream = chunks(30)
    stream[300] = (stream[300][0], stream[300][1] + stray)
    runs = place(stream)
    assert not gaps(runs)
    assert np.array_equal(values(runs), np.arange(30 * RATE))
    assert worst_time_error(runs) < 0.1


@pytest.mark.parametrize("size", [12, 256, 2560])
@pytest.mark.parametrize("age", [0, 2])
def test_a_repeated_chunk_is_dropped_even_if_it_is_read_in_parts(size, age):
    stream = chunks(60, size=size)
    samples, stamps = stream[3 - age]
    stream[4:4] = [(samples[:1], stamps[:1]), (samples[1:], stamps[1:])]
    runs = place(stream)
    assert not gaps(runs)
    assert np.array_equal(values(runs), np.arange(60 * RATE))


def test_a_flat_signal_under_overlapping_stamps_is_not_taken_for_repeats():
    timeline = Timeline(RATE)
    blocks = [
        Block(np.zeros((12, 1)), t - (i % 2) * 4 / RATE) for i, (_, t) in enumerate(chunks(3))
    ]
    runs = [run for block in blocks for run in timeline.place(block)] + timeline.flush()
    assert len(values(runs)) == 3 * RATE


@pytest.mark.parametrize(("size", "later"), [(12, 1), (12, 12), (256, 1), (256, 4), (2560, 1)])
def test_a_late_chunk_leaves_later_samples_in_their_place(size, later):
    stream = chunks(90, size=size)
    middle = len(stream) // 2
    stream.insert(middle + later, stream.pop(middle))
    runs = place(stream)
    assert sum(run.missing + len(run.samples) for run in runs) == 90 * RATE


@pytest.mark.parametrize("drift", [0.995, 1.005])
@pytest.mark.parametrize("stamps", ["true", "true, replayed fast", "counted", "none"])
def test_eight_hours_half_a_percent_off_make_no_gap_and_keep_the_time(drift, stamps):
    random = np.random.default_rng(1)
    true_rate = RATE * drift
    stream = chunks(8 * 3600, size=1024, true_rate=RATE if stamps == "counted" else true_rate)
    runs = place(
        [pushed_at(x, t[-1]) for x, t in stream],
        true_rate=true_rate,
        speed=500 if "fast" in stamps else 1,
        stamped=stamps != "none",
        delay=lambda: random.uniform(0, 0.2),
    )
    assert not gaps(runs)
    assert worst_time_error(runs, true_rate) < 0.5


def test_a_fast_replay_keeps_the_pace_and_the_holes_of_its_signal():
    runs = place(chunks(60, size=900) + chunks(60, start=1860, size=900), speed=1500)
    assert gaps(runs) == [1800]
    assert worst_time_error(runs) < 1e-3


@pytest.mark.parametrize("stamped", [True, False])
def test_a_silence_of_over_half_an_hour_is_reported_at_its_length(stamped):
    runs = place(chunks(10) + chunks(10, start=4010), stamped=stamped)
    assert gaps(runs) == [pytest.approx(4000, abs=0.01)]


@given(cuts=st.lists(st.integers(1, 40 * RATE - 1), unique=True, max_size=30))
def test_how_a_stream_is_cut_into_blocks_changes_no_gap(cuts):
    places = np.r_[0 : 15 * RATE, 17 * RATE : 17 * RATE + 100, 20 * RATE + 100 : 45 * RATE]
    timeline = Timeline(RATE)
    parts = np.split(places.astype(float), sorted(cuts))
    runs = [run for part in parts for run in timeline.place(Block(part[:, None], part / RATE))]
    assert gaps(runs) == [2, 3]
    assert np.array_equal(values(runs), places)


@given(stamps=st.lists(st.floats(), min_size=1, max_size=60), size=st.integers(1, 20))
def test_no_stamps_can_lose_samples_or_make_an_endless_gap(stamps, size):
    timeline = Timeline(RATE)
    runs = []
    for start in range(0, len(stamps), size):
        part = np.array(stamps[start : start + size])
        runs += timeline.place(
            Block(start + np.arange(len(part), dtype=float)[:, None], part), arrival=NOW
        )
    runs += timeline.flush()
    assert all(0 <= run.missing <= 1801 * RATE and np.isfinite(run.time) for run in runs)
    assert set(values(runs)) <= set(range(len(stamps)))
    assert values(runs)[0] == 0


def test_flush_gives_out_the_samples_just_after_a_hole():
    runs = place(chunks(20) + chunks(0.5, start=50))
    assert gaps(runs) == [30]
    assert len(values(runs)) == 20.5 * RATE


def test_without_stamps_the_count_of_lost_samples_and_contact_are_passed_on():
    timeline = Timeline(RATE)
    timeline.place(Block(np.ones((RATE, 1))))
    assert timeline.place(Block(np.empty((0, 1)), missing=6)) == []
    (run,) = timeline.place(Block(np.ones((10, 1)), missing=RATE - 6, detached=1))
    assert (run.missing, run.time, run.detached) == (RATE, 2.0, 1)


def test_without_stamps_a_silence_is_a_gap_unless_it_is_caught_up_or_the_source_is_a_file():
    holed = chunks(10) + chunks(10, start=15)
    assert gaps(place(holed, stamped=False)) == [pytest.approx(5, abs=0.01)]
    assert not gaps(place(holed, stamped=False, timeline=Timeline(RATE, live=False)))
    timeline, runs = Timeline(RATE), []
    for samples, _ in chunks(20):
        due = samples[-1] / RATE
        runs += timeline.place(
            Block(samples[:, None]), arrival=NOW + (15 if 10 < due < 15 else due)
        )
    assert not gaps(runs)
    assert len(values(runs)) == 20 * RATE


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("origin", "stamped", "speed"),
    [(UPTIME, True, 500), (1.0, True, 1), (NOW, True, 1), (UPTIME, False, 1)],
)
def test_after_a_break_the_gap_comes_from_the_stamps_or_else_from_arrival(
    restart, origin, stamped, speed
):
    timeline = Timeline(RATE)
    place(chunks(10), timeline=timeline, stamped=stamped, speed=speed)
    if restart:
        stored = msgspec.json.encode(timeline.mark)
        timeline = Timeline(RATE, resume=msgspec.json.decode(stored, type=Mark))
    else:
        timeline.reconnected()
    stream = chunks(10, start=55, origin=origin)
    runs = place(stream, timeline=timeline, stamped=stamped, speed=speed)
    assert gaps(runs) == [pytest.approx(45, abs=0.01)]
    assert worst_time_error(runs) < 0.02
