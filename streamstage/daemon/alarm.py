"""The smart alarm: it rings in light sleep within its window, and at the window's end anyway."""

import logging
import threading
from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.settings import ClockTimes
from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.daemon.bed.saved_state import AlarmChoice, Morning, SavedState
from streamstage.daemon.bed.sleep import Sleep
from streamstage.daemon.bell import Bell
from streamstage.daemon.config import BedConfig, check_wake
from streamstage.loop.gates import ClockWindow
from streamstage.messages import Event, StageMessage, WakeAlarm, format_time, parse_time

log = logging.getLogger(__name__)

LIGHT = ("N1", "N2", "S1", "S2", "LIGHT")
SURE = 0.7
"""Of the probabilities of `LIGHT` and wake together."""
LIGHT_EPOCHS = 3
"""In a row, so that no stray epoch rings it."""

_AHEAD, _AGAIN = 20 * 3600, 3600
"""A morning can be dismissed at most so many seconds ahead, and so long after the one before."""
_FRESH = 3 * EPOCH_SECONDS  # from an epoch's start
_SEASON = 91 * 86_400
_EVENTS: dict[str, Event] = {
    "ringing": "alarm_ringing",
    "snoozed": "alarm_snoozed",
    "set": "alarm_dismissed",
}


class SmartAlarm:
    """Goes by the clock, not the signal. Any thread may call it, and none waits for the disk.

    Every bed has one, which may be off. It is off until `configure` has been called.
    """

    def __init__(
        self,
        saved: SavedState,
        note: Callable[[str, float], None],
        announce: Callable[[Event, float], None],
    ) -> None:
        self._saved, self._note, self._announce = saved, note, announce
        self._lock = threading.Lock()
        self._morning: Morning | None = None
        self._bell: Bell | None = None

    @property
    def troubles(self) -> dict[str, str]:
        """What would keep it from the sleeper."""
        bell = self._bell
        return bell.troubles if bell and self._morning else {}

    def status(self, now: float) -> WakeAlarm | None:
        """Where it stands, unless it is off."""
        if not (morning := self._morning):
            return None
        return WakeAlarm(
            window=morning.window,
            state=morning.state,
            rings_by=format_time(morning.end if morning.state == "set" else morning.since),
            starts=format_time(morning.start),
            ends=format_time(morning.end),
            timezone=morning.zone,
            skipped=format_time(morning.skipped) if now < morning.skipped else None,
        )

    def configure(self, bed: BedConfig, bell: Bell, now: float) -> None:
        """At the start and at a reload. A person's choice holds until `wake` names other times."""
        self.silence(now)
        with self._lock:
            self._bed, self._bell, made = bed, bell, self._saved.alarm_choice.fact
            if made and not (bed.wake in (None, made.configured) and _is_usable(made, now)):
                self._saved.alarm_choice.fact = None
            choice, kept = self._choice, self._saved.alarm.fact
            if bed.wake and (choice.window, choice.on) != (bed.wake, True):
                _warn_of_choice(bed, choice)
            if not (choice.on and choice.window):
                if self._morning:  # or playing a file by day would undo the night's saved alarm
                    self._change(None, now)
            elif kept and _is_of(kept, choice) and not kept.is_missed(now):
                self._morning = replace(kept, window=choice.window, zone=choice.zone)
                self._tell()
            else:
                self._set(now, after=now)

    def tick(self, now: float, sleep: Sleep, *, paused: bool = False) -> None:
        """Once a second."""
        with self._lock:
            if not ((morning := self._morning) and self._bell):
                return
            if paused:
                if now >= morning.end or morning.state != "set":
                    self._set(now, after=morning.end)
            elif morning.state != "ringing" and morning.is_missed(now):
                log.warning(
                    "%s: the alarm's time has long passed, so it stays quiet", self._bed.name
                )
                self._set(now, after=now)
            elif morning.state == "snoozed" and now >= morning.since:
                self._begin(morning, now, "the snooze is over")
            elif morning.state == "set" and now >= morning.end:
                self._begin(morning, now, "it is time")
            elif morning.state == "set" and now >= morning.start and _is_light(morning, sleep, now):
                self._begin(morning, now, "the sleep is light")
            self._ring(now)

    def set(self, window: str, zone: str | None, now: float) -> None:
        """Ring between these clock times from now on. Without a `zone` they are this computer's."""
        choice = _checked(AlarmChoice(window, zone), now)
        with self._lock:
            self._choose(choice, now)

    def turn_off(self, now: float) -> None:
        """Until it is set or re-armed."""
        with self._lock:
            if self._morning:
                self._choose(replace(self._choice, on=False), now)

    def rearm(self, now: float) -> None:
        """Undo skipping it or turning it off."""
        with self._lock:
            if not self._morning and self._choice.window:
                self._choose(replace(self._choice, on=True), now)
            elif now < self._armed().skipped:
                self._note("Alarm re-armed", now)
                self._set(now, after=now, chosen=now)

    def skip(self, now: float) -> None:
        """Leave out the next morning. Asking again takes no second one."""
        with self._lock:
            if now >= (morning := self._armed()).skipped:
                self._end(morning, now)

    def dismiss(self, now: float) -> None:
        """Stop it until the next day's window, whether it has rung or not."""
        with self._lock:
            morning = self._armed()
            too_soon = morning.end - now > _AHEAD or now - morning.since < _AGAIN
            if morning.state != "set" or not too_soon:  # a second tap must not take tomorrow's too
                self._end(morning, now)

    def snooze(self, now: float) -> None:
        """Ring again in some minutes, and at the window's end if that is sooner."""
        with self._lock:
            morning, again = self._armed(), now + self._bed.snooze
            if morning.state == "set":
                raise InputError(f"The alarm of {self._bed.name} is not ringing.")
            again = min(again, morning.end) if now < morning.end else again
            self._change(replace(morning, state="snoozed", since=again), now)

    def silence(self, now: float) -> None:
        """Stop the bell for good, and leave the rest for whoever takes over."""
        with self._lock:
            bell, self._bell = self._bell, None
        if bell:
            bell.close(now)

    @property
    def _choice(self) -> AlarmChoice:
        return self._saved.alarm_choice.fact or AlarmChoice(self._bed.wake or "")

    def _armed(self) -> Morning:
        if not self._morning:
            raise InputError(
                f"The bed {self._bed.name} has no alarm. Set one on the page, or with "
                '"streamstage alarm set 06:30-07:00".'
            )
        return self._morning

    def _choose(self, choice: AlarmChoice, now: float) -> None:
        self._saved.alarm_choice.fact = replace(choice, configured=self._bed.wake)
        if choice.on:
            self._note(f"Alarm set: {choice.window} {choice.zone or ''}".strip(), now)
            self._set(now, after=now, chosen=now)
        else:
            self._note("Alarm turned off", now)
            self._change(None, now)

    def _begin(self, morning: Morning, now: float, why: str) -> None:
        self._note(f"Alarm rang: {why}", now)
        self._change(replace(morning, state="ringing", since=now), now)

    def _end(self, morning: Morning, now: float) -> None:
        early = morning.state == "set"
        self._note("Alarm skipped" if early else "Alarm dismissed", now)
        self._set(now, after=morning.end, since=now, skipped=morning.end if early else 0.0)

    def _set(
        self, now: float, *, after: float, since: float = 0, skipped: float = 0, chosen: float = 0
    ) -> None:
        choice = self._choice
        start, end = _window(choice).next(max(now, after))
        morning = Morning(choice.window, start, end, "set", since, choice.zone, skipped, chosen)
        self._change(morning, now)

    def _change(self, morning: Morning | None, now: float) -> None:
        before = self._morning
        self._morning = self._saved.alarm.fact = morning
        was, state = (one.state if one else "set" for one in (before, morning))
        if state != was:
            self._announce(_EVENTS[state], now)
        self._tell()
        self._ring(now)

    def _ring(self, now: float) -> None:
        if self._bell:
            self._bell.set(bool(self._morning and self._morning.state == "ringing"), now)

    def _tell(self) -> None:
        text, when = "is off", datetime.fromtimestamp
        if morning := self._morning:
            text = {
                "set": f"is set for {when(morning.start):%A %H:%M} to {when(morning.end):%H:%M}",
                "snoozed": f"is snoozed until {when(morning.since):%H:%M}",
                "ringing": "rings. Stop it on the page, with Enter here (s and Enter snoozes), or "
                'with "streamstage alarm dismiss"',
            }[morning.state]
        log.info("%s: the alarm %s", self._bed.name, text)


