from fractions import Fraction

import numpy as np
import pytest

from streamstage.base.errors import InputError
from streamstage.signal.conditioning import DELAY, Conditioner, LowPass
from streamstage.signal.epochs import EpochCutter
from tests.signal.tracking import Tracked
from tests.signals import eeg_like, sine

RATES = [80, 93.7, 100.5, 125, 128, 200, 250, 256, 333.333, 487.5, 512, 2048, 16_384]


def conditioned(samples, rate, **options):
    return np.concatenate([w.signal for w in Tracked(rate, **options).push(samples)])


@pytest.mark.parametrize("rate", RATES)
def test_waves_come_through_in_shape_across_epochs(rate):
    out = conditioned(sine(3.3, 90, rate) + sine(31, 90, rate), rate, filtered=False)
    time = np.arange(9000) / 100 - DELAY
    expected = np.sqrt(2) * (np.sin(2 * np.pi * 3.3 * time + 1) + np.sin(2 * np.pi * 31 * time + 1))
    assert np.abs(out - expected)[100:].max() < 0.003


@pytest.mark.parametrize(
    ("rate", "mains"),
    [(rate, hz) for rate in RATES for hz in (49.9, 50, 50.1, 60) if hz < rate / 2],
)
def test_mains_is_60_db_down_before_it_can_fold(rate, mains):
    hum = sine(mains, 60, rate) + 1e-5 * eeg_like(60, rate) / 25
    assert conditioned(hum, rate)[3000:].std() < 1e-3


def plainly_resampled(samples, rate, times, low_pass):
    """Each output as its own weighted mean, with no table of phases and no epochs."""
    out = []
    for time in times:
        away = time - low_pass.delay - np.arange(samples.size) / rate
        near = np.abs(away) <= low_pass.delay
        window = np.i0(6.76 * np.sqrt(1 - (away[near] / low_pass.delay) ** 2)) - low_pass.lowered
        weights = np.sinc(2 * low_pass.cutoff * away[near]) * window
        out.append(np.average(samples[near], weights=weights))
    return out


@pytest.mark.parametrize(
    ("lowered", "precision", "error"), [(0, "float32", 1e-4), (1, "float64", 1e-8)]
)
@pytest.mark.parametrize(
    ("rate", "count"),
    [("256", 3000), ("80", 7680), ("128", 2561), ("199.9", 3000), ("93.75", 3840), ("100", 3000)],
)
def test_the_resampler_equals_a_plain_sum_over_the_samples(rate, count, lowered, precision, error):
    rate, target = Fraction(rate), Fraction(count, 30)
    low_pass = LowPass(35.0, 0.30001, 10**9, lowered, precision)
    conditioner = Conditioner(rate, target, low_pass, np.empty((0, 6)))
    samples, edges = 500 + eeg_like(61, float(rate)), [0, -(-30 * rate // 1), -(-60 * rate // 1)]
    _, state = conditioner.apply(samples[: edges[1]], conditioner.settle(samples), 0.0)
    signal, _ = conditioner.apply(samples[edges[1] : edges[2]], state, float(30 * rate - edges[1]))
    picks = np.r_[0:count:37, count - 1]
    expected = plainly_resampled(samples, float(rate), 30 + picks / float(target), low_pass)
    assert signal[picks] == pytest.approx(expected, abs=error, rel=0)


def test_input_at_100_hz_is_not_resampled():
    samples = eeg_like(60)
    np.testing.assert_array_equal(conditioned(samples, 100, filtered=False), samples)


@pytest.mark.parametrize("rate", [100, 250, 487.5])
def test_an_offset_of_75_mv_does_not_spoil_the_first_epoch(rate):
    samples = eeg_like(30, rate)
    difference = conditioned(samples + 75_000, rate) - conditioned(samples, rate)
    assert np.abs(difference).max() < 1e-3


def test_the_high_pass_has_its_corner_at_0_16_hz():
    assert conditioned(sine(0.16, 300, 100), 100)[5000:].std() == pytest.approx(0.707, abs=0.005)


def test_an_epoch_is_out_with_its_last_sample_and_boundaries_never_drift():
    rate = 100.01
    cutter, samples = EpochCutter(rate), eeg_like(300, rate)
    ends = [n + 1 for n in range(samples.size) if list(cutter.cut(samples[n : n + 1, None]))]
    assert ends == [3001, 6001, 9001, 12002, 15002, 18002, 21003, 24003, 27003, 30003]


@pytest.mark.parametrize(
    ("rate", "reason"),
    [(79.9, "too low"), (0, "too low"), (float("nan"), "too low"), (16_385, "too high")],
)
def test_other_rates_are_refused_with_the_reason(rate, reason):
    with pytest.raises(InputError, match=reason):
        EpochCutter(rate)
