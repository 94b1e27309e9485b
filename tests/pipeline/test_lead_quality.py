"""Synthetic open inputs, through the whole pipeline."""

import numpy as np
import pytest
from scipy import signal

from streamstage import Stager
from streamstage.base.blocks import Block, Signal
from streamstage.base.montage import single
from streamstage.loop.gates import GateSettings
from streamstage.model.guard import Suspicion
from streamstage.model.runtime import load_model
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Gated
from streamstage.pipeline.plan import Plan
from tests.signals import drift, eeg_like, sine

SECONDS = 300
ANY_STAGE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"), hold=0)
KINDS = {
    **{f"slope {s}": lambda rate, s=s: drift(SECONDS, rate, s) for s in (0, 1, 1.5, 2, 3)},
    "hum": lambda rate: sine(50, SECONDS, rate),
    "sine": lambda rate: sine(10, SECONDS, rate),
    "square": lambda rate: signal.square(2 * np.pi * 0.98 * np.arange(SECONDS * rate) / rate),
    "steps": lambda rate: np.repeat(np.random.default_rng(0).normal(size=SECONDS // 4), 4 * rate),
}


def open_input(kind, rate, size):
    return size * KINDS[kind](rate) + 1.5 * drift(SECONDS, rate, 0, seed=9)


@pytest.mark.parametrize(("rate", "size"), [(128, 20), (256, 300)])
@pytest.mark.parametrize("kind", KINDS)
def test_an_open_input_has_no_contact_from_the_start(kind, rate, size):
    epochs = Stager(rate).push(open_input(kind, rate, size))
    assert "good" not in {epoch.quality for epoch in epochs}
    assert {(e.stage, e.quality) for e in epochs[3:]} == {(None, "no_contact")}
    assert "not_eeg" in epochs[-1].faults


@pytest.mark.parametrize("onset", [121, 137, 149])
@pytest.mark.parametrize("kind", KINDS)
def test_an_open_gate_closes_within_30_s_without_previews_and_stays_closed(kind, onset):
    samples = np.append(eeg_like(onset, 128), open_input(kind, 128, 20)[: 120 * 128])
    pipeline = Pipeline(single(Signal("EEG", 128)), Plan(model=load_model(), gates=[ANY_STAGE]))
    states = [e.state for e in pipeline.push(Block(samples[:, None])) if isinstance(e, Gated)]
    assert [state for state in states if state.onset <= onset][-1].open
    (closing,) = [state for state in states if state.onset > onset]
    assert not closing.open
    assert closing.onset <= onset + 30


def test_staging_returns_with_the_eeg_and_the_noise_has_not_reached_the_models_memory():
    before, after, noise = (
        eeg_like(180, 128),
        eeg_like(180, 128, seed=1),
        open_input("slope 2", 128, 200),
    )
    epochs = Stager(128).push(np.concatenate([before, noise, after]))
    paused = Stager(128).push(np.concatenate([before, noise * np.nan, after]))
    assert [e.stage for e in epochs[-5:]] == [e.stage for e in paused[-5:]] != [None] * 5
    assert epochs[-1].probabilities == pytest.approx(paused[-1].probabilities, abs=0.05)


def test_the_epoch_after_a_refused_one_is_never_good():
    refused = Suspicion().after(9)
    assert (refused.refused, refused.after(-9).refused) == (True, False)
    assert (refused.after(-9).doubted, refused.after(-9).after(-9).doubted) == (True, False)
