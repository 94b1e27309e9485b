"""An error costs one epoch's stage, and neither samples nor the night."""

import numpy as np
import pytest

from streamstage.loop.bursts import BurstDetector
from streamstage.loop.slow_waves import SlowWaveTracker
from streamstage.pipeline import examination, lead_quality, schedule
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.events import Began, Ended, Failed, Staged, Undecided
from streamstage.pipeline.model_state import LeadMemories
from streamstage.pipeline.staging import MontageStager
from streamstage.signal.timing.timeline import Timeline
from tests.pipeline.nights import Night, cue, deep

PARTS = {
    "repair": (lead_quality, "mend"),
    "features": (examination, "core_table"),
    "model": (LeadMemories, "_catch_up"),
    "spectrum": (schedule, "display_spectrum"),
    "preview": (MontageStager, "prepare_preview"),
    "look": (BurstDetector, "step"),
    "tracker": (SlowWaveTracker, "push"),
    "timeline": (Timeline, "place"),
}


def broken(*_, **__):
    raise RuntimeError("broken")


def surviving(**changes):
    return Night(**{"survives": True, "spectra": True, "preview": 5} | changes)


def failed(night):
    return [epoch.index for epoch in night.stages if "staging_failed" in epoch.faults]


@pytest.mark.parametrize("chunk", [1, 30])
@pytest.mark.parametrize("part", PARTS)
def test_a_passing_error_costs_its_epochs_and_the_night_goes_on(monkeypatch, part, chunk):
    night = surviving(cues=[cue(on="slow_wave")])
    replayed = {"chunk": chunk, "arrival": lambda end: end / 100}
    night.push(0, 60, **replayed)
    with monkeypatch.context() as patch:
        patch.setattr(*PARTS[part], broken)
        night.push(60, 120, **replayed)
    assert "staging_failed" in night.pipeline.troubles
    night.push(120, 210, **replayed)
    assert failed(night) == [2, 3] and len(night.of(Failed)) == 2
    assert [(e.index, e.stage is None) for e in night.stages] == [
        (i, i in (2, 3)) for i in range(7)
    ]
    assert [reason for reason, _ in night.changes] == ["held", "failed", "held"]
    np.testing.assert_array_equal(night.placed, deep()[:21_000])
    assert len(night.of(Began)) == 1 and not night.of(Ended)
    assert "staging_failed" not in night.pipeline.troubles
    spectra = [event.spectrum for event in night.of(Staged) if event.final]
    assert [np.isnan(one).all() for one in spectra] == [i in (2, 3) for i in range(7)]


@pytest.mark.parametrize("part", PARTS)
def test_a_plan_that_does_not_survive_errors_raises_them(monkeypatch, part):
    monkeypatch.setattr(*PARTS[part], broken)
    with pytest.raises(RuntimeError, match="broken"):
        surviving(survives=False, cues=[cue(on="slow_wave")]).push(0, 40, chunk=10)


@pytest.mark.parametrize("good", [0, 0.5])
def test_a_timeline_that_fails_from_the_start_loses_not_even_what_it_held(monkeypatch, good):
    night = surviving()
    night.push(0, good)
    monkeypatch.setattr(Timeline, "place", broken)
    night.push(good, 61)
    np.testing.assert_array_equal(night.placed, deep()[:6100])
    assert failed(night) == [0, 1] and len(night.of(Began)) == 1


def test_an_error_in_the_electrodes_condition_stays_inside(monkeypatch):
    night = surviving()
    night.push(0, 40)
    monkeypatch.setattr(ElectrodeStatus, "condition", broken)
    assert night.pipeline.condition() is None
    night.push(40, 90)
    assert failed(night) == [1] and len(night.of(Failed)) == 1


def test_an_error_that_a_slow_model_hands_back_costs_its_epoch():
    night = surviving(apart=True, preview=0)
    night.push(0, 61)
    night.undecided[0] = broken
    night.answer(61)
    night.answer(61)
    assert failed(night) == [0] and night.stages[1].stage


def test_an_error_while_a_night_is_staged_again_leaves_its_later_stages(monkeypatch):
    night = surviving()
    night.push(0, 100, chunk=5)
    with monkeypatch.context() as patch:
        patch.setattr(*PARTS["repair"], broken)
        night.restart()
    night.push(100, 150, chunk=5)
    assert [epoch.index for epoch in night.stages if epoch.stage] == [0, 1, 2, 3, 4]
    assert len(night.of(Failed)) == 1


def test_without_a_model_the_samples_are_kept_and_no_gate_opens():
    night = surviving(model=None)
    night.push(0, 90, chunk=1)
    assert failed(night) == [0, 1, 2] and not night.changes
    assert len(night.placed) == 9000 and "staging_failed" in night.pipeline.troubles


def test_an_answer_that_is_owed_at_the_end_is_an_epoch_without_a_stage():
    night = Night(apart=True)
    night.push(0, 61)
    events = night.take(night.pipeline.end("it is morning"))
    assert failed(night) == [0, 1] and events[-1] == Ended("it is morning")
    assert not any(isinstance(event, Undecided) for event in events)
