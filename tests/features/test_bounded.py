import numpy as np
import pytest

from streamstage.base.errors import InputError
from streamstage.features.context import make_context
from streamstage.features.core import COLUMNS
from streamstage.features.running import PRESENT, SHAPE
from streamstage.model.runtime import load_model
from streamstage.training.evaluation.folds import stage_features
from tests.features.test_gain import LEVEL, features, rows_of


def with_odd(places, log_power):
    table = features().copy()
    table[places, :6] += log_power
    return table


@pytest.mark.parametrize("at", [0, 1, 2, 8, 9, 80])
def test_an_odd_epoch_hardly_moves_what_later_ones_are_held_against(at):
    table = with_odd(at, 6.0)
    table[at, 0] += 40
    error = np.abs(rows_of(table) - rows_of(features()))[at + 5 :]
    assert error[:, LEVEL].max() < 0.3
    assert error[:, SHAPE:PRESENT].mean(axis=0).max() < 0.5


@pytest.mark.parametrize("log_power", [12, 40, 140, -40])
@pytest.mark.parametrize("places", [[5], [80], [80, 81, 82]])
def test_wild_epochs_leave_no_more_trace_than_missing_ones(places, log_power):
    wild = stage_features(load_model(), with_odd(places, log_power))
    missing = features().copy()
    missing[places] = np.nan
    after = places[-1] + 1
    assert np.isfinite(wild).all()
    assert np.array_equal(wild[after:], stage_features(load_model(), missing)[after:])


def test_a_night_whose_first_epochs_are_wild_begins_after_them():
    table = with_odd([0, 1], 30)
    table[0, :6] += 100
    model = load_model()
    assert np.array_equal(stage_features(model, table)[2:], stage_features(model, features()[2:]))


def test_a_wild_size_that_lasts_is_the_start_of_a_new_signal():
    table, model = with_odd(slice(80, None), 14), load_model()
    assert np.array_equal(stage_features(model, table)[84:], stage_features(model, table[84:]))


def test_wild_epochs_one_by_one_give_the_same_bits_and_leave_the_memory_alone():
    table, model = with_odd([0, 7, 20, 21, *range(30, 40)], 20)[:50], load_model()
    memory, steps = model.start(), []
    for row in table:
        model.predict(row[None] + 50, memory)
        probabilities, memory = model.predict(row[None], memory)
        steps.append(probabilities)
    assert np.array_equal(np.vstack(steps), stage_features(model, table))


def test_a_reach_must_be_two_positive_numbers():
    parameters = load_model().manifest.context_parameters | {"reach": [3, 0]}
    with pytest.raises(InputError, match="two positive numbers"):
        make_context("bounded", COLUMNS, parameters)
