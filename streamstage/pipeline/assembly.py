"""The one way from a source's blocks to stages, for `run`, `score`, `doctor` and training."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.montage import Montage
from streamstage.loop.bursts import STEP
from streamstage.pipeline.electrode_status import Condition
from streamstage.pipeline.events import Began, Ended, Event, Placed, Warned
from streamstage.pipeline.gating import History
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.schedule import Schedule
from streamstage.signal.timing.timeline import LONGEST_GAP, Mark, Run, Timeline

_TROUBLES = {
    "model_slow": "The model cannot keep up, so previews are left out, and gates close whenever "
    "a stage is late. Raise preview, or use a lighter model.",
    "cues_late": "Most samples come too late for a cue, so cues are withheld. Raise latency, "
    "have the headband's program send smaller chunks, or check its time stamps.",
}


class Pipeline:
    """Timeline, cutter, stager and gates, with no thread, socket, file or clock inside.

    A method returns the events that it caused, and those of an earlier call that raised.
    `origin` is the time to give to the first sample, in place of its own.
    """

    def __init__(self, montage: Montage, plan: Plan, *, origin: float | None = None) -> None:
        plan.stager(montage)  # refuses now what could not be staged
        self.montage = montage
        """Once a night has begun, at the rate that the source proved to have."""
        self._schedule: Schedule | None = None
        self._plan, self._origin, self._shift = plan, origin, 0.0
        self._timeline = Timeline(montage.rate, live=plan.live, overruled=montage.overruled)
        self._events: list[Event] = []
        self._wall: float | None = None

    @property
    def mark(self) -> Mark:
        """Where the timeline stands, for `resume`."""
        return self._timeline.mark

    @property
    def held(self) -> float:
        """Seconds of signal that have been pushed and are not placed yet."""
        return self._timeline.held

    @property
    def rate(self) -> float:
        """At which the source samples now, as far as that is known."""
        return self._timeline.true_rate.rate

    @property
    def warning(self) -> str:
        """What is wrong with the source's rate now, if anything."""
        return self._timeline.true_rate.warning[1]

    @property
    def troubles(self) -> dict[str, str]:
        """What keeps previews, gates or cues from working, by word."""
        schedule = self._schedule
        found = schedule and {
            "model_slow": schedule.model_is_slow,
            "cues_late": schedule.gating.cueing.mostly_late,
        }
        return {word: _TROUBLES[word] for word, holds in (found or {}).items() if holds}

    @property
    def slack(self) -> float:
        """Seconds for which samples may wait without delaying a stage, a cue or a gate by much.

        It is 0 unless they come at the pace of real time.
        """
        schedule = self._schedule
        if not schedule or self._plan.cues or schedule.pending.since is not None:
            return 0.0
        if not schedule.gating.cueing.punctuality.steady:
            return 0.0
        return min(schedule.until_epoch - self.held, STEP if schedule.gating.active else math.inf)

    def declare(self, montage: Montage) -> None:
        """Note the rate that a new connection declares, which need not be the night's."""
        self._timeline.true_rate.declare(montage.rate, montage.overruled)

    def resume(
        self, started: float, rows: Iterable[Placed], history: History, mark: Mark
    ) -> list[Event]:
        """Go on with a stored night. Call it first."""
        self._timeline = Timeline(self.montage.rate, resume=mark, live=self._plan.live)
        self._schedule = Schedule(self.montage, self._plan, started, self._events.append)
        self._schedule.restore(rows, history)
        self._schedule.follow(self._plan, "restart")
        return self._take()

    def replan(self, plan: Plan) -> list[Event]:
        """Go on with other previews, gates and cues. The plan's model must be the same."""
        self._plan = plan
        if self._schedule:
            self._schedule.follow(plan, "reloaded")
        return self._take()

    def push(
        self,
        block: Block,
        *,
        arrival: float | None = None,
        clock_offset: float | None = None,
        now: float | None = None,
    ) -> list[Event]:
        """Take a block that was read at Unix time `arrival`, as `Timeline.place` does.

        `now` is later than that if the block has waited since.
        """
        self._wall = now or arrival
        runs = self._timeline.place(block, arrival=arrival, clock_offset=clock_offset)
        if runs and self._schedule and arrival is not None:
            self._note_arrival(self._schedule, runs, arrival)
        return self._feed(runs)

    def collect(self, *, wait: bool = False) -> list[Event]:
        """Take what a model that works apart has decided by now, or with `wait` all."""
        if self._schedule:
            self._schedule.pending.collect(wait=wait)
        return self._take()

    def flush(self) -> list[Event]:
        """Stage what the timeline holds back, because the source has ended or fallen silent."""
        self._wall = math.inf if self._plan.live else None  # all that is held back is late
        return self._feed(self._timeline.flush())

    def reconnected(self) -> None:
        """Note that the next block follows a break."""
        self._timeline.reconnected()

    def trace(self, seconds: float) -> Samples:
        """The lead's last samples in the night under way, 30 s at most."""
        return self._schedule.stager.trace(seconds) if self._schedule else np.empty(0)

    def condition(self) -> Condition | None:
        """How the electrodes are doing. None without a night, and in its first moment."""
        return self._schedule.electrodes.condition() if self._schedule else None

    def renew_gates(self) -> list[Event]:
        """Extend the lease of each open gate."""
        if self._schedule:
            self._schedule.gating.renew()
        return self._take()

    def close_gates(self, reason: str) -> list[Event]:
        """Close every gate, and start its hold again."""
        if self._schedule:
            self._schedule.gating.close(reason)
        return self._take()

    def end(self, reason: str) -> list[Event]:
        """End the night, if one is under way."""
        self._end(reason)
        return self._take()

    def _note_arrival(self, schedule: Schedule, runs: list[Run], arrival: float) -> None:
        rate, last = self.montage.rate, runs[-1]
        count = sum(run.missing + len(run.samples) for run in runs)
        stamped = last.time + (len(last.samples) - 1) / rate
        seconds = schedule.gating.now + (count - 1) / rate
        schedule.gating.cueing.punctuality.note(seconds, stamped, arrival)

    def _feed(self, runs: list[Run]) -> list[Event]:
        self._events.extend(map(Warned, self._timeline.notices()))
        if self._timeline.rate != self.montage.rate:
            self.montage = self.montage.at_rate(self._timeline.rate)
        for run in runs:
            if self._origin is not None:
                self._shift, self._origin = self._origin - run.time, None
            if self._plan.live and run.missing > LONGEST_GAP * self.montage.rate:
                self._end("its signal broke off for over 30 minutes")
            rest: Run | None = replace(run, time=run.time + self._shift) if self._shift else run
            while rest:
                if self._schedule is None:
                    rest = replace(rest, missing=0) if self._plan.live else rest
                schedule = self._schedule or self._begin(
                    rest.time - rest.missing / self.montage.rate
                )
                schedule.gating.cueing.wall = self._wall
                rest = schedule.feed(rest)
                if schedule.over:
                    self._end("it reached the rollover hour")
        return self._take()

    def _begin(self, time: float) -> Schedule:
        self._events.append(Began(time, self.montage))
        self._schedule = Schedule(self.montage, self._plan, time, self._events.append)
        self._schedule.follow(self._plan, "start")
        return self._schedule

    def _end(self, reason: str) -> None:
        if self._schedule:
            self._schedule.pending.collect(wait=True)
            self._schedule.gating.close("ended")
            self._events.append(Ended(reason))
        self._schedule = None

    def _take(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events
