"""An output device that is kept open all night, watched, and opened again when it returns."""

import atexit
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from streamstage.base.errors import InputError
from streamstage.outputs.sound.devices import (
    OutputDevice,
    SoundSystem,
    choose,
    compiled_callback,
    refusal,
)
from streamstage.outputs.sound.mixer import BUFFER, FADE, Mixer
from streamstage.outputs.sound.playback import Playback
from streamstage.outputs.sound.pulse import SinkState
from streamstage.outputs.sound.sounds import RATE, Sound, floor_noise

log = logging.getLogger(__name__)

_LOOK = 1.0
_CLOSE_LOOK = 0.04
"""Seconds between looks at the device while a sound's outcome is open."""
_STALLED = 1.0
"""Seconds without a frame taken."""
_STARTING = 4.0
"""Seconds that a device may take to wake. An idle PulseAudio sink takes up to two."""
_ANSWER = 15.0
_RETRY = 1.0
_MOST_UNANSWERED = 3


def output_devices() -> list[str]:
    """The names that a `Speaker` takes."""
    with contextlib.closing(SoundSystem()) as system:
        return list(system.devices())


class Speaker:
    """Plays on the device with this name or a unique part of it, or on the system's default.

    Only its own thread talks to the sound server, since any such call may hang. A device that is
    not there is refused if it is `required`, and else waited for. One that `stays` keeps to the
    device that is the default at first. With `exactly`, a part of a name is not enough.
    """

    def __init__(
        self,
        device: str | None,
        *,
        required: bool = True,
        stays: bool = False,
        exactly: bool = False,
    ) -> None:
        compiled_callback()
        self._wanted, self._required = device, required
        self._stays, self._exactly = stays, exactly
        self._sink, self._port = SinkState(), b""
        self._playbacks: deque[Playback] = deque()
        self._stirred = threading.Event()
        self._backend: int | None = None
        self._mixer, self._dropped = Mixer(), 0
        self._playing, self._floor = False, 0.0
        self._refusal: InputError | None = None
        self._settled, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_open, name="speaker", daemon=True)
        self._thread.start()
        atexit.register(self.close)
        if not self._settled.wait(_ANSWER if required else _STARTING):
            self._refusal = InputError("The sound server does not answer. Restart it.")
        if self._refusal and required:
            self.close()
            raise self._refusal

    @property
    def device(self) -> str | None:
        """The name of the one that it keeps to, if it has one."""
        return self._wanted

    @property
    def title(self) -> str:
        """For the middle of a sentence."""
        return f'the sound device "{self._wanted}"' if self._wanted else "the default sound device"

    @property
    def failure(self) -> str | None:
        """A sentence while nothing can be played."""
        if self._playing and self._mixer.idle < _STALLED:
            return None
        if self._refusal and self._backend is None:
            return str(self._refusal)
        return f"Nothing plays on {self.title}. Check that it is connected and its server runs."

    @property
    def muted(self) -> str | None:
        """A sentence while the device is known to be muted."""
        return f"Nothing can be heard on {self.title}. Unmute it." if self._sink.muted else None

    @property
    def moved(self) -> str | None:
        """A sentence while the device plays through another port than it did at first."""
        if self._sink.port in (None, self._port):
            return None
        return (
            f"Earphones were pulled out of {self.title} or plugged in, so it gets no cues. "
            "Undo that, or restart the daemon."
        )

    def play(
        self,
        sound: Sound,
        *,
        at: float,
        volume: float,
        group: str,
        loop: bool = False,
        rise: float = 0.0,
    ) -> Playback:
        """Have the sound leave the sound server at the Unix time `at`, or at once if that is past.

        `volume` is a share of full scale, reached from near silence in `rise` seconds. A sound
        that a failing device holds up is dropped, unless it loops. Never waits.
        """
        voice = self._mixer.add(sound, at=at, volume=volume, group=group, loop=loop, rise=rise)
        playback = Playback(voice, at)
        if not loop:
            self._playbacks.append(playback)
            self._stirred.set()
        return playback

    def set_floor(self, volume: float) -> None:
        """Play steady noise under all else, as some speakers switch off in silence. 0 ends it."""
        if volume != self._floor:
            self._floor = volume
            self.fade("floor")
            if volume:
                self.play(floor_noise(), at=0, volume=volume, group="floor", loop=True, rise=FADE)

    def fade(self, group: str) -> None:
        """Fade out the group's sounds, and drop those that have not begun."""
        self._mixer.fade(group)

    def close(self) -> None:
        """Fade out whatever sounds, and let the device go."""
        atexit.unregister(self.close)
        self._mixer.fade(None)
        self._closing.set()
        self._stirred.set()
        self._thread.join(_STALLED + _RETRY)

    def _keep_open(self) -> None:
        while True:
            try:
                with contextlib.closing(SoundSystem(self._backend)) as system:
                    self._serve(system)
            except InputError as error:
                self._refusal = error
                self._settled.set()
                if self._required and self._backend is None:
                    return
            self._lose_playbacks()
            self._mixer.sweep()
            if self._closing.wait(_RETRY):
                return

    def _serve(self, system: SoundSystem) -> None:
        """Play until the device fails or the speaker is closed."""
        devices = system.devices()
        device = self._find(devices)
        with system.stream(device, self._mixer), system.probe(device) as probe:
            if not self._starts():
                raise refusal(f"Nothing plays on {self.title}.", list(devices))
            self._look(probe)
            self._backend, self._playing, self._refusal = system.backend, True, None
            self._settled.set()
            self._watch(system, probe)
            self._playing = False

    def _find(self, devices: dict[str, OutputDevice]) -> OutputDevice | None:
        if self._stays and not self._wanted:
            self._wanted = next((name for name, one in devices.items() if one.is_default), None)
        if not self._wanted:
            if not devices:
                raise refusal("No sound can be played.", [])
            return None
        names = choose(self._wanted, devices, exactly=self._exactly or self._backend is not None)
        if not names:
            raise refusal(f'There is no sound device "{self._wanted}".', list(devices))
        if len(names) > 1:
            raise refusal(f'"{self._wanted}" fits {len(names)} sound devices.', names)
        self._wanted = names[0]
        return devices[names[0]]

    def _starts(self) -> bool:
        """Whether it takes more than fills its buffer."""
        enough = self._mixer.position + 5 * BUFFER * RATE
        for _ in range(round(_STARTING / BUFFER)):
            if self._closing.wait(BUFFER):
                break
            if self._mixer.position > enough:
                return True
        return False

    def _watch(self, system: SoundSystem, probe: Callable[[], SinkState | None]) -> None:
        unanswered = 0
        while not self._closing.is_set() and unanswered < _MOST_UNANSWERED:
            self._stirred.wait(_CLOSE_LOOK if self._playbacks else _LOOK)
            self._stirred.clear()
            unanswered = 0 if self._look(probe) else unanswered + 1
            if (dropped := self._mixer.dropped) > self._dropped:
                log.warning("Sounds missed on %s: %d.", self.title, dropped - self._dropped)
                self._dropped = dropped
            if self._mixer.idle > _STALLED or (not self._wanted and system.plays_to_nowhere()):
                return
        if self._mixer.busy:
            time.sleep(FADE + 2 * BUFFER)
        self._look(probe)

    def _look(self, probe: Callable[[], SinkState | None]) -> bool:
        """Whether the device answers. A sound is delivered only once it has, after its end."""
        asked = time.time()
        if (sink := probe()) is None:
            return False
        self._sink, self._port = sink, self._port or sink.port or b""
        if self.moved:
            self._lose_playbacks()
        for _ in range(len(self._playbacks)):
            (playback := self._playbacks.popleft()).look(asked, muted=sink.muted)
            if not playback.outcome:
                self._playbacks.append(playback)
        return True

    def _lose_playbacks(self) -> None:
        while self._playbacks:
            self._playbacks.popleft().lose()
