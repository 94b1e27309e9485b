import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamstage.base.blocks import Signal
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.montage import choose_montage, single

MUSE = "TP9,AF7,AF8,TP10,Right AUX"
LAB = "O1,ECG,C4-M1,EOG,F3"


def montage(labels, wanted=None, *, declared="uV", **options):
    channels = [Channel(label, 256, declared) for label in labels.split(",")]
    return choose_montage(channels, wanted, origin="night.edf", **options)


def labels_of(chosen):
    return ",".join(channel.label for channel in chosen.channels)


@pytest.mark.parametrize(
    ("keep", "kept"),
    [
        (None, "O1,C4-M1,F3"),
        ("eeg", "O1,C4-M1,F3"),
        (" ALL ", LAB),
        ("lead", "C4-M1"),
        ("eog, 0", "O1,C4-M1,EOG"),
        ("F3,F3,C4-M1", "C4-M1,F3"),
    ],
)
def test_the_lead_is_kept_with_what_is_asked_for_in_the_sources_order(keep, kept):
    chosen = montage(LAB, keep=keep)
    assert (labels_of(chosen), chosen.signal.label) == (kept, "C4-M1")
    assert chosen.leads[0].extract(chosen.pick(np.arange(5)[None])) == [2]


def test_all_five_channels_of_a_muse_are_kept_and_two_make_its_lead():
    assert (labels_of(montage(MUSE)), montage(MUSE).wiring[0]) == (MUSE, (1, 3))
    assert [lead.signal.label for lead in montage(MUSE).leads] == [
        *("AF7-TP10", "AF8-TP9", "AF7-TP9", "AF8-TP10"),
        *("TP9", "TP10", "AF7", "AF8"),
    ]
    assert labels_of(montage(MUSE, keep="lead")) == "AF7,TP10"


def test_of_over_32_channels_the_lead_and_the_best_placed_stay_with_a_warning(caplog):
    chosen = montage(",".join([*(f"EEG {n}" for n in range(40)), "Fz"]), "EEG 39")
    assert chosen.picks == (*range(30), 39, 40)
    assert chosen.signal.label == "EEG 39"
    assert "has 41 channels, of which only 32 can be taken" in caplog.text


def test_a_repeated_or_absent_label_becomes_one_of_its_own():
    assert labels_of(montage("F1,F1,,F1")) == "F1,F1 (1),2,F1 (3)"


def test_an_unknown_channel_to_store_is_refused_with_those_there_are():
    with pytest.raises(InputError, match=r'"Cz". It has: O1, ECG.*--store-channels'):
        montage(LAB, keep="O1,Cz")


@pytest.mark.parametrize("other", [Channel("O1", 128), Channel("O1", 256, fault="no range")])
def test_a_channel_that_cannot_go_with_the_lead_is_left_out_or_if_named_refused(other):
    channels = [other, Channel("Cz", 256)]
    assert choose_montage(channels, None, origin="x", keep="all").picks == (1,)
    with pytest.raises(InputError, match="Leave it out of --store-channels"):
        choose_montage(channels, None, origin="x", keep="O1")


def test_the_users_unit_is_that_of_the_eeg_only():
    units = [channel.unit for channel in montage(LAB, unit="V", keep="all").channels]
    assert units == ["V", "uV", "V", "uV", "V"]


def test_lead_off_bits_follow_their_columns():
    assert montage(LAB).pick_bits(0b10011) == 0b101


def test_samples_of_another_montage_are_adopted_by_label_and_unit():
    theirs = montage("TP10,Oz,AF7", declared="mV")
    samples, detached = montage(MUSE).adopt(np.array([[1.0, 2, 3]]), 0b011, theirs)
    assert_array_equal(samples, [[np.nan, 3000, np.nan, 1000, np.nan]])
    assert detached == 0b01000


def test_a_lead_that_came_as_a_difference_is_the_same_lead_once_adopted():
    ours, lead = montage(MUSE), np.array([[7.0], [-0.1]])
    samples, detached = ours.adopt(lead, 1, single(Signal("AF7-TP10", 256, "uV")))
    assert_array_equal(ours.leads[0].extract(samples), lead[:, 0])
    assert detached == 0b01010
