"""Cues: whether one is allowed, how loud it is, and whether it is a sham. In signal time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.draws import in_rounds, is_sham
from streamstage.loop.sham_nights import Turn, is_sham_night

AROUSAL_SECONDS = 30.0
"""An arousal so soon after a cue is put down to it."""

_QUIETEST = 1 / 8  # of the first volume
_RECOVERY = 0.1  # of the first volume with each cue, where no step is set
_SLACK = 1e-6


@dataclass(frozen=True, slots=True)
class Firing:
    """One cue. A sham has the sound and volume that it would have had."""

    onset: float
    decided: float
    sham: bool
    sound: str | None = None
    volume: float | None = None
    missed: bool = field(default=False, compare=False)
    """It is not known to have been delivered, so the next is no louder."""


def with_room_for(cue: CueSettings, sound_seconds: Mapping[str, float]) -> CueSettings:
    """With a pause that outlasts its sounds, which would else pile up past the volume's cap."""
    pause = max([cue.pause, *(sound_seconds[name] for name in cue.sounds)])
    return cue if cue.on == "open" else replace(cue, pause=pause)


class Cue:
    """One cue of one bed, for one night. `night` is any text that no other night has."""

    def __init__(self, settings: CueSettings, night: str, turn: Callable[[], Turn]) -> None:
        self.settings = settings
        self._seed, self._turn = f"{settings.seed}/{night}/{settings.name}", turn
        self._count = 0
        self._last: Firing | None = None
        self._volume = settings.volume
        self._backed_off = False

    def resume(
        self, firings: Sequence[Firing], arousals: Iterable[float], backed_off: float | None = None
    ) -> None:
        """Go on after a night's earlier cues, the times of its arousals, and its last back-off.

        A `volume` that was lowered since the first of them takes effect at once.
        """
        for firing in firings:
            self._follow(firing)
        if firings and (firings[0].volume or 0.0) > self.settings.volume + _SLACK:
            self._volume = min(self._volume, self.settings.volume)
        for time in arousals:
            self.aroused(time)
        # It may have followed a later cue that is not among these, so it counts however late.
        if firings and backed_off is not None and backed_off >= firings[-1].onset:
            self.aroused(firings[-1].onset)

    def is_due(self, onset: float, asleep_since: float | None) -> bool:
        """Whether the pause, the most per night and the time since sleep onset allow a cue."""
        settings, wait = self.settings, self.settings.after_onset
        if self._last and onset - self._last.onset < settings.pause - _SLACK:
            return False
        if wait is not None and (asleep_since is None or onset - asleep_since < wait):
            return False
        return self._count < settings.most

    def fire(self, onset: float, decided: float, *, open_for: float, gate_sham: bool) -> Firing:
        """`open_for` is how long its gate has been open in this night."""
        sham, sounds = gate_sham or self._draw(open_for), self.settings.sounds
        if sounds:
            # Shams take their turn in the same round, or a repeated sound would give them away.
            sound = in_rounds(sounds, self._count, f"{self._seed}/sounds")
            firing = Firing(onset, decided, sham, sound, round(self._volume, 6))
        else:
            firing = Firing(onset, decided, sham)
        self._follow(firing)
        return firing

    def aroused(self, now: float) -> bool:
        """Turn the volume down, once, if the last cue may have been the cause. True if so."""
        last, settings = self._last, self.settings
        if not (last and last.volume and 0 <= now - last.onset <= AROUSAL_SECONDS):
            return False
        if self._backed_off:
            return False
        lowered = max(last.volume * settings.back_off, settings.volume * _QUIETEST)
        self._volume, self._backed_off = min(lowered, last.volume, self._volume), True
        return True

    def miss(self, firing: Firing) -> None:
        """Take back the rise since a cue that was not delivered."""
        if firing.volume is not None:
            self._volume = min(self._volume, firing.volume)

    def _follow(self, firing: Firing) -> None:
        self._count += 1
        self._last, self._backed_off, settings = firing, False, self.settings
        if firing.volume is not None:
            step = settings.volume_step or settings.volume * _RECOVERY
            top = settings.cap if settings.volume_step else settings.volume
            self._volume = min(firing.volume + (0.0 if firing.missed else step), top)

    def _draw(self, open_for: float) -> bool:
        settings = self.settings
        if not (settings.sham or settings.sham_order):
            return False
        if settings.sham_by == "nights":
            return is_sham_night(settings, self._turn())
        place = self._count if settings.sham_by == "cues" else int(open_for)
        return is_sham(settings.sham, place // settings.block, self._seed)
