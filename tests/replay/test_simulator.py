from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import welch

from replay.simulator import STAGES, simulate_eeg, simulate_night, simulate_stages
from streamstage import Stager


def test_a_seed_fixes_the_night_and_a_shorter_night_is_its_start():
    long, stages = simulate_night(seed=3, epochs=6)
    short, first = simulate_night(seed=3, epochs=4)
    assert first == stages[:4]
    assert np.array_equal(short, long[: len(short)])
    assert not np.array_equal(short, simulate_night(seed=4, epochs=4)[0])


@pytest.mark.parametrize("rate", [80, 173.61, 2048])
def test_any_rate_gives_whole_epochs_of_the_same_amplitude(rate):
    samples = simulate_eeg(["N2"] * 4, rate=rate)
    assert len(Stager(rate).push(samples)) == 4
    assert 10 < samples.std() < 25


def test_nights_have_the_shares_and_the_order_of_real_sleep():
    nights = [simulate_stages(seed=seed) for seed in range(10)]
    shares = Counter(stage for night in nights for stage in night)
    assert set(shares) == set(STAGES)
    assert 0.35 < shares["N2"] / shares.total() < 0.55
    assert 0.15 < shares["REM"] / shares.total() < 0.28
    for stage, early in (("N3", True), ("REM", False)):
        first_half = sum(night[:480].count(stage) for night in nights)
        assert (first_half > shares[stage] / 2) == early
    for night in nights:
        assert night[0] == "W"
        assert night.index("REM") > 120
        assert 50 < sum(a != b for a, b in pairwise(night)) < 200


@pytest.mark.parametrize(("low", "high", "stage"), [(0.5, 2, "N3"), (12, 14, "N2"), (9, 11, "W")])
def test_slow_waves_spindles_and_alpha_are_strongest_in_their_stage(low, high, stage):
    def power(name):
        hertz, density = welch(simulate_eeg([name] * 10), 100, nperseg=400)
        return density[(hertz >= low) & (hertz <= high)].sum()

    assert max(STAGES, key=power) == stage
