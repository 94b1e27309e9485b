"""The one way from a source's blocks to stages, for `run`, `score`, `doctor` and training."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.montage import Montage
from streamstage.loop.bursts import STEP
from streamstage.pipeline.electrode_status import Condition
from streamstage.pipeline.events import Answer, Began, Cued, Ended, Event, Placed, Undecided, Warned
from streamstage.pipeline.gating import History
from streamstage.pipeline.plan import TIMELESS, Moment, Plan
from streamstage.pipeline.present import Present
from streamstage.pipeline.schedule import Schedule
from streamstage.pipeline.unplaced import Unplaced
from streamstage.signal.timing.timeline import LONGEST_GAP, Mark, Run, Timeline

_TROUBLES = {
    "model_slow": "The model cannot keep up, so previews are left out, and gates close whenever "
    "a stage is late. Give preview more seconds, or use a faster model.",
    "cues_late": "Most samples come too late to act on, so gates stay closed or cues are "
    "withheld. Raise the cue's latency, have the headband's program send smaller chunks, or "
    "check its time stamps.",
    "staging_failed": "An error has left epochs without a stage, and closed the gates. The signal "
    "is still recorded. The log has the error.",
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
        self._runs: deque[Run] = deque()
        self._unplaced = Unplaced()
        self._present = Present()

    @property
    def blocked(self) -> bool:
        """Whether it needs `decided` before any other call."""
        schedule = self._schedule
        return bool(self._runs or (schedule and (schedule.waiting or schedule.over)))

    @property
    def replaying(self) -> bool:
        """Whether the signal runs ahead of the clock, as no sleeper's does."""
        return self._present.replaying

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
            "cues_late": schedule.gating.cueing.mostly_late or schedule.gating.stays_old,
            "staging_failed": schedule.has_failed,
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
        if not self._timeline.delivery.steady:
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
        self._schedule = self._new_schedule(started)
        self._schedule.restore(rows, history, self._plan)
        self._align(self._schedule)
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
        moment: Moment = TIMELESS,
        *,
        arrival: float | None = None,
        clock_offset: float | None = None,
    ) -> list[Event]:
        """Take a block that was read at Unix time `arrival`, as `Timeline.place` does.

        The moment is later than that if the block has waited since.
        """
        arrival = moment.now if arrival is None and self._plan.live else arrival
        self._present.moment = moment._replace(now=arrival) if moment.now is None else moment
        self._unplaced.add(block)
        try:
            runs = self._timeline.place(block, arrival=arrival, clock_offset=clock_offset)
        except Exception as error:
            return self._place_by_count(error, arrival)
        return self._follow(runs)

    def push_placed(self, placed: Placed, moment: Moment = TIMELESS) -> list[Event]:
        """In place of `push`, for a stored night, whose samples a timeline has placed already."""
        self._present.moment = moment
        position = self._schedule.stager.cutter.position if self._schedule else 0
        missing = placed.position - position
        self._runs.append(Run(placed.samples, missing, placed.time, placed.detached))
        self._feed()
        return self._take()

    def flush(self, moment: Moment = TIMELESS) -> list[Event]:
        """Stage what the timeline holds back, because the source has ended or fallen silent."""
        # All that is held back is late.
        self._present.moment = moment._replace(now=math.inf) if self._plan.live else moment
        try:
            runs = self._timeline.flush()
        except Exception as error:
            return self._place_by_count(error, moment.now)
        return self._follow(runs)

    def decided(self, answer: Answer, moment: Moment = TIMELESS) -> list[Event]:
        """Take the answer to the oldest `Undecided`, and go on with the signal that waited."""
        self._present.moment = moment
        if self._schedule:
            self._schedule.decided(answer)
        self._feed()
        return self._take()

    def retract(self, cued: Cued) -> None:
        """Count neither this cue of the last call, which nobody got, nor later ones of its name."""
        if self._schedule:
            self._schedule.gating.cueing.retract(cued)

    def miss(self, cue: str, onset: float) -> None:
        """Note that a cue was not delivered, so that the next is no louder."""
        if self._schedule:
            self._schedule.gating.cueing.miss(cue, onset)

    def reconnected(self) -> None:
        """Note that the next block follows a break."""
        try:
            self._timeline.reconnected()
        except Exception as error:
            self._events.extend(self._place_by_count(error, None))

    def trace(self, seconds: float) -> Samples:
        """The lead's last samples in the night under way, 30 s at most."""
        if self._schedule:
            with self._schedule.failures:
                return self._schedule.stager.trace(seconds)
        return np.empty(0)

    def condition(self) -> Condition | None:
        """How the electrodes are doing. None without a night, in its first moment, or on error."""
        if schedule := self._schedule:
            try:
                return schedule.electrodes.condition()
            except Exception as error:
                schedule.failures.note(error, schedule.stager.cutter.index)
        return None

    def renew_gates(self, moment: Moment = TIMELESS) -> list[Event]:
        """Extend the lease of each open gate."""
        self._present.moment = moment
        if self._schedule:
            self._schedule.gating.renew()
        return self._take()

    def close_gates(self, reason: str) -> list[Event]:
        """Close every gate, and start its hold again."""
        if self._schedule:
            self._schedule.gating.close(reason)
        return self._take()

    def end(self, reason: str) -> list[Event]:
        """End the night, if one is under way. An epoch whose answer is owed gets no stage."""
        self._present.moment = Moment(math.inf)
        while self._schedule:
            self._schedule.give_up()
            self._feed()
            if not self.blocked and self._schedule and self._schedule.pending.since is None:
                self._end(self._schedule, reason)
        return [event for event in self._take() if not isinstance(event, Undecided)]

    def _place_by_count(self, error: Exception, arrival: float | None) -> list[Event]:
        """After an error in the timeline: append what it held, and go on with a fresh one."""
        if not self._plan.survives:
            raise error
        rate, schedule = self.montage.rate, self._schedule
        time = arrival - self._unplaced.count / rate if arrival else self.mark.time or 0.0
        time = schedule.gating.clock - self._shift if schedule else time
        if runs := self._unplaced.take(time, rate):
            time = runs[-1].time + len(runs[-1].samples) / rate
        mark = Mark(time=time, arrival=arrival) if runs or schedule else None
        self._timeline = Timeline(rate, resume=mark, live=self._plan.live)
        return self._follow(runs, error)

    def _follow(self, runs: list[Run], error: Exception | None = None) -> list[Event]:
        """Feed what the timeline gave, or what it held when it failed with `error`."""
        self._unplaced.keep(self._timeline.unplaced)
        self._events.extend(map(Warned, self._timeline.notices()))
        if self._timeline.rate != self.montage.rate:
            self.montage = self.montage.at_rate(self._timeline.rate)
        if runs and self._origin is not None:
            self._shift, self._origin = self._origin - runs[0].time, None
        if self._shift:
            runs = [replace(run, time=run.time + self._shift) for run in runs]
        self._runs.extend(runs)
        if error and (self._schedule or runs):
            schedule = self._schedule or self._begin()
            schedule.fail(error, self._queued)
            self._align(schedule)
        self._feed()
        return self._take()

    def _feed(self) -> None:
        """Go through the runs, until there are none or the model must answer first."""
        runs = self._runs
        while True:
            schedule = self._schedule
            if schedule and (not runs or runs[0].missing):
                schedule.catch_up()
            if schedule and (ending := self._ending(schedule)):
                if schedule.pending.since is not None:
                    return
                self._end(schedule, ending)
            elif not runs or (schedule and schedule.waiting):
                return
            elif rest := (schedule or self._begin()).feed(runs.popleft()):
                runs.appendleft(rest)

    def _ending(self, schedule: Schedule) -> str | None:
        """Why the night ends before the next run, if it does."""
        if schedule.over:
            return "it reached the rollover hour"
        if (
            self._runs
            and self._plan.live
            and self._runs[0].missing > LONGEST_GAP * self.montage.rate
        ):
            return "its signal broke off for over 30 minutes"
        return None

    def _begin(self) -> Schedule:
        if self._plan.live:
            self._runs[0] = replace(self._runs[0], missing=0)
        time = self._runs[0].time - self._runs[0].missing / self.montage.rate
        self._events.append(Began(time, self.montage))
        self._schedule = self._new_schedule(time)
        self._schedule.follow(self._plan, "start")
        self._align(self._schedule)
        return self._schedule

    def _new_schedule(self, started: float) -> Schedule:
        return Schedule(self.montage, self._plan, started, self._events.append, self._present)

    @property
    def _queued(self) -> int:
        return sum(run.missing + len(run.samples) for run in self._runs)

    def _align(self, schedule: Schedule) -> None:
        """A night and its timeline count from different samples after a restart or a rollover."""
        fed = self._timeline.position - self._queued
        self._present.offset = (fed + 1) / self.montage.rate - schedule.gating.now
        self._present.delivery = self._timeline.delivery if self._plan.live else None

    def _end(self, schedule: Schedule, reason: str) -> None:
        schedule.gating.close("ended")
        self._events.append(Ended(reason))
        self._schedule = None

    def _take(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events
