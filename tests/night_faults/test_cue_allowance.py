"""No failing disk gives a sleeper more cues, or louder ones, than were configured."""

import pytest

from tests.night_faults.headbands import FAST
from tests.night_faults.promises import breaches, published_cues_are_stored
from tests.night_faults.rig import RAMP, Rig, cue


@pytest.mark.parametrize("fault", [Rig.full_disk, Rig.write_lock])
def test_restarts_on_a_failing_disk_renew_neither_allowance_nor_volume(tmp_path, pulse, fault):
    with Rig(tmp_path, {"bed": {}}, cues=[cue("tone", pause=12, most=10, **RAMP)]) as rig:
        rig.start()
        rig.put_on("bed", speed=FAST)
        rig.next("cue", count=2, since=0)
        with fault(rig):
            rig.next("status", recording="failed")
            rig.next("stage", quality="good", count=2)
            for_want_of_a_disk = rig.status("bed")["troubles"]
            rig.kill()
            rig.start()
            rig.next("stage", quality="good", count=2)
            rig.kill()
        rig.start()
        rig.next("cue", seq=9, since=0)
        rig.next("stage", quality="good")
        assert rig.stop() == 0
        assert len(rig.all("cue")) <= 10
        assert breaches(rig) == []
        night = rig.night("bed")
        assert rig.nights("bed") == {night}
        assert [*published_cues_are_stored(rig, night, rig.all("cue"))] == []
        assert len(rig.stored(night).cues) == 10
        assert "cues_stopped" in for_want_of_a_disk
