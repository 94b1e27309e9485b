"""One night's gates: what opens and closes them, and when their cues may fire."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS, STAGEABLE, WAKE
from streamstage.loop.bursts import STEP, BurstDetector
from streamstage.loop.cues import Firing
from streamstage.loop.gates import Gate, GateChange
from streamstage.loop.lead_signs import LeadSigns
from streamstage.pipeline.cueing import Cueing
from streamstage.pipeline.events import Epoch, Event, Gated
from streamstage.pipeline.examination import Verdict
from streamstage.pipeline.lead_quality import GLANCE_PERIOD, GLANCE_SECONDS
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.present import OLD_SECONDS, Present
from streamstage.pipeline.staging import MontageStager

_ALIVE_SECONDS = 0.1
_BACKLOG_SECONDS = 20.0  # by the clock, within which a backlog has caught up
_AROUSALS = ("burst", "probability", "signal")  # as a waking, or a burst that rails, is stored


class History(NamedTuple):
    """What a stored night has had."""

    epochs: int
    gates: Mapping[str, Sequence[GateChange]]
    cues: Mapping[str, Sequence[Firing]]
    back_offs: Mapping[str, float] = {}
    """For each cue, the onset of its latest `BackedOff`."""


class Gating:
    """It has no gate before `wire`."""

    def __init__(
        self,
        montage: Montage,
        stager: MontageStager,
        started: float,
        present: Present,
        emit: Callable[[Event], None],
    ) -> None:
        self.clock = started
        """The time of the next sample."""
        self.gates: dict[str, Gate] = {}
        self.cueing = Cueing(montage, started, present, emit)
        self._montage, self._stager, self._emit = montage, stager, emit
        self._wiring, self._bursts = montage.wiring[0], BurstDetector(montage.rate)
        self._changes: dict[str, list[GateChange]] = defaultdict(list)
        self.stays_old = False
        """Whether epoch after epoch ends on old signal, so that no gate can open."""
        self._old_since: float | None = None
        self._present, self._glance_at = present, 0.0
        self._glanced_good = self._looked_good = self._cued = self._snored = False
        self._signs, self._aims = LeadSigns(), False

    @property
    def now(self) -> float:
        """Signal time, in seconds."""
        return self._stager.cutter.position / self._montage.rate

    @property
    def active(self) -> bool:
        """Whether any gate is open, really or as a sham."""
        return any(gate.active for gate in self.gates.values())

    @property
    def age(self) -> float:
        """Of the latest sample, at the moment of the call."""
        return self._present.age(self.now - 1 / self._montage.rate)

    def remember(self, history: History, plan: Plan) -> None:
        """Take note of a stored night, before `wire`."""
        self._changes |= {name: list(changes) for name, changes in history.gates.items()}
        self.cueing.firings |= {name: list(firings) for name, firings in history.cues.items()}
        self.cueing.back_offs |= history.back_offs
        self._aims = plan.aims

    def wire(self, plan: Plan, reason: str) -> None:
        """Take a plan's gates and cues. A gate that is new or changed says that it is closed."""
        before, self.gates = self.gates, {}
        for old in before.values():
            if old.settings not in plan.gates:
                self._report(old, old.disturb(reason, self.now))
        for settings in plan.gates:
            gate = before.get(settings.name)
            if gate is None or gate.settings != settings:
                unstaged = settings.stages if plan.survives else ()
                gate = Gate(settings, plan.model.classes if plan.model else unstaged, plan.bed)
                if reason != "start":
                    gate.resume(self._changes[settings.name], self.now, reason)
                self._report(gate, gate.state)
            self.gates[settings.name] = gate
        arousals = {
            name: [change.onset for change in changes if change.reason in _AROUSALS]
            for name, changes in self._changes.items()
        }
        self.cueing.wire(plan, self.gates, arousals)
        self._cued, self._aims = bool(plan.cues), plan.aims

    def renew(self) -> None:
        """Extend the lease of each open gate, or close it if its signal is old."""
        self._close_if_late()
        for gate in self.gates.values():
            if gate.active:
                self._emit(Gated(gate.settings, gate.state, self.clock, change=False))

    def close(self, reason: str) -> None:
        """Close every gate, and start its hold again."""
        for gate in self.gates.values():
            self._report(gate, gate.disturb(reason, self.now))

    def epoch_ends(self) -> Verdict | None:
        """Follow the lead, and judge the last seconds for the stage that is to come."""
        montage, lead = self._montage, self._stager.lead
        if (wiring := montage.wiring[lead]) != self._wiring:
            self._wiring, self._bursts = wiring, BurstDetector(self._montage.rate)
            label = montage.leads[lead].signal.label
            self.cueing.change_lead(label, self._signs.front_end(montage, lead))
        # An electrode that came off late in the epoch leaves it `good` on the whole.
        glance = self._glance() if self.gates else None
        if glance is None or self.age <= OLD_SECONDS:
            self._old_since, self.stays_old = None, False
            return glance
        if (now := self._present.moment.now or math.inf) < math.inf:
            self._old_since = self._old_since or now
            self.stays_old = now - self._old_since >= _BACKLOG_SECONDS
        return glance._replace(certain=False)

    def stage(self, epoch: Epoch, glance: Verdict | None) -> None:
        """Take a final stage, with what `epoch_ends` said. Without that it moves no gate."""
        end = epoch.onset + EPOCH_SECONDS
        self._snored = "snoring" in epoch.faults
        self.cueing.stage(epoch, end, final=True)
        if self._aims and epoch.stage not in (None, WAKE):
            self._compare_leads()
        self._close_if_late()
        if glance is None:
            return
        trusted = _trusted(epoch) if _is_eeg(glance) else None
        may_open = glance.certain and self.age <= OLD_SECONDS
        for gate in self.gates.values():
            self._report(gate, gate.stage(trusted, end, self.clock, may_open=may_open))

    def preview(self, epoch: Epoch) -> None:
        """Take a provisional stage."""
        self.cueing.stage(epoch, self.now, final=False)
        self._close_if_late()
        for gate in self.gates.values():
            self._report(gate, gate.preview(_trusted(epoch), self.now))

    def look(self) -> None:
        """Every `STEP` seconds: close gates on a bad or old signal, a burst or a window's end."""
        self._close_if_late()
        reason, position, rate = None, self._stager.cutter.position, self._montage.rate
        reading = self._stager.peek(3 * STEP)
        quality, samples = reading.finding(self._wiring)[0], reading.samples(self._wiring)
        if position >= rate / 2:
            reason = None if quality in STAGEABLE else "signal"
            self._looked_good = quality == "good"
        if position >= self._glance_at:
            self._glance_at = position + GLANCE_PERIOD * rate - 1
            if self.active and not _is_eeg(self._glance()):
                reason = "signal"
        if self._bursts.step(samples[-round(STEP * rate) :]):
            reason = reason or "burst"
            self.cueing.burst(self.now)
        if reason:
            self.close(reason)
        for gate in self.gates.values():
            self._report(gate, gate.tick(self.now, self.clock))

    def cue(self) -> None:
        """After a look and the stages that came with it: fire what is due."""
        if not self._cued:
            return
        last = self._stager.trace(_ALIVE_SECONDS)
        alive = bool(last.size) and bool(last.min() < last.max())  # false with any NaN
        good = self._glanced_good and self._looked_good and not self._stager.stream_faults
        self.cueing.signal_good = alive and good
        self.cueing.tick(self._stager.cutter.position, self.clock)

    def _compare_leads(self) -> None:
        reading = self._stager.peek(EPOCH_SECONDS)
        self._signs.compare(self._montage, self._stager.lead, reading.unrepaired)

    def _close_if_late(self) -> None:
        """A closed gate keeps its hold, since the stages of a backlog are as true as any.

        After a flush, whose signal is infinitely old, the caller closes them for its own reason.
        """
        for gate in self.gates.values():
            if gate.active and OLD_SECONDS < self.age < math.inf:
                self._report(gate, gate.disturb("late", self.now))

    def _glance(self) -> Verdict:
        verdict = self._stager.peek(GLANCE_SECONDS).verdict(self._wiring)
        self._glanced_good = verdict.quality == "good"
        # A glance holds so few breaths that it may miss their rhythm.
        self._bursts.snoring = self._snored or "snoring" in verdict.faults
        self.cueing.pulsed = "pulse" in verdict.faults
        return verdict

    def _report(self, gate: Gate, state: GateChange | None) -> None:
        if state:
            self._changes[gate.settings.name].append(state)
            self._emit(Gated(gate.settings, state, self.clock))


def _is_eeg(verdict: Verdict) -> bool:
    return verdict.quality in STAGEABLE and "doubtful" not in verdict.faults


def _trusted(epoch: Epoch) -> dict[str, float] | None:
    """Gates act on a good signal only."""
    return epoch.probabilities if epoch.quality == "good" else None
