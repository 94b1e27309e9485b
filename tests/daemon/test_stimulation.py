"""Cues in a bed's night: stored, published, delivered and resumed."""

import copy
import json
import logging
import shutil
import threading
import time
from contextlib import closing
from datetime import datetime

import pytest

from streamstage.base.errors import InputError
from streamstage.cli.watch import Narrator
from streamstage.daemon.sham_nights import ShamNights
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import Firing
from streamstage.loop.gates import GateChange, GateSettings
from streamstage.loop.sham_nights import count_night
from streamstage.messages import decode, encode, format_time, masked
from streamstage.model.runtime import load_model
from streamstage.outputs.cues import CueDelivery
from streamstage.outputs.sound.speaker import Speaker
from streamstage.pipeline.events import Cued, Gated
from streamstage.store.reader import open_night
from streamstage.store.record import Unblind
from streamstage.store.writer import NightFile
from tests.daemon.keeping import Kept, verdicts
from tests.processes import wait_for
from tests.pulse import pulse_server
from tests.signals import eeg_like
from tests.wire import check_message

ANY = {"name": "any", "stages": ("W", "N1", "N2", "N3", "REM"), "hold": 30}


def cued(folder, gate=None, clock=None, **cue):
    cues = [CueSettings(name="c", gate="any", on="interval", **cue)]
    return Kept(folder, gates=[GateSettings(**ANY | (gate or {}))], cues=cues, clock=clock)


def stored(folder):
    with open_night(folder, "latest") as night:
        return night.record()


def test_every_cue_is_published_after_its_gate_and_stored_as_it_was(tmp_path):
    with cued(tmp_path, sound="pink", sham=0.5, sham_block=1) as bed:
        bed.feed(eeg_like(60), chunk=100)
    cues = bed.of("cue")
    assert [cue.seq for cue in cues] == list(range(7))
    assert stored(tmp_path).cues == cues
    assert bed.messages.index(bed.of("gate")[1]) < bed.messages.index(cues[0])
    for cue in cues:
        check_message(json.loads(encode(cue)))
        assert decode(encode(cue)) == cue


def test_cues_and_gates_go_on_while_the_disk_hangs_and_stages_wait_for_it(tmp_path, monkeypatch):
    answering, write = threading.Event(), NightFile.write
    with cued(tmp_path) as bed:
        bed.feed(eeg_like(10), chunk=100)
        bed.patient = False
        monkeypatch.setattr(NightFile, "write", lambda *all: answering.wait(60) and write(*all))
        bed.feed(eeg_like(70)[1000:], chunk=100)
        bed.tick()
        counts = len(bed.of("cue")), len(bed.of("stage"))
        answering.set()
    assert counts == (9, 0)
    assert len(bed.of("stage")) == 2
    assert stored(tmp_path).cues == bed.of("cue")


def test_a_restart_keeps_the_count_the_volume_and_the_shams(tmp_path):
    cue = {"sound": "pink", "volume_step": 0.01, "max_volume": 1, "most": 10, "sham": 0.5}
    with cued(tmp_path, **cue) as bed:
        bed.feed(eeg_like(60), chunk=100)
    with cued(tmp_path, clock=bed.clock, **cue) as bed:
        bed.feed(eeg_like(150)[6000:], chunk=100)
    cues = stored(tmp_path).cues
    assert [cue.volume for cue in cues] == pytest.approx([0.1 + n / 100 for n in range(10)])
    assert [cue.seq for cue in cues] == list(range(10))
    assert sum(cue.sham for cue in cues) == 5


@pytest.mark.parametrize("blind", [False, True])
def test_a_blind_night_shows_no_sham_in_the_log_or_in_watch(tmp_path, caplog, blind):
    caplog.set_level(logging.DEBUG, "streamstage")
    with cued(tmp_path, gate={"sham": 1}, blind=blind) as bed:
        bed.feed(eeg_like(40), chunk=100)
    narrator = Narrator()
    watched = " ".join(filter(None, (narrator.line(masked(one)) for one in bed.messages)))
    logged = " ".join(line for line in caplog.messages if str(tmp_path) not in line)
    assert all(cue.sham for cue in bed.of("cue")) and bed.of("cue")
    assert ("sham" in watched, "sham" in logged) == (not blind, not blind)


def test_a_sleepers_nights_are_counted_across_beds_restarts_and_nights_off(tmp_path):
    def turn(nights, bed, sleeper, day, hour=23):
        started = datetime(2026, 12, day, hour).timestamp()
        found, new = count_night(nights.nights, "c", bed, started, sleeper)
        if new:
            nights.add(new)
        return found[:2]

    nights = ShamNights(tmp_path)
    assert turn(nights, "bed1", "ada", 1) == ("ada", 0)
    assert turn(nights, "bed1", None, 2, 4) == ("ada", 0)
    assert turn(nights, "bed1", "bo", 2) == ("bo", 0)
    assert turn(nights, "bed1", "cy", 3, 5) == ("cy", 0)
    nights.save()
    assert turn(ShamNights(tmp_path), "bed2", "ada", 15) == ("ada", 1)


def delivering(cue, speaker=None):
    delivery = CueDelivery("bed1", speaker)
    delivery.add(cue)
    return delivery


def commanded(folder, script='echo "$STREAMSTAGE_BED $STREAMSTAGE_CUE $STREAMSTAGE_ONSET" >> "$0"'):
    cue = CueSettings(name="c", gate="any", command=("sh", "-c", script, str(folder / "runs")))
    return cue, delivering(cue)


