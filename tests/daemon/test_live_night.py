import numpy as np
import pytest

from streamstage import Stager
from streamstage.loop.gates import GateSettings
from streamstage.messages import parse_time
from streamstage.store.reader import open_night
from tests.daemon.keeping import Kept, verdicts
from tests.signals import eeg_like

ANY_STAGE = GateSettings(name="any", stages=("W", "N1", "N2", "N3", "REM"))


def gate_changes(bed):
    return [(m.open, m.reason, m.onset) for m in bed.of("gate")]


@pytest.mark.parametrize("rate", [100, 256, 199.9])
def test_messages_do_not_depend_on_how_samples_arrive(tmp_path, rate):
    samples, seen = eeg_like(125, rate), []
    for chunk in (12, None):
        with Kept(tmp_path, rate=rate, live=False, gates=[ANY_STAGE]) as bed:
            bed.feed(samples, chunk=chunk)
        by_kind = sorted(bed.messages, key=lambda message: message.kind)
        seen.append([(m.kind, m.seq, m.onset, getattr(m, "probabilities", 0)) for m in by_kind])
        assert verdicts(bed.of("stage")) == verdicts(Stager(rate).push(samples))
        assert [round(m.onset) for m in bed.of("preview")] == list(range(0, 100, 5))
    assert seen[0] == seen[1]


def test_messages_carry_the_time_at_which_their_signal_began(tmp_path):
    with Kept(tmp_path, clock=1_800_000_000, preview=20) as bed:
        bed.feed(eeg_like(90))
    for kind, onsets in {"stage": [0, 30, 60], "preview": [10, 30, 50]}.items():
        assert [m.onset for m in bed.of(kind)] == onsets
        times = [parse_time(m.time) - 1_800_000_000 for m in bed.of(kind)]
        assert times == pytest.approx(onsets, abs=0.002)


def test_a_sample_is_lost_only_if_no_channel_has_it_and_a_restart_keeps_the_count(tmp_path):
    samples = np.column_stack([eeg_like(10), eeg_like(10, seed=1)])
    samples[100:130], samples[500:600, 1] = np.nan, np.nan
    channels = {"labels": ["Fpz", "Oz"], "channel": "Fpz"}
    with Kept(tmp_path, **channels) as before:
        before.feed(samples)
        before.feed(samples, missing=7)
    with Kept(tmp_path, **channels) as after:
        for night in (before.nights.current, after.nights.current):
            assert (night.received_samples, night.lost_samples) == (1940, 67)


def test_an_open_gate_is_renewed_and_closed_when_the_daemon_stops(tmp_path):
    with Kept(tmp_path, gates=[ANY_STAGE]) as bed:
        bed.feed(eeg_like(65, seed=4))
        bed.tick()
    assert gate_changes(bed)[1:] == [(True, "held", 60), (True, "held", 60), (False, "stopped", 65)]
    assert [m.seq for m in bed.of("gate")] == [0, 1, 2, 3]
    with open_night(tmp_path, "latest") as night:
        assert [m.reason for m in night.record().gates] == ["start", "held", "stopped"]
