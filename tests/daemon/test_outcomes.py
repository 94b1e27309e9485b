"""A night records what the sleeper got, and a blind one shows nothing that tells real from sham."""

import json
import logging
import re
import time
from contextlib import closing

import pytest

import streamstage
from streamstage.cli.watch import Narrator
from streamstage.daemon.bed.resuming import cue_device, recent_nights
from streamstage.daemon.config import make_config
from streamstage.daemon.resources import SharedResources
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.messages import decode, encode, masked
from streamstage.outputs.page.night_json import night_json
from streamstage.outputs.sound.speaker import Speaker
from streamstage.report.night import night_of_record
from streamstage.store.export_annotations import night_annotations
from streamstage.store.export_signals import Survey
from tests.commands import invoke
from tests.daemon.keeping import Kept
from tests.daemon.test_stimulation import ANY, stored
from tests.processes import wait_for
from tests.pulse import pulse_server
from tests.report.test_document import Report
from tests.signals import eeg_like
from tests.store.made_up_nights import MARKUP, downgrade
from tests.wire import check_message

RAMP = {"sound": "pink", "volume_step": 0.01, "max_volume": 1}
FAILS = ("sh", "-c", "exit 3")
SAMPLES = eeg_like(150)


def bed_with(folder, speaker=None, clock=None, **cue):
    cues = [CueSettings(name="c", gate="any", on="interval", **cue)]
    return Kept(folder, gates=[GateSettings(**ANY)], cues=cues, clock=clock, speaker=speaker)


def give(bed, count):
    """Feed signal, and let each cue come to its end before the next, as it would in a night."""
    for _ in range(count):
        known = len(bed.of("cue"))
        while len(bed.of("cue")) == known:
            start = bed.nights.current.length if bed.nights.current else 0
            start += round(100 * bed.nights.pipeline.held)
            assert start < len(SAMPLES), bed.of("gate")[-3:]
            wait_for(lambda: not bed.nights.moment().withheld or bed.tick())
            bed.feed(SAMPLES[start : start + 50])
        wait_for(lambda: bed.tick() or not bed.nights.stimulation.outcomes)


def texts(record):
    whole = Survey()
    marks = night_annotations(record.shown(), ["Fpz"], [whole], corrected=True, width=40)
    return [mark.text for mark in marks]


def test_muted_cues_and_shams_do_not_count_and_raise_no_volume_even_after_a_restart(tmp_path):
    cue = RAMP | {"sham": 0.5, "sham_block": 1}
    with pulse_server() as server, server.record() as ears, closing(Speaker(None)) as speaker:
        with bed_with(tmp_path, speaker, **cue) as bed:
            give(bed, 2)
            server.pactl("set-sink-mute", "bedside", "1")
            give(bed, 2)
            assert "Unmute" in bed.nights.troubles["sound_failed"]
        server.pactl("set-sink-mute", "bedside", "0")
        with bed_with(tmp_path, speaker, bed.clock, **cue) as bed:
            give(bed, 2)
        heard = [one.level for one in ears.sounds()]
    record, night = stored(tmp_path), streamstage.open_night("latest", tmp_path)
    outcomes = [record.outcomes[cue.seq].outcome for cue in record.cues]
    if "lost" in outcomes:
        pytest.skip("the machine held up the sound server")
    assert outcomes == ["delivered"] * 2 + ["muted"] * 2 + ["delivered"] * 2
    assert [cue.volume for cue in record.cues] == [0.1, 0.11, 0.12, 0.12, 0.12, 0.13]
    assert {round(level, 2) for level in heard} >= {c.volume for c in night.cues if not c.sham}
    assert sorted(cue.sham for cue in night.undelivered_cues) == [False, True]
    assert list(night.to_pandas("undelivered_cues")["outcome"]) == ["muted", "muted"]
    report = Report(night_of_record(record)).text
    assert "Cues | 2 | 2" in report and "played into a muted device | 1 | 1" in report
    marks = texts(record)
    kinds = ("Cue real: c", "Cue sham: c", "Undelivered real: c", "Undelivered sham: c")
    assert [marks.count(kind) for kind in kinds] == [2, 2, 1, 1]
    assert json.loads(night_json(record, "n"))["page"]["cues"][0]["undelivered"] == 2
    for outcome in bed.of("outcome"):
        check_message(json.loads(encode(outcome)))
        assert decode(encode(outcome)) == outcome


