"""A bundle that takes samples keeps the promises of the default."""

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage import Stager
from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.model.bundle import SampleForm
from streamstage.model.resampling import LAG, SampleTrack
from streamstage.model.runtime import load_model
from streamstage.model.scaling import scale
from streamstage.pipeline.staging import MontageStager
from tests.commands import invoke, refusal, rows_of
from tests.edf_files import write_edf
from tests.model.networks import table
from tests.signals import drift, eeg_like, heartbeat, sine

RATE = 128
EPOCH = 30 * RATE
EEG = simulate_eeg(["W"] * 3 + ["N2"] * 5 + ["N3"] * 4, rate=RATE)


@pytest.fixture(params=["state", "window", "mean"])
def model(request, bundles):
    return load_model(bundles[request.param])


def two_leads(model, **options):
    channels = [Channel(label, RATE, "uV") for label in ("Fp1", "Fp2")]
    return MontageStager(choose_montage(channels, "Fp1,Fp2", origin="It"), model, **options)


@pytest.mark.parametrize("rate", [80, 199.9])
def test_neither_chunks_nor_previews_nor_later_samples_change_an_epoch(model, rate):
    samples, stager, pieces = eeg_like(150, rate), Stager(rate, model=model), []
    samples[4000:4100] = np.nan
    for chunk in np.split(
        samples, np.sort(np.random.default_rng(0).integers(samples.size, size=20))
    ):
        pieces += stager.push(chunk)
        preview = stager.preview()
    assert preview.stage and all(epoch.stage for epoch in pieces)
    assert pieces == Stager(rate, model=model).push(np.append(samples, 9 * samples))[:5]


def test_decisions_may_wait_and_those_of_previews_be_dropped(model):
    stager, decisions = two_leads(model), []
    for chunk in np.split(EEG[:, None] * [1, 2], 24):
        decisions.append(stager.prepare(chunk))
        stager.prepare_preview()
        chunk[:] = 0
    late = [epoch for decision in filter(None, decisions) for epoch in decision()]
    assert late == two_leads(model).push(EEG[:, None] * [1, 2])


def test_a_running_scale_makes_gain_and_offset_not_matter(model):
    plain, other = (Stager(RATE, model=model).push(x) for x in (EEG, 1e-6 * (EEG + 800)))
    assert table(other) == pytest.approx(table(plain), abs=1e-3)


def test_what_is_not_eeg_gets_no_stage_and_the_kept_signal_is_the_defaults(model):
    samples = np.concatenate([EEG[: 2 * EPOCH], np.zeros(EPOCH), 200 * drift(120, RATE)])
    ours, default = (Stager(RATE, model=x, keep_signal=True).push(samples) for x in (model, None))
    assert [(e.quality, bool(e.stage)) for e in ours] == [
        (e.quality, bool(e.stage)) for e in default
    ]
    assert ours[-1].stage is None
    assert np.array_equal(ours[1].signal, default[1].signal)


def test_a_weaker_lead_takes_over_at_the_level_of_the_first(model):
    rows = EEG[:, None] * [1, 0.2]
    rows[7 * EPOCH :, 0] = 0
    epochs, intact = two_leads(model).push(rows), Stager(RATE, model=model).push(EEG)
    assert [epoch.lead for epoch in epochs] == ["Fp1"] * 7 + ["Fp2"] * 5
    assert table(epochs) == pytest.approx(table(intact), abs=0.02)


def test_the_network_is_not_run_for_leads_that_stand_by(bundles, monkeypatch):
    model, counts = load_model(bundles["mean"]), [0, 0]
    for at, predictor in enumerate(model.predictors):

        def counted(rows, memory, at=at, predict=predictor.predict):
            counts[at] += len(rows)
            return predict(rows, memory)

        monkeypatch.setattr(predictor, "predict", counted)
    monkeypatch.setattr("streamstage.pipeline.model_state._BATCH", 1)
    two_leads(model).push(EEG[:, None] * [1, 2])
    assert counts == [12, 24]


def test_the_hearts_beats_are_taken_out_of_the_samples(bundles):
    beats = 150 * heartbeat(EEG.size / RATE, RATE)
    clean, beating = (Stager(RATE, model=bundles["state"]).push(x) for x in (EEG, EEG + beats))
    assert all("heartbeat" in epoch.faults for epoch in beating[:8])
    assert [e.stage for e in beating[:8]] == [e.stage for e in clean[:8]]


def test_score_gives_the_same_stages_and_refuses_a_feature_table(bundles, tmp_path):
    night = write_edf(tmp_path / "night.edf", EEG, RATE)
    rows = rows_of(invoke("score", night, "--model", bundles["state"]).stdout)
    expected = Stager(RATE, model=bundles["state"]).push(EEG)
    assert [row["stage"] for row in rows] == [epoch.stage for epoch in expected]
    (features := tmp_path / "night.csv").write_text(invoke("features", night).stdout)
    assert "needs the signal itself" in refusal("score", features, "--model", bundles["mean"])


@pytest.mark.parametrize(("rate", "samples"), [(128, 2560), (199.9, 3000), (100, 7680)])
def test_resampling_keeps_the_band_and_lets_nothing_fold_into_it(rate, samples):
    target, lower = samples / 30, min(rate, samples / 30)
    track = SampleTrack(rate, SampleForm(samples=samples, sections=(), scaling="uV"))
    raw = 500 + sine(0.42 * lower, 91, rate) + (rate > target) * sine(0.51 * target, 91, rate)
    for index in range(3):
        first, end = (int(np.ceil(30 * at * rate - 1e-9)) for at in (index, index + 1))
        signal = track.condition(raw[first:end], index=index, start=30 * index * rate - first)
    time = 60 + np.arange(samples) / target - LAG / lower
    expected = 500 + np.sqrt(2) * np.sin(2 * np.pi * 0.42 * lower * time + 1)
    assert signal == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("scaling", "size"), [("running-rms", 1), ("running-iqr", 1 / 1.349), ("epoch-z", 1)]
)
def test_a_movement_at_the_start_does_not_set_the_nights_scale(scaling, size):
    form, sizes = SampleForm(samples=3000, sections=(), scaling=scaling), np.empty(0)
    for amplitude in [5000] + [20] * 99:
        epoch = np.random.default_rng(0).normal(7, amplitude, 3000)
        scaled, sizes = scale(epoch, sizes, form)
    assert (scaled.mean(), scaled.std()) == pytest.approx((0, size), abs=0.08)


def test_a_decision_is_timed_even_by_a_coarse_clock(bundles, monkeypatch):
    ticks = iter([0.0, 0.0, 0.016])
    monkeypatch.setattr("streamstage.model.runtime.time.thread_time", lambda: next(ticks))
    assert load_model(bundles["state"]).seconds == 0.008
