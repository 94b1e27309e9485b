"""One cue on its way to the sleeper, until it is known what became of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamstage.messages import Outcome
from streamstage.outputs.commands import Run

if TYPE_CHECKING:
    from streamstage.outputs.sound.playback import Playback


@dataclass
class Start:
    """Of a cue's command, or a sham's turn in its place. The commands' worker fills it in."""

    outcome: Outcome | None = None
    delay: float | None = None
    run: Run | None = None
    """Set after `outcome`, so that how long a program takes to start gives no real cue away."""


@dataclass
class Attempt:
    """A sham takes the same way as a real cue, silently, and so has the same outcomes."""

    playback: "Playback | None" = None
    start: Start | None = None
    crowded_out: bool = False
    """Its sound was not played, because the one before it was not over."""

    def outcome(self, *, final: bool = False) -> Outcome | None:
        """But for its command's failure. None while that is open, unless it is `final`."""
        parts: list[Outcome | None] = ["dropped"] if self.crowded_out else []
        if self.playback:
            parts.append(self.playback.outcome_now() if final else self.playback.outcome)
        if self.start:
            parts.append(self.start.outcome or ("dropped" if final else None))
        return next((part for part in parts if part != "delivered"), "delivered")

    @property
    def delay(self) -> float | None:
        """Seconds by which its sound, or else its command, began late."""
        return self.playback.delay if self.playback else self.start.delay if self.start else None

    @property
    def failed(self) -> bool | None:
        """Whether its command failed. None while that runs."""
        if self.start is None:
            return False
        return self.start.run.failed if self.start.run else None
