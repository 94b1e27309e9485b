"""Delivering one bed's cues: their sounds and their commands."""

import math
import threading
import time
from collections import defaultdict
from time import monotonic
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.worker import Worker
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
    """For the bed's thread, once its cues are added. No method waits."""

    def __init__(self, bed: str, speaker: "Speaker | None" = None, *, blind: bool = False) -> None:
        self.cues: list[CueSettings] = []
        self._bed, self._speaker, self._blind = bed, speaker, blind
        self._sounds: dict[str, Sound] = {}
        self._commands: dict[str, Launcher] = {}
        self._leases: dict[str, float] = {}
        self._ends: dict[str, dict[str, float]] = defaultdict(dict)
        """By gate and cue, the Unix time at which its last sound is all but over."""
        self._worker = Worker(f"commands of {bed}")
        self._closed: dict[str, threading.Event] = defaultdict(threading.Event)

    def add(self, cue: CueSettings) -> None:
        """Refuses a sound or a command that cannot work."""
        self._sounds |= {name: _sound(name, cue) for name in cue.sounds}
        if cue.command:
            what = f'The command of the cue "{cue.name}"'
            self._commands[cue.name] = Launcher(cue.command, what, quiet=self._blind)
        # A pause outlasts the sounds, which would else pile up past the volume's cap.
        pause = max([cue.pause, *(self._sounds[name].seconds for name in cue.sounds)])
        self.cues.append(cue if cue.on == "open" else replace(cue, pause=pause))

    @property
    def troubles(self) -> dict[str, str]:
        """What keeps cues or the alarm from the sleeper."""
        found = {
            "sound_failed": self._speaker and self._speaker.failure,
            "command_failed": " ".join(x.failure for x in self._commands.values() if x.failure),
        }
        return {word: text for word, text in found.items() if text}

    def withheld(self) -> frozenset[str]:
        """The cues whose gate's lease has run out, or whose sound could not be heard."""
        now, silent = monotonic(), self._speaker and self._speaker.failure
        return frozenset(
            cue.name
            for cue in self.cues
            if now >= self._leases.get(cue.gate, math.inf) or (cue.sounds and silent)
        )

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
            self._worker.post(lambda: self._start(cued, at, closed))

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
            self._worker.post(command.reap)

    def close(self) -> None:
        """Drop what has not begun. A command that has is left to finish."""
        for cue in self.cues:
            self.gate_closed(cue.gate)
        self._worker.close()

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
