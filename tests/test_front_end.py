"""A device's filters and polarity: how they are told, undone for staging and kept."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import butter, sosfilt, sosfreqz

import streamstage
from streamstage import InputError, Stager
from streamstage.base.channels import Channel
from streamstage.base.declaration import Declaration
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.known_devices import THINKGEAR
from streamstage.base.montage import choose_montage
from streamstage.files.prefilter import prefilter_of, with_foreign_prefilter, with_own_prefilter
from streamstage.model.runtime import load_model
from streamstage.pipeline.staging import MontageStager
from streamstage.signal.butterworth import moved_high_pass, moved_low_pass
from streamstage.signal.quality import noise_ratio
from streamstage.sources.base import SourceOptions
from streamstage.store.rows import pack_montage, unpack_montage

RATE = 128
MUSE = ("TP9", "AF7", "AF8", "TP10")
NARROW = {"high_pass": 3.4, "low_pass": 1.6}
STATED = FrontEnd(high_pass=3.0, high_pass_basis="stated")


def channels(*labels):
    return [Channel(label, RATE, "uV") for label in labels]


def polarities(montage):
    fronts = map(montage.front_end, montage.wiring)
    return {
        lead.signal.label: (front.inverted, front.polarity_basis)
        for lead, front in zip(montage.leads, fronts, strict=True)
    }


def narrowed(samples):
    high, low = butter(1, 3.4, "high", fs=RATE, output="sos"), butter(1, 1.6, fs=RATE, output="sos")
    return sosfilt(np.vstack([high, low]), samples)


def signals(samples, **front_end):
    epochs = Stager(RATE, keep_signal=True, **front_end).push(samples)
    return np.array([epoch.signal for epoch in epochs])


@pytest.fixture(scope="module")
def clean(shared):
    from benchmarks.harness import lead_of

    return lead_of(shared / "faults" / "clean.edf")[0][: 8 * 30 * RATE]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("kind", "move", "corners"),
    [("high", moved_high_pass, (2, 0.3)), ("low", moved_low_pass, (5, 30))],
)
def test_a_moved_corner_is_that_of_the_wider_filter(kind, move, corners, order):
    narrow, wide = (butter(order, hz, kind, fs=100, output="sos") for hz in corners)
    moved = np.vstack([narrow, move(*corners, order, 100)])
    assert np.allclose(sosfreqz(moved)[1], sosfreqz(wide)[1])


def test_a_declared_amplifier_gives_the_scalps_signal_back(clean):
    def likeness(**front_end):
        undone = signals(narrowed(clean) + 500, **front_end)
        return np.corrcoef(undone[1:].ravel(), signals(clean)[1:].ravel())[0, 1]

    assert likeness() < 0.8 < 0.9 < likeness(**NARROW)


def test_wake_behind_a_declared_narrow_amplifier_is_wake(shared):
    night = streamstage.score(shared / "faults" / "narrow-amplifier-awake.edf", **NARROW)
    assert night.stages.count("W") >= 38


def test_noise_that_joined_after_the_filter_is_not_blown_up(clean):
    narrow = narrowed(clean)
    noisy = narrow + 0.2 * narrow.std() * np.random.default_rng(0).normal(size=narrow.size)
    assert np.median([noise_ratio(one) for one in signals(noisy, **NARROW)]) < 0.3


def test_neither_blocks_nor_previews_change_what_is_undone(clean):
    samples, stager, epochs = narrowed(clean), Stager(RATE, **NARROW), []
    for part in np.array_split(samples, 23):
        epochs += stager.push(part)
        stager.preview()
    assert epochs == Stager(RATE, **NARROW).push(samples)


def test_an_inverted_lead_is_turned_upright(clean):
    assert np.allclose(signals(-clean, inverted=True), signals(clean, inverted=False))


@pytest.mark.parametrize(
    ("device", "trained_so", "undone"),
    [(STATED, True, True), (STATED, False, False), (THINKGEAR, True, False)],
)
def test_only_a_stated_filter_is_undone_unasked_and_only_for_a_new_bundle(
    clean, monkeypatch, device, trained_so, undone
):
    model = load_model()
    monkeypatch.setattr(model, "manifest", replace(model.manifest, front_end_undone=trained_so))
    montages = (SourceOptions().montage(channels("EEG"), "", one) for one in (device, UNKNOWN))
    first, second = (MontageStager(one, model).push(clean[:, None]) for one in montages)
    assert (first != second) == undone


def test_a_muses_ears_are_known_to_be_inverted_and_its_pairs_upright():
    found = polarities(choose_montage(channels(*MUSE, "Right AUX"), None, origin=""))
    assert found["AF7-TP10"] == found["AF8-TP9"] == (False, "known")
    assert found["TP9"] == found["TP10"] == (True, "known")
    assert found["AF7"][1] != "known"


def test_a_cap_that_has_a_muses_electrodes_is_not_taken_for_one():
    montage = choose_montage(channels(*MUSE, "Cz"), "TP9", origin="")
    assert polarities(montage) == {"TP9": (False, "unknown")}


def test_inverted_is_said_of_the_first_lead_and_the_others_follow():
    montage = choose_montage(channels(*MUSE), "TP9,AF7-TP10", origin="")
    declared = polarities(Declaration(inverted=True).applied(montage))
    assert declared == {"TP9": (True, "declared"), "AF7-TP10": (False, "declared")}


def test_a_minus_before_a_lead_says_that_it_is_inverted():
    montage = choose_montage(channels("Cz", "Fpz"), "-Fpz", origin="")
    assert polarities(montage) == {"Fpz": (True, "declared")}
    with pytest.raises(InputError, match="Only some leads"):
        choose_montage(channels("Cz", "Fpz"), "-Fpz,Cz", origin="")


def test_the_users_word_goes_before_the_devices():
    def high_pass(**options):
        front = SourceOptions(**options).montage(channels("EEG"), "", STATED).front_end((0,))
        return front.high_pass, front.high_pass_order, front.high_pass_basis

    assert high_pass(inverted=True) == (3.0, 1, "stated")
    assert high_pass(high_pass_order=2) == (3.0, 2, "declared")
    assert high_pass(high_pass=0.0) == (0.0, 1, "declared")


@pytest.mark.parametrize(
    "bad",
    [
        *({"high_pass": value} for value in (-1, 40, np.nan, "1")),
        *({"low_pass_order": value} for value in (0, 1.5, 2)),
        {"inverted": "yes"},
    ],
)
def test_a_bad_front_end_is_refused_by_its_keyword(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        Stager(RATE, **bad)


def test_a_night_and_its_export_keep_the_front_end():
    options = SourceOptions(high_pass=0.5, high_pass_order=2, low_pass=40.0, inverted=True)
    montage = options.montage(channels(*MUSE), "")
    assert unpack_montage(pack_montage(montage), RATE) == montage
    ear = montage.channels[0]
    assert with_own_prefilter(Channel("TP9", RATE, "uV"), prefilter_of(ear)) == ear


@pytest.mark.parametrize(
    ("text", "corner"), [("HP:0.5Hz LP:100Hz", 0.5), ("HP:DC", 0), ("HP:0.3s", 0), ("HP:70Hz", 0)]
)
def test_a_foreign_header_gives_a_supposition_at_most(text, corner):
    front = with_foreign_prefilter(Channel("EEG", RATE), text).front_end
    assert (front.high_pass, front.only("declared", "stated")) == (corner, UNKNOWN)
