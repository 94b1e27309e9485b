import contextlib
import time

import pytest

from streamstage.base.errors import InputError
from streamstage.outputs.sound import speaker as speaking
from streamstage.outputs.sound.pulse import SinkProbe, SinkState
from streamstage.outputs.sound.sounds import load_sound
from streamstage.outputs.sound.speaker import Speaker, output_devices
from tests.processes import wait_for
from tests.pulse import pulse_server


@pytest.fixture
def server(monkeypatch):
    for name, seconds in (("_LOOK", 0.05), ("_RETRY", 0.05), ("_STALLED", 0.4)):
        monkeypatch.setattr(speaking, name, seconds)
    with pulse_server("left", "right") as server:
        yield server


def play(speaker, volume, name="pink", **options):
    return speaker.play(
        load_sound(name), at=time.time() + 0.05, volume=volume, group="a", **options
    )


def test_a_device_is_found_by_a_unique_part_of_its_name_or_refused_with_the_names(server):
    server.plug("usb1", "USB")
    server.plug("usb2", "USB")
    assert output_devices() == ["left", "right", "USB [usb1]", "USB [usb2]"]
    with pytest.raises(InputError, match=r'no sound device "attic".*left; right'):
        Speaker("attic")
    with pytest.raises(InputError, match=r"fits 2 sound devices.*usb1.*usb2"):
        Speaker("USB")
    with server.record("right") as recorder, contextlib.closing(Speaker("RIG")) as speaker:
        play(speaker, 0.3)
        assert recorder.wait_for(1)[0].level == pytest.approx(0.3, abs=0.001)


def test_what_plays_to_nowhere_is_no_device(server):
    with contextlib.closing(Speaker(None)) as speaker:
        server.plug("auto_null")
        server.unplug("left")
        server.unplug("right")
        wait_for(lambda: speaker.failure)
    for _ in range(2):
        assert output_devices() == []
        with pytest.raises(InputError, match="No output device was found"):
            Speaker(None)
        server.kill()


def test_a_named_device_that_goes_is_waited_for_and_no_other_plays_in_its_place(server):
    with server.record("left") as other, contextlib.closing(Speaker("right")) as speaker:
        server.unplug("right")
        server.plug("right-too")
        play(speaker, 0.3, "alarm", loop=True)
        assert '"right"' in wait_for(lambda: speaker.failure)
        assert not server.pactl("list", "short", "sink-inputs")
        server.plug("right")
        with server.record("right") as recorder:
            recorder.wait_for(1, ended=False)
        wait_for(lambda: not speaker.failure)
        assert not other.sounds(ended=False)


def test_a_server_that_hangs_or_dies_is_a_failure_and_nothing_stale_plays_after_it(server):
    with contextlib.closing(Speaker(None)) as speaker:
        with server.record() as recorder:
            with server.frozen():
                wait_for(lambda: speaker.failure)
                stale = play(speaker, 0.9)
                time.sleep(0.3)
            wait_for(lambda: not speaker.failure)
            play(speaker, 0.2)
            assert recorder.wait_for(1)[0].level < 0.21
            assert wait_for(lambda: stale.outcome) == "lost"
        server.kill()
        wait_for(lambda: speaker.failure)
        server.start()
        wait_for(lambda: not speaker.failure)


def outcome(speaker, volume):
    """Played again if a busy machine held up the stream."""

    def attempt():
        playback = play(speaker, volume)
        return wait_for(lambda: playback.outcome) != "lost" and playback.outcome

    return wait_for(attempt)


@pytest.mark.parametrize(
    ("order", "silent", "loud"),
    [
        ("set-sink-mute", "1", "0"),
        ("set-sink-volume", "0", "100%"),
        ("set-sink-input-mute", "1", "0"),
    ],
)
def test_a_sound_that_is_muted_in_any_way_is_not_delivered(server, order, silent, loud):
    with server.record() as recorder, contextlib.closing(Speaker(None)) as speaker:
        stream = server.pactl("list", "short", "sink-inputs").split()[0]
        target = stream if "input" in order else "left"
        server.pactl(order, target, silent)
        assert [outcome(speaker, volume) for volume in (0.9, 0)] == ["muted", "muted"]
        assert "Unmute" in speaker.muted
        server.pactl(order, target, loud)
        assert [outcome(speaker, volume) for volume in (0.2, 0)] == ["delivered", "delivered"]
        assert not speaker.muted
        assert max(one.level for one in recorder.wait_for(1)) < 0.21


def test_cues_stay_on_the_default_that_they_began_on_and_the_alarm_moves_on(server):
    with (
        server.record("right") as loudspeaker,
        contextlib.closing(Speaker(None, stays=True)) as for_cues,
        contextlib.closing(Speaker(None)) as for_alarm,
    ):
        server.unplug("left")
        cue = play(for_cues, 0.9)
        assert wait_for(lambda: cue.outcome) == "lost"
        assert '"left"' in wait_for(lambda: for_cues.failure)
        assert outcome(for_alarm, 0.2) == "delivered"
        assert max(one.level for one in loudspeaker.wait_for(1)) < 0.21


def test_a_device_whose_earphones_are_pulled_out_says_so_until_they_are_back(server, monkeypatch):
    port = [b"headphones"]
    monkeypatch.setattr(
        SinkProbe, "state", lambda _: SinkState(port=port[0])
    )  # null sinks lack one
    with contextlib.closing(Speaker(None, stays=True)) as speaker:
        port[0] = b"speaker"
        cue = play(speaker, 0.9)
        assert wait_for(lambda: cue.outcome) == "lost"
        assert "Earphones" in speaker.moved
        port[0] = b"headphones"
        wait_for(lambda: not speaker.moved)


def test_a_floor_sounds_faintly_until_it_is_ended_and_returns_with_its_device(server):
    with contextlib.closing(Speaker("right")) as speaker:
        speaker.set_floor(0.001)
        server.unplug("right")
        wait_for(lambda: speaker.failure)
        server.plug("right")
        with server.record("right") as recorder:
            wait_for(lambda: sum(one.seconds for one in recorder.sounds(ended=False)) > 0.3)
            speaker.set_floor(0)
            assert 0.0005 < max(one.level for one in recorder.wait_for(1)) <= 0.00101
