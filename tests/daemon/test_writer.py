"""What a disk that hangs or fails may cost a night."""

import threading
import time

import numpy as np
import pytest

from streamstage.base.blocks import Block
from streamstage.daemon.bed import storage
from streamstage.store.cue_log import CueLog
from streamstage.store.reader import list_nights
from streamstage.store.writer import NightFile
from tests.daemon.keeping import Kept, stored_channels
from tests.daemon.test_stimulation import cued, stored
from tests.signals import eeg_like

SAMPLES = eeg_like(300)


def test_a_disk_that_hangs_costs_the_oldest_waiting_samples_and_no_stage(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "BACKLOG_BYTES", 30_000)
    entered, answering, write = threading.Event(), threading.Event(), NightFile.write

    def hang(*given):
        entered.set()
        return answering.wait(60) and write(*given)

    with Kept(tmp_path) as bed:
        bed.feed(SAMPLES[:1000])
        bed.patient = False
        monkeypatch.setattr(NightFile, "write", hang)
        bed.feed(SAMPLES[1000:2000])
        assert entered.wait(60)
        bed.feed(SAMPLES[2000:], chunk=1000)
        answering.set()
    assert list_nights(tmp_path)[0].epochs == len(bed.of("stage")) == 10
    expected = SAMPLES.copy()
    expected[2000:27_000] = np.nan
    np.testing.assert_array_equal(stored_channels(tmp_path)[:, 0], expected)


def test_a_replay_that_outruns_a_working_disk_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "BACKLOG_BYTES", 10_000)
    write = NightFile.write
    monkeypatch.setattr(NightFile, "write", lambda *given: time.sleep(0.02) or write(*given))
    with Kept(tmp_path, preview=0) as bed:
        bed.patient = False
        bed.feed(SAMPLES, chunk=1000)
    np.testing.assert_array_equal(stored_channels(tmp_path)[:, 0], SAMPLES)


def test_a_cue_that_cannot_be_counted_is_withheld_and_costs_neither_allowance_nor_volume(tmp_path):
    (blocked := tmp_path / ".bed1.cues").mkdir()
    with cued(tmp_path, sound="pink", volume_step=0.01, max_volume=1, most=3) as bed:
        bed.feed(SAMPLES[:5000], chunk=100)
        bed.tick()
        assert not bed.of("cue") and "cues_stopped" in bed.nights.troubles
        blocked.rmdir()
        bed.feed(SAMPLES[5000:9000], chunk=100)
        bed.tick()
        assert not bed.nights.troubles
    assert [(x.seq, x.volume) for x in stored(tmp_path).cues] == [(0, 0.1), (1, 0.11), (2, 0.12)]


@pytest.mark.parametrize(("freeze", "cues"), [(0, 1), (2, 0)])
def test_a_cue_whose_time_passes_between_deciding_and_acting_is_dropped(
    tmp_path, monkeypatch, freeze, cues
):
    now, add = [time.time()], CueLog.add

    def frozen(*given):
        now[0] += freeze
        return add(*given)

    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(CueLog, "add", frozen)
    with cued(tmp_path) as bed:
        for start in range(0, 3025, 25):
            now[0] += 0.25
            bed.receive(Block(SAMPLES[start : start + 25, None]), now[0])
    assert any(gate.open for gate in bed.of("gate"))
    assert len(bed.of("cue")) == len(stored(tmp_path).cues) == cues
