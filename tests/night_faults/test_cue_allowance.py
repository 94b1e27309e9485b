"""No kill and no failing disk gives a sleeper more cues, or louder ones, than were configured."""

import pytest

from tests.night_faults.headbands import FAST
from tests.night_faults.promises import breaches, published_cues_are_stored
from tests.night_faults.rig import RAMP, Rig, cue


def play_on(rig, epochs):
    """Until so many more epochs have had a stage."""
    rig.next("stage", quality="good", count=epochs)


def assert_exactly(rig, most):
    night = rig.night("bed")
    assert rig.nights("bed") == {night}
    assert len(rig.all("cue")) <= most, [cue["seq"] for cue in rig.all("cue")]
    assert breaches(rig) == []
    assert [*published_cues_are_stored(rig, night, rig.all("cue"))] == []
    assert len(rig.stored(night).cues) == most


@pytest.mark.parametrize("fault", [Rig.full_disk, Rig.write_lock])
def test_restarts_on_a_failing_disk_renew_neither_allowance_nor_volume(tmp_path, pulse, fault):
    with Rig(tmp_path, {"bed": {}}, cues=[cue("tone", pause=12, most=10, **RAMP)]) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        rig.next("cue", count=2, since=0)
        with fault(rig):
            rig.next("status", recording="failed")
            play_on(rig, 2)
            for_want_of_a_disk = rig.status("bed")["troubles"]
            rig.kill()
            rig.start()
            play_on(rig, 2)
            rig.kill()
        rig.start()
        rig.next("cue", seq=9, since=0)
        play_on(rig, 1)
        assert rig.stop() == 0
        assert_exactly(rig, 10)
        assert "cues_stopped" in for_want_of_a_disk


def test_a_kill_at_each_cue_renews_neither_allowance_nor_volume(tmp_path, pulse):
    with Rig(tmp_path, {"bed": {}}, cues=[cue("tone", pause=12, most=4, **RAMP)]) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        while len(cues := rig.all("cue")) < 4 and not rig.all("cue", seq=3):
            rig.next("cue", count=len(cues) + 1, since=0)
            rig.kill()
            rig.start()
        play_on(rig, 2)
        assert rig.stop() == 0
        assert_exactly(rig, 4)
