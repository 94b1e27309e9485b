"""What became of one sound: what the mixer did with it, and how its device stood meanwhile."""

import time

from streamstage.messages import Outcome
from streamstage.outputs.sound.mixer import BUFFER, Voice

_UNANSWERED = 5.0
"""Seconds after a sound's end by which its device must have been seen to be there."""


class Playback:
    """The speaker's thread calls `look`. Any thread may read the rest, which never waits."""

    def __init__(self, voice: Voice, at: float) -> None:
        self.voice, self._at = voice, at
        self._due = max(at, time.time())
        self._verdict: Outcome | None = None

    @property
    def delay(self) -> float | None:
        """Seconds after its time at which it left the sound server. None if it has not."""
        began = self.voice.progress().began
        return None if began is None else began - self._at

    @property
    def outcome(self) -> Outcome | None:
        """None while that is open."""
        if not self._verdict and time.time() > self._due + self.voice.sound.seconds + _UNANSWERED:
            return "lost"
        return self._verdict

    def outcome_now(self) -> Outcome:
        """For a sound that has been faded, and whose end cannot be waited for."""
        began, ending = self.voice.progress()
        return self.outcome or ending or ("dropped" if began is None else "faded")

    def look(self, asked: float, *, muted: bool) -> None:
        """Take what the device answered when it was asked at Unix time `asked`."""
        began, ending = self.voice.progress()
        if muted and began is not None:
            self._verdict = "muted"
        elif ending != "delivered" or asked > (began or 0.0) + self.voice.sound.seconds + BUFFER:
            self._verdict = ending

    def lose(self) -> None:
        """Its device is gone."""
        self._verdict = self._verdict or "lost"
        self.voice.fade()
