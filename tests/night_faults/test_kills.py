"""A kill at the worst moment undoes nothing that the daemon has done."""

from tests.night_faults.headbands import FAST
from tests.night_faults.promises import breaches, published_cues_are_stored
from tests.night_faults.rig import RAMP, Rig, cue


def test_a_kill_at_each_cue_renews_neither_allowance_nor_volume(tmp_path, pulse):
    with Rig(tmp_path, {"bed": {}}, cues=[cue("tone", pause=12, most=4, **RAMP)]) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        while len(cues := rig.all("cue")) < 4 and not rig.all("cue", seq=3):
            rig.next("cue", count=len(cues) + 1, since=0)
            rig.kill()
            rig.start()
        rig.next("stage", quality="good", count=2)
        assert rig.stop() == 0
        assert len(rig.all("cue")) <= 4
        assert breaches(rig) == []
        night = rig.night("bed")
        assert rig.nights("bed") == {night}
        assert [*published_cues_are_stored(rig, night, rig.all("cue"))] == []
        assert len(rig.stored(night).cues) == 4


def test_a_pause_ends_the_night_though_a_kill_keeps_that_from_its_file(tmp_path):
    with Rig(tmp_path, {"bed": {}}, gates=()) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        night = rig.next("stage", since=0)["night"]
        with rig.write_lock():
            rig.wait(lambda: "error" not in rig.ask("pause", paused=True), "the pause")
            rig.kill()
        rig.start()
        assert rig.next("status")["paused"]
        assert "error" not in rig.ask("pause", paused=False)
        assert rig.next("stage", quality="good")["night"] != night