def test_a_command_runs_for_a_real_cue_and_neither_for_a_sham_nor_after_its_gate(tmp_path):
    cue, delivery = commanded(tmp_path)
    delivery.deliver(Cued(cue, Firing(1, 0.9, True), 0, 0), time.time())
    delivery.deliver(Cued(cue, Firing(2, 1.9, False), 0, 60), time.time())
    delivery.gate_closed("any")
    delivery.deliver(Cued(cue, Firing(3, 2.9, False), 0, 0.2), time.time())
    assert (
        wait_for(lambda: (runs := tmp_path / "runs").exists() and runs.read_text()) == "bed1 c 3\n"
    )
    delivery.close()


def test_a_command_that_is_missing_is_refused_and_one_that_fails_is_a_trouble(tmp_path):
    with pytest.raises(InputError, match='the cue "c" "no-such-lamp" is not a program'):
        delivering(CueSettings(name="c", gate="any", command=("no-such-lamp",)))
    cue, delivery = commanded(tmp_path, "exit 3")
    delivery.deliver(Cued(cue, Firing(1, 0.9, False), 0, 0.2), time.time())
    assert "status 3" in wait_for(lambda: delivery.tick() or delivery.troubles)["command_failed"]
    delivery.close()


def test_no_cue_is_ready_from_a_leases_end_until_it_is_renewed(monkeypatch):
    delivery, now = delivering(CueSettings(name="c", gate="any")), [0.0]
    monkeypatch.setattr("streamstage.outputs.cues.monotonic", lambda: now[0])
    opened = Gated(GateSettings(**ANY), GateChange(True, "held", 30), 0)
    delivery.follow(opened)
    now[0] = 1.9
    assert not delivery.withheld()
    now[0] = 2.1
    assert delivery.withheld() == {"c"}
    delivery.follow(opened)
    assert not delivery.withheld()


def test_once_somebody_has_unblinded_a_running_night_its_messages_hide_nothing(tmp_path):
    with cued(tmp_path, blind=True) as bed:
        bed.feed(eeg_like(31), chunk=100)
        bed.nights.edit(Unblind(time=format_time(time.time()), by="ada")).result()
        bed.feed(eeg_like(36)[3100:], chunk=100)
    assert [cue.blind for cue in bed.of("cue")] == [True, False]
    assert [one.by for one in stored(tmp_path).unblindings] == ["ada"]


def test_a_model_that_hangs_holds_up_no_cue_and_a_restart_gives_the_stages_it_owed(tmp_path):
    model, answering = copy.copy(load_model()), threading.Event()
    model.seconds, predictor = 1.0, copy.copy(model.predictors[0])
    predict, model.predictors = predictor.predict, [predictor]
    predictor.predict = lambda *given: answering.wait(60) and predict(*given)
    samples, cues = eeg_like(70), [CueSettings(name="c", gate="any", on="interval")]
    with Kept(tmp_path, gates=[GateSettings(**ANY)], cues=cues, model=model, preview=0) as bed:
        answering.set()
        bed.feed(samples[:3000], chunk=100)
        wait_for(lambda: bed.tick() or bed.of("stage"))
        answering.clear()
        bed.feed(samples[3000:], chunk=100)
        bed.add_note("written")
        heard = len(bed.of("stage")), bed.of("cue")[-1].onset
        shutil.copytree(tmp_path, killed := tmp_path / "killed", ignore=lambda *_: ["killed"])
        answering.set()
    assert heard[0] == 1 and heard[1] > 65
    with Kept(killed):
        pass
    assert verdicts(stored(killed).stages) == verdicts(bed.of("stage"))


def test_a_sound_that_outlasts_its_pause_is_not_played_over_itself(tmp_path):
    cues = [CueSettings(name="c", gate="any", on="interval", pause=1, sound=("pink", "alarm"))]
    with Kept(tmp_path, gates=[GateSettings(**ANY)], cues=cues) as bed:
        bed.feed(eeg_like(40), chunk=100)
    assert [cue.onset for cue in bed.of("cue")] == pytest.approx([30.09, 34.09, 38.09])


def test_a_restart_remembers_a_movement_that_reached_the_rails(tmp_path):
    samples = eeg_like(120)
    samples[3200:3300] = 3000
    with cued(tmp_path, sound="pink", volume=0.2) as bed:
        bed.feed(samples[:3400], chunk=100)
    assert bed.of("gate")[-1].reason == "signal"
    with cued(tmp_path, clock=bed.clock, sound="pink", volume=0.2) as bed:
        bed.feed(samples[3400:], chunk=100)
    assert bed.of("cue")[0].volume == 0.1


def test_cues_that_a_fast_replay_brings_at_once_do_not_pass_their_volume():
    cue = CueSettings(name="c", gate="any", on="interval", sound="pink")
    with pulse_server() as server, server.record() as ears, closing(Speaker(None)) as speaker:
        delivery, now = delivering(cue, speaker), time.time()
        for wait in (0.3, 0.3, 0.301, 0.7):
            delivery.deliver(Cued(cue, Firing(1, 0.9, False, "pink", 0.1), 0, wait), now)
        assert [one.level for one in ears.wait_for(2)] == pytest.approx([0.1, 0.1], abs=0.005)
