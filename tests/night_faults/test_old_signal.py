"""Signal that the daemon gets late is staged, and stimulates nobody."""

import time

from tests.night_faults.headbands import FAST
from tests.night_faults.promises import OLD, breaches
from tests.night_faults.rig import RAMP, Rig, cue


def test_nothing_opens_fires_or_sounds_on_what_came_while_the_daemon_stood_still(tmp_path, pulse):
    beds, cues = {"open": {}, "closed": {}}, [cue("tone", pause=1, **RAMP)]
    with Rig(tmp_path, beds, cues=cues) as rig, pulse.record() as recorder:
        rig.start()
        rig.put_on("open", backlog=26)
        recorder.wait_for(1)
        rig.put_on("closed", backlog=25)
        rig.next("status", bed="closed", recording="ok")
        rig.next("gate", bed="open", open=True)  # so that no renewal is on its way
        with rig.frozen():
            time.sleep(12)  # the first epoch of the bed "closed" ends meanwhile
            thaw, thawed = len(rig.heard), time.time()
        rig.next("stage", bed="closed", epoch=0, since=0)
        rig.next("status", bed="open", count=3)
        assert breaches(rig) == []
        closing = rig.next("gate", bed="open", since=thaw)
        assert not closing["open"]
        assert closing["reason"] in ("late", "silence")
        fresh = rig.next("cue", since=thaw)
        taken = rig.wearings[fresh["night"]].origin + fresh["decided"]
        assert taken > thawed - OLD["cue"]
        assert [sound.time for sound in recorder.sounds() if thawed < sound.time < taken - 1] == []
        assert breaches(rig) == []


def test_a_backlog_is_staged_and_never_cued_though_a_fast_replay_is(tmp_path, pulse):
    with Rig(tmp_path, {"behind": {}, "replay": {}}, cues=[cue("tone", pause=3, **RAMP)]) as rig:
        rig.headbands["replay"].until = 240
        rig.start()
        rig.put_on("behind", backlog=325)
        rig.put_on("replay", speed=FAST)
        first = rig.next("cue", bed="behind", since=0)
        rig.next("stage", bed="behind", epoch=10, since=0)
        assert first["decided"] > 323
        assert first["volume"] == RAMP["volume"]
        stages = rig.all("stage", bed="behind")[:11]
        assert [stage["epoch"] for stage in stages if stage["stage"]] == list(range(11))
        rig.next("cue", bed="replay", count=5, since=0)
        assert breaches(rig) == []
