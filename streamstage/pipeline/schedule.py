"""The schedule of one night: when it is time for a stage, a preview and a look at the gates."""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.loop.bursts import STEP
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.events import Epoch, Event, Placed, Staged
from streamstage.pipeline.gating import Gating, History
from streamstage.pipeline.lead_quality import Verdict
from streamstage.pipeline.pending_decisions import PendingDecisions
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.staging import Decision
from streamstage.signal.epochs import missing_samples
from streamstage.signal.timing.timeline import Run

MODEL_PATIENCE = 15.0
"""Seconds of signal for which a gate stays open while the model has not answered."""

_NEVER = 1 << 62
_TROUBLE_LASTS = 60.0
_NOTICEABLE = 0.9


class Schedule:
    """Samples are cut wherever something is due, so no event depends on how they arrive.

    Only a model that works apart answers when it can. Previews are left out while it is busy.
    """

    def __init__(
        self, montage: Montage, plan: Plan, started: float, emit: Callable[[Event], None]
    ) -> None:
        self.stager = plan.stager(montage)
        self.electrodes = ElectrodeStatus(montage, self.stager)
        self.over = False
        self.gating = Gating(montage, self.stager, started, emit)
        self.pending = PendingDecisions(plan.apart)
        self._montage, self._cutter, self._emit = montage, self.stager.cutter, emit
        self._started, self._ends, self._preview = started, math.inf, 0.0
        self._epoch_times: deque[float] = deque()
        self._published = 0
        self._restoring = False
        self._outrun = -math.inf
        self._find_due()

    @property
    def model_is_slow(self) -> bool:
        """Whether it has lately cost a preview, held up a stage, or closed the gates."""
        return self.gating.now - self._outrun < _TROUBLE_LASTS

    @property
    def until_epoch(self) -> float:
        """Seconds of signal that the next stage still needs."""
        cutter = self._cutter
        return (cutter.boundary(cutter.index + 1) - cutter.position) / self._montage.rate

    def follow(self, plan: Plan, reason: str) -> None:
        """Take a plan's previews, gates, cues and end from now on, but not its model."""
        self._ends = plan.ends(self._started) if plan.ends else math.inf
        self._preview = max(plan.preview, 1.0) if plan.preview else 0.0
        self.gating.wire(plan, reason)
        self._find_due()

    def restore(self, rows: Iterable[Placed], history: History) -> None:
        """Stage a night's stored samples again, before `follow`, for the model's memory.

        Only a stage that the night does not have yet comes out.
        """
        self._published, self._restoring = history.epochs, True
        self.gating.remember(history)
        for row in rows:
            missing = row.position - self._cutter.position
            self.feed(Run(row.samples, missing, row.time, row.detached))
        self._restoring = False

    def feed(self, run: Run) -> Run | None:
        """Take the next run. Returns what is left of it if the night ends on the way."""
        self.stager.stream_faults = ("uncertain_rate",) if run.doubted else ()
        if run.missing:
            pace = max(run.time - self.gating.clock, 0.0) / run.missing
            self._advance(missing_samples(run.missing, len(self._montage.channels)), pace, 0)
            if self.over:
                return replace(run, missing=0)
        position, self.gating.clock = self._cutter.position, run.time
        used = self._advance(run.samples, 1 / self._montage.rate, run.detached)
        if not self._restoring:
            self._emit(Placed(position, run.samples[:used], run.time, run.detached))
        if used == len(run.samples):
            return None
        return replace(run, samples=run.samples[used:], missing=0, time=self.gating.clock)

    def _find_due(self) -> None:
        """Find the next positions at which a look, a preview and anything at all is due."""
        position, rate = self._cutter.position, self._montage.rate
        self._look_at = self._preview_at = self._due = _NEVER
        if self.gating.gates:
            step = round(STEP * rate)
            self._look_at = (position // step + 1) * step
        if self._preview:
            period = self._preview * rate
            self._preview_at = math.ceil((math.floor(position / period + 1e-6) + 1) * period - 1e-6)
        # With nothing to do between epochs, many go to the model at once, which is faster.
        if self.gating.gates or self._preview or self._ends < math.inf:
            boundary = self._cutter.boundary(self._cutter.index + 1)
            self._due = min(self._look_at, self._preview_at, boundary)

    def _advance(self, samples: Samples, pace: float, detached: int) -> int:
        """Push samples that are `pace` seconds apart by the clock. Returns how many were used."""
        used, cutter, times = 0, self._cutter, self._epoch_times
        while used < len(samples) and not self.over:
            position, index = cutter.position, cutter.index
            part = samples[used : used + min(len(samples), self._due - position)]
            while (ahead := cutter.boundary(index + len(times)) - position) < len(part):
                times.append(self.gating.clock + ahead * pace)
            if self.gating.cueing.tracking:
                self.gating.cueing.track(self._lead(part, detached), position, self.gating.clock)
            decision = self.stager.prepare(part, detached)
            used += len(part)
            self.gating.clock += len(part) * pace
            if decision or cutter.position == self._due:
                self._attend(decision, [times.popleft() for _ in range(cutter.index - index)])
        return used

    def _lead(self, rows: Samples, detached: int) -> Samples:
        """What an electrode gives that the device knows to be off counts as lost."""
        if any(detached >> column & 1 for column in self._montage.wiring[self.stager.lead]):
            return np.full(len(rows), np.nan)
        return self._montage.leads[self.stager.lead].extract(rows)

    def _attend(self, decision: Decision | None, times: list[float]) -> None:
        position, gating = self._cutter.position, self.gating
        self.pending.collect()
        if position == self._look_at:
            gating.look()
            if (since := self.pending.since) is not None and self._is_overdue(since):
                gating.close("model")
                self._note_delay()
        if decision:
            self.over = self.gating.clock >= self._ends
            glance = gating.epoch_ends()
            preview = position == self._preview_at
            then = functools.partial(
                self._give_stages, times, None if self.over else glance, preview
            )
            self._note_delay()
            self.pending.ask(decision, then, gating.now, gating.cueing.wall)
            self.pending.collect(wait=gating.cueing.punctuality.replaying)
        elif position == self._preview_at:
            self._ask_preview()
        if (decision or position == self._look_at) and not self.over:
            gating.cue()
        if position == self._due:
            self._find_due()

    def _is_overdue(self, since: float) -> bool:
        """A replay waits for its stages, and its previews may take as long as they need."""
        late = self.gating.now - since > MODEL_PATIENCE
        return late and not self.gating.cueing.punctuality.replaying

    def _note_delay(self) -> None:
        """A gap or a backlog passes in no time, and is not the model's fault."""
        if self.pending.waited(self.gating.cueing.wall) >= _NOTICEABLE:
            self._outrun = self.gating.now

    def _give_stages(
        self, times: list[float], glance: Verdict | None, preview: bool, epochs: list[Epoch]
    ) -> None:
        for epoch, time in zip(epochs, times, strict=True):
            if epoch.index >= self._published:
                self._emit(Staged(epoch, time, final=True))
            stale = glance and self._is_overdue(epoch.onset + EPOCH_SECONDS)
            self.gating.stage(epoch, None if stale else glance)
        if preview:
            self._show(epochs[-1], times[-1])

    def _ask_preview(self) -> None:
        if self.pending.since is not None:
            self._note_delay()
        elif decision := self.stager.prepare_preview():
            then = functools.partial(self._give_preview, self.gating.clock - EPOCH_SECONDS)
            self.pending.ask(decision, then, self.gating.now, self.gating.cueing.wall)

    def _give_preview(self, time: float, epochs: list[Epoch]) -> None:
        self._show(epochs[0], time)
        self.gating.preview(epochs[0])

    def _show(self, epoch: Epoch, time: float) -> None:
        # A gap's samples come after the fact, when previews of them would only crowd the queue.
        if epoch.quality != "gap" or not np.isnan(self.stager.trace(self._preview)).all():
            self._emit(Staged(epoch, time, final=False))
