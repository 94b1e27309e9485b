"""Every headband, from its emulator through the daemon to stages. The EEG is simulated."""

import pytest

from replay.simulator import simulate_eeg
from streamstage import Stager
from streamstage.base.errors import InputError
from streamstage.sources.osc import sender, source
from tests.processes import wait_for
from tests.sources.headbands import GENERATIONS, Phone, Server, Worn, daemon_on, quick_air

STAGES = ["W", "N2", "N3"]
SAMPLES = simulate_eeg(STAGES, seed=3, rate=256)


@pytest.fixture(params=[*GENERATIONS, "mind monitor", "muse app", "zmax"])
def headband(request, monkeypatch):
    monkeypatch.setattr(sender, "_RESTART_SECONDS", 0)
    if request.param in GENERATIONS:
        with quick_air(monkeypatch) as air:
            yield Worn(air, request.param)
    elif request.param == "zmax":
        yield Server()
    else:
        yield Phone(own_app=request.param == "muse app", bundles=request.param == "mind monitor")


def test_a_headband_gives_the_stages_of_its_signal_and_continues_the_night_after_a_break(
    headband, tmp_path, monkeypatch
):
    with daemon_on(tmp_path, headband.address) as daemon:
        (bed,) = daemon.beds.values()
        assert bed.state().status.state == "waiting"
        headband.play(SAMPLES)
        wait_for(lambda: bed.state().status.epochs == len(STAGES))
        before = bed.state().status
        assert (before.channel, before.rate, before.unit) == (headband.lead, 256, "uV")
        assert (before.samples, before.lost_samples, before.bad_packets) == (len(SAMPLES), 0, 0)
        tells_battery = not getattr(getattr(headband, "app", None), "_own_app", False)
        assert before.battery == (pytest.approx(0.62, abs=0.005) if tells_battery else None)
        with monkeypatch.context() as patch:
            patch.setattr(source, "SILENCE_LIMIT", 0.3)
            headband.interrupt()
            wait_for(
                lambda: (
                    "Waiting for OSC" in bed.state().status.detail
                    or not isinstance(headband, Phone)
                )
            )
            wait_for(lambda: bed.state().status.state == "lost")
        headband.play(SAMPLES[:1536])
        wait_for(lambda: bed.state().status.samples == len(SAMPLES) + 1536)
        after, stages = bed.state().status, bed.record().stages
    assert (after.night, after.reconnects) == (before.night, 1)
    for message, epoch in zip(stages, Stager(256).push(SAMPLES), strict=False):
        assert message.quality == "good"
        assert message.probabilities == pytest.approx(epoch.probabilities, abs=0.1)


@pytest.mark.parametrize(
    ("sources", "remedy"),
    [
        (("muse:", "muse:Muse-1A2B"), "Name each"),
        (("muse:muse-1a2b", "muse:Muse-1A2B"), "Name each"),
        (("osc:", "osc:localhost:5000"), "a port of its own"),
        (("tcp:7000", "tcp:localhost:7000"), "its own address"),
        (("tcp-listen:7000", "tcp-listen:127.0.0.2:7000"), "its own port"),
        (("ble:", "ble:Headband"), "Name each"),
        (("zmax:", "zmax:8000"), "its own HDServer"),
        (("brainflow:muse_2", "brainflow:MUSE_2_BOARD"), "mac_address"),
    ],
)
def test_two_beds_that_could_take_one_device_are_refused(tmp_path, sources, remedy):
    with pytest.raises(InputError, match=f'"bed1" and "bed2" could take the same.*{remedy}'):
        daemon_on(tmp_path, *sources).__enter__()