def test_a_failed_command_is_not_delivered_and_neither_is_a_sham_while_it_fails(tmp_path):
    with bed_with(tmp_path, command=FAILS, sham=0.5, sham_block=1, **RAMP) as bed:
        give(bed, 4)
    night = streamstage.open_night("latest", tmp_path)
    assert [cue.sham for cue in night.cues] in ([], [True])
    assert {(cue.sham, cue.outcome) for cue in night.undelivered_cues} == {
        (False, "failed"),
        (True, "failed"),
    }
    assert len({cue.volume for cue in night.undelivered_cues}) == 1
    assert all(cue.true_onset > cue.onset - 0.001 for cue in night.undelivered_cues)


def test_a_blind_night_of_failing_commands_looks_just_like_one_of_shams(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "streamstage")

    started = time.time()

    def seen(sham):
        folder, troubles = tmp_path / str(sham), []
        caplog.clear()
        with bed_with(folder, None, started, command=FAILS, sham=sham, blind=True, **RAMP) as bed:
            for _ in range(3):
                give(bed, 1)
                troubles.append(bed.tick() or bed.nights.troubles)
        record, narrator = stored(folder), Narrator()
        return {
            "troubles": troubles,
            "log": [line for line in caplog.messages if str(folder) not in line],
            "watch": sorted(filter(None, (narrator.line(masked(one)) for one in bed.messages))),
            "page": night_json(record, "night"),
            "report": Report(night_of_record(record)).text,
            "export": texts(record),
            "python": streamstage.open_night("latest", folder).protocols,
        }

    assert seen(0) == seen(1)
    night = streamstage.open_night("latest", tmp_path / "0", unblind=True)
    assert [cue.outcome for cue in night.undelivered_cues] == ["failed"] * 3
    assert night.protocols[0]["cues"][0]["command"] == list(FAILS)


def test_a_night_keeps_its_protocol_through_a_restart_and_each_change(tmp_path):
    clock = None
    for volume in (0.1, 0.1, 0.05):
        with bed_with(tmp_path, None, clock, sound="pink", volume=volume, seed=7) as bed:
            give(bed, 1)
        clock = bed.clock
    first, second = streamstage.open_night("latest", tmp_path).protocols
    assert invoke("--version").stdout.split()[-1] == first["version"]
    assert first["model"] and first["model_digest"] and first["gates"][0]["hold"] == 30
    assert [(one["cues"][0]["volume"], one["cues"][0]["seed"]) for one in (first, second)] == [
        (0.1, 7),
        (0.05, 7),
    ]
    assert first["front_ends"]["Fpz"]["high_pass_basis"] == "unknown"
    assert first["onset"] == 0 < second["onset"]
    assert re.search(r"Cue c: volume = 0.05\.", Report(night_of_record(stored(tmp_path))).text)


def test_a_protocols_texts_stay_text(tmp_path):
    with bed_with(tmp_path, command=("true", MARKUP)) as bed:
        give(bed, 1)
    report = Report(night_of_record(stored(tmp_path)))
    assert "onerror" in report.text and "onerror" not in dict(report.attributes)


def test_an_older_nights_cues_have_no_outcome_and_it_goes_on_in_the_new_format(tmp_path):
    with bed_with(tmp_path, **RAMP) as bed:
        give(bed, 2)
    downgrade(next(tmp_path.glob("*.sqlite")), 3)
    report = Report(night_of_record(stored(tmp_path))).text
    assert "not known what became of 2 of these" in report and "without its settings" in report
    with bed_with(tmp_path, None, bed.clock, **RAMP) as bed:
        give(bed, 1)
    cues = streamstage.open_night("latest", tmp_path).cues
    assert [(cue.outcome, cue.volume) for cue in cues] == [
        (None, 0.1),
        (None, 0.11),
        ("delivered", 0.11),
    ]
    assert "Outcomes unknown: 2" in texts(stored(tmp_path))


def test_a_restart_keeps_the_cues_on_their_device_though_it_is_gone(tmp_path):
    cue = {"name": "c", "gate": "any", "sound": "pink"}
    config = make_config({"bed": [{"source": "lsl:"}], "gate": [ANY], "cue": [cue]})
    with pulse_server("ear", "rear") as server:
        with closing(Speaker(None, stays=True)) as speaker, bed_with(tmp_path, speaker) as bed:
            give(bed, 1)
        server.unplug("ear")
        shared = SharedResources()
        shared.cue_devices = {"bed1": cue_device(recent_nights(tmp_path)["bed1"])}
        cues = shared.make(config, refuse=False, refuse_devices=False)["bed1"].cues
        assert cues.withheld() == {"c"} and '"ear"' in cues.troubles["sound_failed"]
        shared.keep_for(())
