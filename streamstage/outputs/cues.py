"""Delivering one bed's cues: their sounds and their commands."""

import math
import threading
import time
from collections import defaultdict
from time import monotonic
from typing import TYPE_CHECKING

from streamstage.base.errors import InputError
from streamstage.base.worker import Worker
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import with_room_for
from streamstage.outputs.attempts import Attempt, Start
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

    def __init__(self, bed: str, speaker: "Speaker | None" = None) -> None:
        self.cues: list[CueSettings] = []
        self._bed, self.speaker = bed, speaker
        self._sounds: dict[str, Sound] = {}
        self._commands: dict[str, Launcher] = {}
        self._leases: dict[str, float] = {}
        self._ends: dict[str, dict[str, float]] = defaultdict(dict)
        """By gate and cue, the Unix time at which its last sound is all but over."""
        self._worker = Worker(f"commands of {bed}")
        self._closed: dict[str, threading.Event] = defaultdict(threading.Event)

    def add(self, cue: CueSettings) -> None:
        """Refuses a sound or a command that cannot work."""
        self._sounds |= {name: sound_of(name, cue) for name in cue.sounds}
        if cue.command:
            what = f'The command of the cue "{cue.name}"'
            self._commands[cue.name] = Launcher(cue.command, what)
        self.cues.append(with_room_for(cue, self.sound_seconds))

    @property
    def sound_seconds(self) -> dict[str, float]:
        """How long each sound lasts."""
        return {name: sound.seconds for name, sound in self._sounds.items()}

    @property
    def device(self) -> str | None:
        """The name of the one that the cues keep to."""
        return self.speaker.device if self.speaker else None

    @property
    def troubles(self) -> dict[str, str]:
        """What keeps cues from the sleeper. A blind cue's command says nothing."""
        failures = [one.failure for one in self._commands.values() if not one.quiet]
        found = {
            "sound_failed": self.speaker and (self._unplayable or self.speaker.muted),
            "command_failed": " ".join(filter(None, failures)),
        }
        return {word: text for word, text in found.items() if text}

    def withheld(self) -> frozenset[str]:
        """The cues whose gate's lease has run out, or whose sound could not be played."""
        now, silent = monotonic(), self._unplayable
        return frozenset(
            cue.name
            for cue in self.cues
            if now >= self._leases.get(cue.gate, math.inf) or (cue.sounds and silent)
        )

    def deliver(self, cued: Cued, now: float, *, blind: bool = False) -> Attempt:
        """Take a cue that was decided at Unix time `now`. A sham's sound is played at volume 0."""
        firing, at, attempt = cued.firing, now + cued.wait, Attempt()
        if self.speaker and firing.sound in self._sounds and firing.volume is not None:
            sound, ends = self._sounds[firing.sound], self._ends[cued.cue.gate]
            attempt.crowded_out = at < ends.get(cued.cue.name, -math.inf)  # as in a fast replay
            if not attempt.crowded_out:
                ends[cued.cue.name] = at + _NEARLY * sound.seconds
                group, volume = self._group(cued.cue.gate), 0.0 if firing.sham else firing.volume
                attempt.playback = self.speaker.play(sound, at=at, volume=volume, group=group)
        if cued.cue.name in self._commands:
            closed = self._closed[cued.cue.gate]
            attempt.start = start = Start()
            self._commands[cued.cue.name].quiet = blind
            self._worker.post(lambda: self._start(cued, at, closed, start))
        return attempt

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
        if self.speaker:
            self.speaker.fade(self._group(gate))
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

    @property
    def _unplayable(self) -> str | None:
        return self.speaker.failure or self.speaker.moved if self.speaker else None

    def _start(self, cued: Cued, at: float, closed: threading.Event, start: Start) -> None:
        if closed.wait(max(0.0, at - time.time())) or time.time() - at >= _OVERDUE:
            start.outcome = "dropped"
            return
        command, onset = self._commands[cued.cue.name], round(cued.firing.onset, 3)
        start.delay, start.outcome = time.time() - at, "delivered"
        if cued.firing.sham:
            start.run = command.pretend()
        else:
            start.run = command.start(bed=self._bed, cue=cued.cue.name, onset=onset)

    def _group(self, gate: str) -> str:
        return f"{self._bed}/{gate}"


def sound_of(name: str, cue: CueSettings) -> "Sound":
    """One of a cue's sounds. Needs no device."""
    from streamstage.outputs.sound.sounds import load_sound

    try:
        return load_sound(name)
    except InputError as error:
        raise InputError(f'The cue "{cue.name}": {error}') from error
