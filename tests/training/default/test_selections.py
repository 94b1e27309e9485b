import numpy as np
import pytest

from streamstage.training.default.selections import nap, some_stages, vigil

STAGES = np.repeat([0, 1, 2, 3, -1, 4, 0], [60, 5, 40, 40, 3, 20, 10])


def test_a_vigil_is_long_and_keeps_away_from_sleep():
    rows = vigil(STAGES, np.random.default_rng(0))
    assert len(rows) > (STAGES == 0).sum()
    assert not STAGES[np.minimum(rows[:, None] + [0, 1, 2], len(STAGES) - 1)].any()


def test_naps_are_short_and_begin_both_awake_and_asleep():
    rng = np.random.default_rng(0)
    naps = [nap(STAGES, rng) for _ in range(50)]
    assert all(0 < len(rows) <= 32 and (np.diff(rows) == 1).all() for rows in naps)
    assert {0, 1, 2} <= {STAGES[rows[0]] for rows in naps}


@pytest.mark.parametrize("select", [nap, vigil, some_stages])
@pytest.mark.parametrize("stages", [[0], [3], [-1, 2], [0, 2], [0] * 50])
def test_any_night_gives_rows_of_its_own_or_none(select, stages):
    rng = np.random.default_rng(0)
    for _ in range(10):
        assert set(select(np.array(stages), rng)) <= set(range(len(stages)))
