"""Delivering one bed's cues: their sounds and their commands."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.daemon.lane import Lane
from streamstage.loop.cue_settings import CueSettings
from streamstage.outputs.commands import Launcher
from streamstage.pipeline.events import Cued, Gated

if TYPE_CHECKING:
    from streamstage.outputs.sound.sounds import Sound
    from streamstage.outputs.sound.speaker import Speaker

_OVERDUE = 1.0
"""Seconds after which a command is no longer started, as after a suspend."""
_NEARLY = 0.9


class CueDelivery:
    """Refuses at once a sound or a command that cannot work. No method waits."""

    def __init__(
        self,
        bed: str,
        cues: Sequence[CueSettings] = (),
        speaker: "Speaker | None" = None,
        *,
        blind: bool = False,
    ) -> None:
        self.cued = bool(cues)
        self._bed, self._speaker = bed, speaker
        self._sounds = {name: _sound(name, cue) for cue in cues for name in cue.sounds}
        self._commands = {
            cue.name: Launcher(cue.command, f'The command of the cue "{cue.name}"', quiet=blind)
            for cue in cues
            if cue.command
        }
        self._leases: dict[str, float] = {}
        self._ends: dict[str, dict[str, float]] = defaultdict(dict)
        """By gate and cue, the Unix time at which its last sound is all but over."""
        self._lane = Lane(f"cues of {bed}", apart=True)
        self._closed: dict[str, threading.Event] = defaultdict(threading.Event)

    @property
    def troubles(self) -> dict[str, str]:
        """What keeps cues from the sleeper."""
        found = {
            "sound_failed": self._speaker and self._speaker.failure,
            "command_failed": " ".join(
                one.failure for one in self._commands.values() if one.failure
            ),
        }
        return {word: text for word, text in found.items() if text}

    def paced(self, cue: CueSettings) -> CueSettings:
        """With a pause that outlasts its sounds, which would else pile up past the volume's cap."""
        lengths = [self._sounds[name].seconds for name in cue.sounds if name in self._sounds]
        return cue if cue.on == "open" else replace(cue, pause=max([cue.pause, *lengths]))

    def ready(self, cue: CueSettings) -> bool:
        """Whether its gate's lease still holds, and its sound could be heard."""
        if monotonic() >= self._leases.get(cue.gate, math.inf):
            return False
        return not (cue.sounds and self._speaker and self._speaker.failure)

    def deliver(self, cued: Cued, now: float) -> None:
        """Take a cue that was decided at Unix time `now`."""
        firing, at = cued.firing, now + cued.wait
        if firing.sham:
            return
        if self._speaker and firing.sound in self._sounds and firing.volume is not None:
            sound, ends = self._sounds[firing.sound], self._ends[cued.cue.gate]
            if at >= ends.get(cued.cue.name, -math.inf):  # a fast replay's would pile up
                ends[cued.cue.name] = at + _NEARLY * sound.seconds
                group = self._group(cued.cue.gate)
                self._speaker.play(sound, at=at, volume=firing.volume, group=group)
        if cued.cue.name in self._commands:
            closed = self._closed[cued.cue.gate]
            self._lane.run(lambda: self._start(cued, at, closed))

    def follow(self, gated: Gated) -> None:
        """Take a gate's change, or the renewal of its lease."""
        if gated.state.open or gated.state.sham:
            self._leases[gated.gate.name] = monotonic() + gated.gate.valid_for
        else:
            self.gate_closed(gated.gate.name)

    def gate_closed(self, gate: str) -> None:
        """Fade what sounds, and drop what has not begun."""
        self._leases.pop(gate, None)
        self._ends.pop(gate, None)
        if self._speaker:
            self._speaker.fade(self._group(gate))
        if closed := self._closed.pop(gate, None):
            closed.set()

    def tick(self) -> None:
        """Find out how commands have ended."""
        for command in self._commands.values():
            self._lane.run(command.reap)

    def close(self) -> None:
        """A command that has begun is left to finish."""
        self._lane.close()

    def _start(self, cued: Cued, at: float, closed: threading.Event) -> None:
        if not closed.wait(max(0.0, at - time.time())) and time.time() - at < _OVERDUE:
            self._commands[cued.cue.name].start(
                bed=self._bed, cue=cued.cue.name, onset=round(cued.firing.onset, 3)
            )

    def _group(self, gate: str) -> str:
        return f"{self._bed}/{gate}"


def _sound(name: str, cue: CueSettings) -> "Sound":
    from streamstage.outputs.sound.sounds import load_sound

    try:
        return load_sound(name)
    except InputError as error:
        raise InputError(f'The cue "{cue.name}": {error}') from error
