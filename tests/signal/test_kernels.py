"""The kernels of the signal checks, each beside a plain reference."""

import functools
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import linalg

from streamstage.base.ranking import middle, ranked
from streamstage.pipeline.examination import mirrored
from streamstage.signal.quality import _survey, levels
from streamstage.signal.repair.beat_shape import subtract_beats
from streamstage.signal.repair.qrs_filter import bells, match_qrs
from tests.signals import eeg_like, heartbeat

RUNS = st.lists(
    st.tuples(st.sampled_from([0.0, 1.0, -2.0, 3.0, np.nan, np.inf, -1e31]), st.integers(1, 12)),
    min_size=1,
)


@functools.cache
def compiled(subkernel):
    """Called from Python, it would run as plain Python."""
    return njit(lambda *arguments: subkernel(*arguments))


@given(runs=RUNS, least=st.integers(2, 9))
def test_the_survey_counts_the_missing_the_stuck_the_clipped_and_the_extreme(runs, least):
    raw = np.repeat(*zip(*[(0.5, 1), *runs], strict=True))
    lengths = [len(list(run)) for value, run in groupby(raw) if abs(value) < 1e30]
    stuck = sum(length for length in lengths if length >= least)
    there = raw[np.abs(raw) < 1e30]
    beyond = np.isin(there, (-2, 3)).sum()
    extreme = np.isin(there, (there.min(), there.max())).sum()
    assert compiled(_survey)(raw, least, -2.0, 2.0) == (
        len(raw) - len(there),
        stuck,
        beyond,
        extreme,
    )


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40))
def test_ranks_are_places_in_order_and_the_middle_is_the_upper_median(values):
    array = np.array(values, float)
    assert [compiled(ranked)(array, rank) for rank in range(len(values))] == sorted(values)
    assert compiled(middle)(array) == sorted(values)[len(values) // 2]


def test_levels_are_variance_deviation_and_fourth_difference():
    x = eeg_like(30) + 1e4
    assert levels(x) == pytest.approx(
        (x.var(), x[:-4].std(), np.sqrt(np.mean(np.diff(x, 4) ** 2) / 70))
    )


@pytest.mark.parametrize("seconds", [4, 11.3, 20])
def test_a_short_window_is_mirrored_to_an_epoch(seconds):
    x = eeg_like(30)
    kept = x[100 : round(100 * seconds)]
    np.testing.assert_array_equal(
        mirrored(x[None], seconds)[0], np.pad(kept, (0, 3000 - len(kept)), "reflect")
    )


@pytest.mark.parametrize(("pulse_width", "width"), [(0.008, 1.0), (0.03, 1.9)])
def test_the_qrs_filter_is_a_bell_between_two_whitenings(pulse_width, width):
    x = eeg_like(30) + 60 * heartbeat(30, 100, 60, pulse_width)
    steps = np.diff(x)
    lags = np.array([steps[lag:] @ steps[: len(steps) - lag] for lag in range(7)])
    lags[0] *= 1.001
    whitening = np.convolve([1, *-linalg.solve_toeplitz(lags[:-1], lags[1:])], [1, -1])
    bell = np.exp(-0.5 * (np.arange(-int(4 * width), int(4 * width) + 1) / width) ** 2)
    taps = np.convolve(np.convolve(whitening, whitening[::-1]), bell)
    expected = np.convolve(np.pad(x, len(taps) // 2, "edge"), taps, "valid")
    outputs = np.empty((5, 3100), np.float32)
    row, _ = compiled(match_qrs)(x, 100, *bells(100), np.empty(6000), outputs)
    matched = outputs[row, :3000]
    np.testing.assert_allclose(matched / matched.std(), expected / expected.std(), atol=1e-4)


def test_beats_that_differ_in_height_are_each_fitted():
    beats, heights = np.arange(50, 2950, 100), np.resize([70.0, 100, 130], 29)
    x = sum(
        h * np.exp(-0.5 * (np.arange(3000) - at) ** 2) for at, h in zip(beats, heights, strict=True)
    )
    room = np.empty((4, 6000))
    assert compiled(subtract_beats)(x, x.astype(np.float32), 1.0, beats, 100, 7, room)
    assert np.abs(x).max() < 6
