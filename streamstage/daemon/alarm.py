"""The smart alarm: it rings in light sleep within its window, and at the window's end anyway."""

import logging
import threading
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.daemon.bed.saved_state import Morning, SavedFact
from streamstage.daemon.config import BedConfig
from streamstage.loop.gates import ClockWindow
from streamstage.messages import StageMessage, WakeAlarm, format_time, parse_time

if TYPE_CHECKING:
    from streamstage.outputs.sound.sounds import Sound
    from streamstage.outputs.sound.speaker import Speaker

log = logging.getLogger(__name__)

LIGHT = ("W", "N1", "N2", "S1", "S2", "LIGHT")
SURE = 0.7
"""Of the probabilities of `LIGHT` together."""
RISE_SECONDS = 60.0

_AHEAD, _AGAIN = 20 * 3600, 3600
"""A morning can be dismissed at most so many seconds ahead, and so long after the one before."""
_FRESH = 3 * EPOCH_SECONDS  # from an epoch's start


class Bell:
    """An alarm's sound. It begins again after the device has failed."""

    def __init__(self, bed: BedConfig, sound: "Sound", speaker: "Speaker") -> None:
        self._sound, self._volume = sound, bed.wake_volume
        self._speaker, self._group = speaker, f"{bed.name} alarm/"
        self._sounding = False

    def set(self, ringing: bool, now: float) -> None:
        """Ring or be quiet. Call it often."""
        sounding = ringing and self._speaker.failure is None
        if sounding and not self._sounding:
            self._speaker.play(
                self._sound,
                at=now + 0.2,
                volume=self._volume,
                group=self._group,
                loop=True,
                rise=RISE_SECONDS,
            )
        elif self._sounding and not sounding:
            self._speaker.fade(self._group)
        self._sounding = sounding


class SmartAlarm:
    """Goes by the clock, not the signal. Any thread may call it, and none waits for the disk."""

    def __init__(
        self,
        bed: BedConfig,
        saved: SavedFact[Morning],
        ring: Callable[[bool, float], None],
        note: Callable[[str, float], None],
        now: float,
    ) -> None:
        assert bed.wake
        self._bed, self._times, self._saved = bed, bed.wake, saved
        self._ring, self._note = ring, note
        self._window, self._lock = ClockWindow(bed.wake, None, deadline=True), threading.Lock()
        kept = saved.fact
        # The same words are other times in another time zone.
        same = kept and self._window.next(kept.start) == (kept.start, kept.end)
        if kept and same and not kept.is_missed(now):
            self._morning = replace(kept, window=bed.wake)
            self._tell()
        else:
            self._set(now)

    @property
    def status(self) -> WakeAlarm:
        """Where it stands."""
        morning = self._morning
        time = morning.end if morning.state == "set" else morning.since
        return WakeAlarm(window=morning.window, state=morning.state, rings_by=format_time(time))

    def tick(self, now: float, stage: StageMessage | None, *, paused: bool = False) -> None:
        """Once a second, with the bed's latest stage."""
        with self._lock:
            morning = self._morning
            if paused:
                if now >= morning.end or morning.state != "set":
                    self._set(max(now, morning.end))
            elif morning.state != "ringing" and morning.is_missed(now):
                log.warning(
                    "%s: the alarm's time has long passed, so it stays quiet", self._bed.name
                )
                self._set(now)
            elif morning.state == "snoozed" and now >= morning.since:
                self._begin(now, "the snooze is over")
            elif morning.state == "set" and now >= morning.end:
                self._begin(now, "it is time")
            elif morning.state == "set" and now >= morning.start and _is_light(stage, now):
                self._begin(now, "the sleep is light")
            self._ring(self._morning.state == "ringing", now)

    def dismiss(self, now: float) -> None:
        """Stop it until the next day's window, whether it has rung or not."""
        with self._lock:
            morning = self._morning
            if morning.state == "set" and (
                morning.end - now > _AHEAD or now - morning.since < _AGAIN
            ):
                return  # a second tap must not take tomorrow's too
            self._note("Alarm dismissed", now)
            self._set(max(now, morning.end), dismissed=now)
            self._ring(False, now)

    def snooze(self, now: float) -> None:
        """Ring again in some minutes, and at the window's end if that is sooner."""
        with self._lock:
            morning, again = self._morning, now + self._bed.snooze
            if morning.state == "set":
                raise InputError(f"The alarm of {self._bed.name} is not ringing.")
            again = min(again, morning.end) if now < morning.end else again
            self._change(replace(morning, state="snoozed", since=again))
            self._ring(False, now)

    def silence(self, now: float) -> None:
        """Stop the sound for good, and leave the rest for whoever takes over."""
        with self._lock:
            self._ring(False, now)
            self._ring = lambda *_: None

    def _begin(self, now: float, why: str) -> None:
        self._note(f"Alarm rang: {why}", now)
        self._change(replace(self._morning, state="ringing", since=now))

    def _set(self, after: float, dismissed: float = 0.0) -> None:
        self._change(Morning(self._times, *self._window.next(after), since=dismissed))

    def _change(self, morning: Morning) -> None:
        self._morning = self._saved.fact = morning
        self._tell()

    def _tell(self) -> None:
        morning, when = self._morning, datetime.fromtimestamp
        text = {
            "set": f"is set for {when(morning.start):%A %H:%M} to {when(morning.end):%H:%M}",
            "snoozed": f"is snoozed until {when(morning.since):%H:%M}",
            "ringing": "rings. Stop it on the page, with Enter here (s and Enter snoozes), or "
            'with "streamstage alarm dismiss"',
        }[morning.state]
        log.info("%s: the alarm %s", self._bed.name, text)


def _is_light(stage: StageMessage | None, now: float) -> bool:
    if not (stage and stage.probabilities and stage.quality == "good"):
        return False
    fresh = now - parse_time(stage.time) < _FRESH
    return fresh and sum(stage.probabilities.get(name, 0.0) for name in LIGHT) >= SURE