def is_light(stages: tuple[StageMessage, ...], names: tuple[str, ...] = (WAKE, *LIGHT)) -> bool:
    """Whether the last few epochs are all good, and each is surely one of these stages."""
    return len(stages) >= LIGHT_EPOCHS and all(
        stage.quality == "good"
        and sum((stage.probabilities or {}).get(name, 0.0) for name in names) >= SURE
        for stage in stages[-LIGHT_EPOCHS:]
    )


def _is_light(morning: Morning, sleep: Sleep, now: float) -> bool:
    if not (sleep.has_slept and now - parse_time(sleep.recent[-1].time) < _FRESH):
        return False
    if morning.chosen > morning.start:  # who sets it within its window is awake, and means to sleep
        return bool(sleep.asleep) and is_light(sleep.recent, LIGHT)
    return is_light(sleep.recent)


def _is_of(morning: Morning, choice: AlarmChoice) -> bool:
    """The same words are other times in another time zone."""
    return _window(choice).next(morning.start) == (morning.start, morning.end)


def _window(choice: AlarmChoice) -> ClockWindow:
    return ClockWindow(choice.window, ZoneInfo(choice.zone) if choice.zone else None, deadline=True)


def _checked(choice: AlarmChoice, now: float) -> AlarmChoice:
    """Without its zone if that is this computer's, so that the alarm travels with a laptop."""
    try:
        check_wake(msgspec.convert(choice.window, ClockTimes), "An alarm of {}")
        window = _window(choice)
    except msgspec.ValidationError:
        raise InputError(
            f'"{choice.window[:40]}" is not a pair of times for an alarm. Give the earliest time '
            'and then the latest, such as "06:30-07:00".'
        ) from None
    except InputError:
        raise
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'The time zone "{(choice.zone or "")[:60]}" is not known. Give an IANA name such as '
            '"Europe/Dublin".'
        ) from None
    local, year = replace(choice, zone=None), [now + season * _SEASON for season in range(4)]
    return local if all(window.next(at) == _window(local).next(at) for at in year) else choice


def _is_usable(choice: AlarmChoice, now: float) -> bool:
    try:
        _checked(choice, now)
    except InputError as error:
        log.error("The alarm that was set by hand cannot be kept. %s", error)
        return False
    return True


def _warn_of_choice(bed: BedConfig, choice: AlarmChoice) -> None:
    log.warning(
        "%s: the alarm was %s by hand, which overrides the configured %s. To go back to that, use "
        '"streamstage alarm set %s".',
        *(bed.name, f"set to {choice.window}" if choice.on else "turned off", bed.wake, bed.wake),
    )
