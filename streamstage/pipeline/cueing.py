"""The moments at which one night's cues fire."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.loop.bursts import STEP
from streamstage.loop.cue_notices import aim_notices, latency_notice, rhythm_notice
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import Cue, Firing
from streamstage.loop.gates import Gate
from streamstage.loop.sham_nights import CuedNight, Turn, count_night
from streamstage.loop.slow_waves import SlowWaveTracker
from streamstage.pipeline.events import (
    BackedOff,
    Cued,
    CutShort,
    Epoch,
    Event,
    NightCounted,
    Warned,
)
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.present import Present

ONSET_EPOCHS = 3
"""Sleep has begun with the first of so many epochs of sleep in a row."""
STALE_SECONDS = 1.0
"""A cue that aims at no phase may be put off by so much, for a sample that came late."""

_LEAST_NOTICE = 0.05
_JUDGED_SECONDS = 10.0
_SAME_ONSET = 1e-5  # a message rounds it


@dataclass
class _Wired:
    cue: Cue
    gate: Gate
    tracker: SlowWaveTracker | None = None
    served: float | None = None
    """When the opening began that it last fired in."""
    latest: Firing | None = None
    """Its last firing in the opening under way."""
    late: float = 0.0
    """The share of recent samples that came too late for it."""

    def judge(self, seconds: float, excess: float) -> None:
        """Take so many seconds of samples, the oldest of which was `excess` seconds too old."""
        if excess < math.inf:
            late = min(max(excess, 0.0), seconds)
            self.late += (late - self.late * seconds) / _JUDGED_SECONDS


class _NightCount:
    """Kept apart from `Cueing`, so that a cue that asks for its turn makes no reference cycle."""

    def __init__(self, started: float, present: Present, emit: Callable[[Event], None]) -> None:
        self.counted: dict[str, CuedNight] = {}
        self._started, self._present, self._emit = started, present, emit

    def turn(self, name: str, bed: str) -> Turn:
        """Count this night for a cue, unless the moment or an earlier call has it."""
        moment = self._present.moment
        nights = (*self.counted.values(), *moment.cued_nights)
        turn, new = count_night(nights, name, bed, self._started, moment.sleeper)
        if new:
            self.counted[name] = new
            self._emit(NightCounted(new))
        return turn


class Cueing:
    """Fires only while `signal_good` holds, and on samples that are on time."""

    def __init__(
        self, montage: Montage, started: float, present: Present, emit: Callable[[Event], None]
    ) -> None:
        self.signal_good = False
        """Whether the signal was `good` at the last look."""
        self.pulsed = False
        """Whether a pulse wave was named at the last glance."""
        self.firings: dict[str, list[Firing]] = defaultdict(list)
        self.back_offs: dict[str, float] = {}
        self.tracking = False
        self._rate, self._started, self._emit = montage.rate, started, emit
        self._batching, self._said = montage.batching, set[str]()
        self._lead, self._front_end = montage.signal.label, montage.front_end(montage.wiring[0])
        self._present, self._age = present, present.age
        self._wired: list[_Wired] = []
        self._bed = ""
        self._sound_seconds: Mapping[str, float] = {}
        self._arousals: Mapping[str, Sequence[float]] = {}
        self._nights = _NightCount(started, present, emit)
        self._asleep_since: float | None = None
        self._sleep = 0

    @property
    def mostly_late(self) -> bool:
        """Whether most of the recent samples came too late for some cue."""
        return any(wired.late > 0.5 for wired in self._wired)

    def wire(
        self, plan: Plan, gates: Mapping[str, Gate], arousals: Mapping[str, Sequence[float]]
    ) -> None:
        """Take these cues from now on. Each goes on from the night's firings under its name."""
        before = {wired.cue.settings.name: wired for wired in self._wired}
        self._bed, self._arousals, self._wired = plan.bed, arousals, []
        self._sound_seconds = plan.sound_seconds
        for given in plan.cues:
            settings = given.timed(self._batching)
            if settings.ahead != given.ahead:
                self._say(latency_notice(settings))
            if (wired := before.get(settings.name)) and wired.cue.settings == settings:
                wired.gate = gates[settings.gate]
            else:
                wired = _Wired(self._cue(settings), gates[settings.gate])
                wired.tracker, wired.served = self._tracker(wired.cue), self._served(wired)
            self._wired.append(wired)
        self.tracking = any(wired.tracker for wired in self._wired)

    def retract(self, cued: Cued) -> None:
        """Go on as if this cue, and those of its name since, had not fired."""
        name = cued.cue.name
        if cued.firing not in (firings := self.firings[name]):
            return
        del firings[firings.index(cued.firing) :]
        self._nights.counted.pop(name, None)
        for wired in self._wired:
            if wired.cue.settings.name == name:
                wired.cue, wired.served = self._cue(wired.cue.settings), self._served(wired)

    def miss(self, name: str, onset: float) -> None:
        """Note that the cue of this onset was not delivered."""
        firings = self.firings[name]
        for at in reversed(range(len(firings))):
            if abs(firings[at].onset - onset) < _SAME_ONSET:
                firings[at] = replace(firings[at], missed=True)
                for wired in self._wired:
                    if wired.cue.settings.name == name:
                        wired.cue.miss(firings[at])
                return

    def change_lead(self, lead: str, front_end: FrontEnd) -> None:
        """What was learnt of one lead's waves does not hold for another's."""
        self._lead, self._front_end = lead, front_end
        for wired in self._wired:
            wired.tracker = self._tracker(wired.cue)

    def stage(self, epoch: Epoch, now: float, *, final: bool) -> None:
        """Follow sleep onset, and awakenings."""
        if final and self._asleep_since is None:
            self._sleep = self._sleep + 1 if epoch.stage not in (None, WAKE) else 0
            if self._sleep == ONSET_EPOCHS:
                self._asleep_since = now - EPOCH_SECONDS * ONSET_EPOCHS
        for wired in self._wired if epoch.stage == WAKE else ():
            if WAKE not in wired.gate.settings.stages:
                self._back_off(wired.cue, now)

    def burst(self, now: float) -> None:
        """Note a movement or an arousal."""
        for wired in self._wired:
            self._back_off(wired.cue, now)

    def track(self, lead: Samples, position: int, clock: float) -> None:
        """Take the lead's samples from `position` on, the first of them taken at `clock`."""
        for wired in self._wired:
            if wired.tracker is None:
                continue
            excess = self._age(position / self._rate) - wired.cue.settings.notice
            wired.judge(len(lead) / self._rate, excess)
            armed = wired.gate.active and not self.pulsed
            for used, ahead in wired.tracker.push(lead, armed=armed):
                decided = (position + used - 1) / self._rate
                if self._age(decided) <= wired.cue.settings.notice:
                    self._fire(wired, decided, ahead, clock + (used - 1) / self._rate)

    def tick(self, position: int, clock: float) -> None:
        """Fire the cues that go by the gate's opening or by the clock."""
        decided = (position - 1) / self._rate
        age = self._age(decided)
        for wired in self._wired:
            settings = wired.cue.settings
            self._notice_closing(wired)
            if wired.tracker:
                if (self.pulsed or wired.tracker.misled) and wired.gate.active:
                    self._say(rhythm_notice(settings, self._lead))
                continue
            wired.judge(STEP, age - STALE_SECONDS)
            if age > STALE_SECONDS:
                continue
            if settings.on == "interval" or (
                settings.on == "open" and wired.served != wired.gate.state.onset
            ):
                needed = age + settings.device_delay + _LEAST_NOTICE if age else 0.0
                self._fire(wired, decided, max(settings.ahead, needed), clock - 1 / self._rate)

    def _cue(self, settings: CueSettings) -> Cue:
        name, night = settings.name, f"{self._bed}/{self._started:.0f}"
        cue = Cue(settings, night, functools.partial(self._nights.turn, name, self._bed))
        arousals = self._arousals.get(settings.gate, ())
        cue.resume(self.firings[name], arousals, self.back_offs.get(name))
        return cue

    def _served(self, wired: _Wired) -> float | None:
        opened, fired = wired.gate.state.onset, self.firings[wired.cue.settings.name]
        return opened if fired and fired[-1].decided > opened - STEP else None

    def _notice_closing(self, wired: _Wired) -> None:
        """In signal time, so that a rehearsal and a replay have the volumes of a night."""
        name, last, closed = wired.cue.settings.name, wired.latest, wired.gate.state.onset
        if wired.gate.active or not last:
            return
        wired.latest = None
        if closed < last.onset + self._sound_seconds.get(last.sound or "", 0.0):
            self.miss(name, last.onset)
            self._emit(CutShort(name, last, closed))

    def _back_off(self, cue: Cue, now: float) -> None:
        if cue.aroused(now):
            self.back_offs[cue.settings.name] = now
            self._emit(BackedOff(cue.settings.name, now))

    def _fire(self, wired: _Wired, decided: float, ahead: float, clock: float) -> None:
        cue, gate, onset = wired.cue, wired.gate, decided + ahead
        if not (self.signal_good and gate.active and cue.is_due(onset, self._asleep_since)):
            return
        if cue.settings.name in self._present.moment.withheld:
            return
        open_for = gate.active_seconds(decided)
        firing = cue.fire(onset, decided, open_for=open_for, gate_sham=gate.state.sham)
        wired.served, wired.latest = gate.state.onset, firing
        self.firings[cue.settings.name].append(firing)
        wait = ahead - cue.settings.device_delay - self._age(decided)
        self._emit(Cued(cue.settings, firing, clock + ahead, wait))

    def _tracker(self, cue: Cue) -> SlowWaveTracker | None:
        settings = cue.settings
        if settings.on != "slow_wave":
            return None
        for notice in aim_notices(settings, self._lead, self._front_end):
            self._say(notice)
        front_end = UNKNOWN if settings.keeps_to_lead(self._front_end) else self._front_end
        return SlowWaveTracker(
            self._rate, latency=settings.ahead, phase=settings.aim, front_end=front_end
        )

    def _say(self, notice: str) -> None:
        """Once in a night."""
        if notice not in self._said:
            self._said.add(notice)
            self._emit(Warned(notice))
