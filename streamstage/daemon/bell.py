"""What a ringing alarm does: its sound and its command."""

from typing import TYPE_CHECKING

from streamstage.base.worker import Worker
from streamstage.daemon.config import BedConfig
from streamstage.outputs.commands import Launcher, Run

if TYPE_CHECKING:
    from streamstage.outputs.sound.sounds import Sound
    from streamstage.outputs.sound.speaker import Speaker

RISE_SECONDS = 60.0
RETRY_SECONDS = 30.0
"""Between starts of a command that fails."""
WITHOUT_SOUND = "For an alarm that plays nothing here, set wake_sound = false."


class Bell:
    """The ward gives it its sound, once one is needed. Only the alarm calls `set` and `close`."""

    def __init__(self, bed: BedConfig, command: Launcher | None = None) -> None:
        self.speaker: Speaker | None = None
        self._bed, self._group = bed, f"{bed.name} alarm/"
        self._command, self._worker = command, Worker(f"alarm command of {bed.name}")
        self._ringing = self._sounding = False
        self._run: Run | None = None
        self._started = 0.0

    @property
    def troubles(self) -> dict[str, str]:
        """What keeps the alarm from the sleeper."""
        cause = self.speaker and (self.speaker.failure or self.speaker.muted)
        found = {
            "sound_failed": cause and f"{cause} {WITHOUT_SOUND}",
            "command_failed": self._ringing and self._command and self._command.failure,
        }
        return {word: text for word, text in found.items() if text}

    def give_sound(self, sound: "Sound", speaker: "Speaker") -> None:
        """Play this from now on, whenever it rings."""
        self._sound = sound
        self.speaker = speaker

    def set(self, ringing: bool, now: float) -> None:
        """Ring or be quiet. Call it often: what has failed is begun again. Never waits."""
        if speaker := self.speaker:
            self._play(speaker, ringing and speaker.failure is None, now)
        if (command := self._command) and (ringing or self._ringing):
            self._worker.post(lambda: self._keep_running(command, ringing, now))
        self._ringing = ringing

    def close(self, now: float) -> None:
        """Be quiet for good."""
        self.set(False, now)
        self._worker.close(patience=1.0)

    def _play(self, speaker: "Speaker", sounding: bool, now: float) -> None:
        if sounding and not self._sounding:
            speaker.play(
                self._sound,
                at=now + 0.2,
                volume=self._bed.wake_volume,
                group=self._group,
                loop=True,
                rise=RISE_SECONDS,
            )
        elif self._sounding and not sounding:
            speaker.fade(self._group)
        self._sounding = sounding

    def _keep_running(self, command: Launcher, ringing: bool, now: float) -> None:
        """On the worker's thread, since starting a program can wait for the disk."""
        command.reap()
        if not ringing:
            self._run = None
            command.stop()
        elif not self._run or (self._run.failed and now - self._started >= RETRY_SECONDS):
            self._run, self._started = command.start(bed=self._bed.name), now
