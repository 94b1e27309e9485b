"""What a restart or a reload must carry over, whatever has failed meanwhile."""

import time

import pytest

from tests.night_faults.headbands import FAST, RATE
from tests.night_faults.promises import breaches
from tests.night_faults.rig import ANY_STAGE, RAMP, Rig, cue


def test_a_ward_goes_on_with_its_nights_though_the_sound_server_is_gone(tmp_path, pulse):
    hour = (time.localtime().tm_hour + 6) % 24
    beds = {"woken": {"wake": f"{hour:02}:00-{hour:02}:30"}, "other": {}}
    with Rig(tmp_path, beds, gates=()) as rig:
        rig.start()
        for bed in beds:
            rig.put_on(bed, speed=FAST)
        nights = {bed: rig.next("stage", bed=bed, since=0)["night"] for bed in beds}
        pulse.kill()
        rig.kill()
        rig.start()
        for bed, night in nights.items():
            stage = rig.next("stage", bed=bed, quality="good")
            assert rig.nights(bed) == {night}
            assert stage["epoch"] in rig.stored(night).stages
        assert "sound_failed" in rig.status("woken")["troubles"]
        assert "sound_failed" not in rig.status("other")["troubles"]
        pulse.start()
        rig.next("status", lambda status: "sound_failed" not in status["troubles"], bed="woken")
        assert breaches(rig) == []


def test_no_epoch_gets_a_second_stage_from_a_restart_while_the_disk_fails(tmp_path):
    with Rig(tmp_path, {"bed": {}}, gates=()) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        night = rig.next("stage", since=0)["night"]
        with rig.write_lock():
            rig.next("status", recording="failed")
            unwritten = rig.next("stage", quality="good")["epoch"]
            rig.kill()
            rig.start()
            later = rig.next("stage", quality="good")
        rig.next("status", recording="ok")
        assert rig.stop() == 0
        assert breaches(rig) == []
        assert rig.nights("bed") == {night}
        stored = rig.stored(night).stages
        assert stored[unwritten]["stage"] is None
        assert stored[later["epoch"]]["stage"] == later["stage"]


def reload(rig):
    rig.cues[0]["most"] = 99
    rig.write_config()
    assert rig.ask("reload")["changes"]


def restart(rig):
    rig.kill()
    rig.start()


@pytest.mark.parametrize("interrupt", [reload, restart])
def test_a_burst_behind_a_closed_gate_still_turns_the_volume_down(tmp_path, pulse, interrupt):
    gates, cues = [ANY_STAGE | {"hold": 30}], [cue("tone", on="open", **RAMP)]
    with Rig(tmp_path, {"bed": {}}, gates=gates, cues=cues) as rig:
        headband = rig.headbands["bed"]
        headband.until = 4
        rig.start()
        rig.put_on("bed", speed=FAST)
        while not rig.all("cue"):
            headband.until += 30
            rig.next("status", state="lost", samples=headband.until * RATE)
        assert not rig.all("gate")[-1]["open"]
        (first,) = rig.all("cue")
        headband.bursts.append(headband.until + 8)
        headband.until += 30
        rig.next("status", state="lost", samples=headband.until * RATE)
        interrupt(rig)
        headband.until += 1200
        assert rig.next("cue", count=2, since=0)["volume"] == first["volume"] / 2
        assert breaches(rig) == []
