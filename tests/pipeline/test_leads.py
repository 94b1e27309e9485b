import itertools

import numpy as np
import pytest

from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.montage import choose_montage
from streamstage.model.runtime import load_model
from streamstage.pipeline.leads import PATIENCE, PROOF, LeadChoice
from streamstage.pipeline.staging import MontageStager
from tests.signals import drift, eeg_like

MUSE = ("TP9", "AF7", "AF8", "TP10")
EEG = eeg_like(360, 128)
FAILURES = {
    "loose": 200 * drift(360, 128),
    "quiet": 6 * drift(360, 128, slope=1),
    "flat": np.full(EEG.size, 800.0),
    "railed": (900 * drift(360, 128)).clip(-700, 700),
    "missing": EEG * np.nan,
}


def muse():
    return EEG[:, None] * [-0.7, 0.3, 0.3, -0.7]


def staged(rows, wanted=None, labels=MUSE, detached=0):
    montage = choose_montage([Channel(one, 128, "uV") for one in labels], wanted, origin="It")
    return MontageStager(montage, load_model()).push(rows, detached)


def leads(epochs):
    return [lead for lead, _ in itertools.groupby(epoch.lead for epoch in epochs)]


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("column", [1, 3])
def test_the_other_pair_takes_over_with_the_stages_of_an_intact_night(failure, column):
    rows = muse()
    rows[4 * 3840 :, column] = FAILURES[failure][4 * 3840 :]
    epochs, intact = staged(rows), staged(muse())
    assert leads(epochs) == ["AF7-TP10", "AF8-TP9"]
    assert epochs[6:] == intact[6:]


def test_two_electrodes_of_different_pairs_leave_a_third_lead():
    rows = muse()
    rows[:, 0], rows[:, 1] = FAILURES["flat"], FAILURES["railed"]
    assert {(e.lead, e.quality) for e in staged(rows)} == {("AF8-TP10", "good")}


def test_rails_that_cancel_in_the_difference_are_seen():
    rows = muse()
    rows[:, 1] = (900 * drift(360, 128, seed=1)).clip(-500, 500)
    rows[:, 3] = (900 * drift(360, 128, seed=2)).clip(-500, 500)
    assert {epoch.quality for epoch in staged(rows, "AF7-TP10")} == {"railed"}


def test_the_devices_word_moves_the_lead():
    assert leads(staged(muse(), detached=0b0010)) == ["AF8-TP9"]


def test_a_named_lead_is_replaced_only_from_the_users_list():
    rows = muse()
    rows[:, 1] = FAILURES["loose"]
    alone = staged(rows, "AF7-TP10")[1:]
    assert {(e.lead, e.stage, e.quality) for e in alone} == {("AF7-TP10", None, "no_contact")}
    assert leads(staged(rows, "AF7-TP10, TP9")[1:]) == ["TP9"]
    with pytest.raises(InputError, match='no channel "Cz"'):
        staged(rows, "AF7-TP10,Cz")


def test_noise_that_both_electrodes_share_does_no_harm():
    rows = muse() + 300 * drift(360, 128)[:, None]
    assert [e.stage for e in staged(rows)] == [e.stage for e in staged(muse())]


def test_a_reference_that_was_stored_as_zeros_is_no_dead_electrode():
    epochs = staged(np.column_stack([EEG, 0 * EEG]), "Fpz-Cz", ["Fpz", "Cz"])
    assert {epoch.quality for epoch in epochs} == {"good"}


def test_a_counter_or_a_dead_channel_without_a_label_is_never_the_lead():
    rows = np.column_stack([np.arange(EEG.size) // 12 % 256, 0 * EEG, FAILURES["flat"], EEG])
    assert {(e.lead, e.quality) for e in staged(rows, labels=[""] * 4)} == {("3", "good")}


def test_a_lead_that_comes_and_goes_does_not_make_the_choice_flap():
    choice = LeadChoice(2)
    chosen = [
        choice.follow(["railed" if epoch % 9 == 3 else "good", "good"]) for epoch in range(99)
    ]
    assert chosen == [0] * 3 + [1] * 96


def test_a_preferred_lead_is_taken_back_ever_more_slowly():
    choice, spell = LeadChoice(2), ["flat"] + ["good"] * 3 * PROOF
    waits = [[choice.follow([one, "good"]) for one in spell].index(0) for _ in range(2)]
    assert waits == [PROOF, 2 * PROOF]


def test_a_noisy_lead_is_left_only_for_one_that_stays_good():
    choice = LeadChoice(2)
    assert {choice.follow(["noisy", "noisy"]) for _ in range(9)} == {0}
    assert [choice.follow(["noisy", "good"]) for _ in range(PATIENCE)] == [0] * (PATIENCE - 1) + [1]


def test_a_lead_that_was_dead_for_long_knows_the_night_when_it_takes_over():
    intact = eeg_like(720, 128)[:, None] * [-0.7, 0.3, 0.3, -0.7]
    rows = intact.copy()
    rows[: 14 * 3840, 1] = rows[18 * 3840 :, 2] = 800
    epochs = staged(rows, "AF7-TP10,AF8-TP9")
    assert leads(epochs) == ["AF8-TP9", "AF7-TP10"]
    expected = staged(intact)[-1].probabilities
    assert epochs[-1].probabilities == pytest.approx(expected, abs=0.005)
