"""Epochs go through each step together, and work is done once. Neither changes a result."""

import numpy as np
import pytest

from benchmarks import interferers
from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.model.runtime import load_model
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.staging import MontageStager
from streamstage.signal.repair.interference import Interference
from tests.signals import drift, eeg_like, heartbeat

SECONDS = 750


def muse_stager(rate):
    channels = [Channel(label, rate, "uV") for label in ("TP9", "AF7", "AF8", "TP10")]
    montage = choose_montage(channels, None, origin="It")
    return MontageStager(montage, load_model(), keep_signal=True), montage


def muse(seconds, rate):
    return eeg_like(seconds, rate)[:, None] * [-0.7, 0.3, 0.3, -0.7]


def troubled_night(rate):
    """Every repair is at work, a reference comes alive, and the first pair fails."""
    rows, rng = muse(SECONDS, rate), np.random.default_rng(0)
    on = (time := np.arange(len(rows)) / rate), rate, rng
    rows[:, 1] += 100 * heartbeat(SECONDS, rate) * (time < 200)
    rows[:, 1] += interferers.line(*on, hertz=23, rms=30, drift=0.2, overtones=1) * (time > 60)
    rows[:, 1] += interferers.pops(*on, height=300, every=8, rise=0.004, decay=0.4) * (time > 300)
    rows[:, 2] += interferers.snoring(*on, rms=30, band=(25, 60), breath=4, share=0.3)
    rows[:, 2] += interferers.pulse(*on, height=120, per_minute=66, shape="notched") * (time > 570)
    rows[time < 100, 3] = 0
    rows[(time > 215) & (time < 275)] = np.nan
    rows[time > 450, 1] = 200 * drift(SECONDS, rate)[time > 450]
    return rows


@pytest.mark.parametrize("rate", [128, 127.91])
def test_a_troubled_night_is_the_same_at_once_as_in_pieces(rate):
    rows, results = troubled_night(128), []
    for cuts in ([], [9000, 60_001], range(1000, len(rows), 1000)):
        stager, _ = muse_stager(rate)
        epochs = [epoch for piece in np.split(rows, cuts) for epoch in stager.push(piece)]
        epochs += [*stager.push(rows[:15_000], detached=4), stager.preview()]
        signals = [None if one.signal is None else one.signal.tobytes() for one in epochs]
        results.append([(e, e.lead, e.faults, x) for e, x in zip(epochs, signals, strict=True)])
    assert results[0] == results[1] == results[2]
    found = {fault for _, _, faults, _ in results[0] for fault in faults}
    assert found >= {"heartbeat", "line", "pops", "snoring", "pulse", "packet_loss"}


@pytest.fixture
def repairs(monkeypatch):
    """The number of windows in each call for a repair."""
    calls, remove = [], Interference.remove

    def counted(self, raw, *more):
        calls.append(len(raw))
        return remove(self, raw, *more)

    monkeypatch.setattr(Interference, "remove", counted)
    return calls


def test_between_calm_epochs_only_the_staged_lead_is_repaired(repairs):
    stager, montage = muse_stager(128)
    stager.push(muse(200, 128))
    assert set(repairs) == {6}
    repairs.clear()
    assert stager.preview().quality == "good"
    assert stager.peek(20).verdict(montage.wiring[0]).quality == "good"
    assert ElectrodeStatus(montage, stager).condition().quality == "good"
    assert repairs == [1, 1]


def test_a_large_tone_that_sets_in_after_calm_epochs_is_not_taken_for_an_open_input():
    (stager, _), rows = muse_stager(128), muse(200, 128)
    rows[180 * 128 :, 1] += 2000 * np.sin(np.arange(20 * 128))
    stager.push(rows)
    verdict = stager.peek(10).screening((1,))
    assert "line" in verdict.faults and "not_eeg" not in verdict.faults
