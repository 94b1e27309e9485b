"""The schedule of one night: when it is time for a stage, a preview and a look at the gates."""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.features.spectrum import FREQUENCIES, display_spectrum
from streamstage.loop.bursts import STEP
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.events import Answer, Decision, Epoch, Event, Placed, Staged
from streamstage.pipeline.examination import Verdict
from streamstage.pipeline.failures import Failures, failed_epoch
from streamstage.pipeline.gating import Gating, History
from streamstage.pipeline.pending_decisions import PendingDecisions
from streamstage.pipeline.plan import Plan
from streamstage.pipeline.present import Present
from streamstage.pipeline.rollover import rollover
from streamstage.signal.epochs import missing_samples
from streamstage.signal.timing.timeline import Run

MODEL_PATIENCE = 15.0
"""Seconds of signal for which a gate stays open while the model has not answered."""

_NEVER = 1 << 62
_TROUBLE_LASTS = 60.0
_NOTICEABLE = 0.9
_NO_MODEL = (
    "There is no model to stage with. Restore its bundle or choose another, "
    'and run "streamstage reload".'
)


class Schedule:
    """Samples are cut wherever something is due, so no event depends on how they arrive.

    Only a model that works apart answers when it can. Previews are left out while it is busy.
    """

    def __init__(
        self,
        montage: Montage,
        plan: Plan,
        started: float,
        emit: Callable[[Event], None],
        present: Present | None = None,
    ) -> None:
        self._present = present or Present()
        self.stager = plan.stager(montage)
        self.electrodes = ElectrodeStatus(montage, self.stager)
        self.over = False
        self.gating = Gating(montage, self.stager, started, self._present, emit)
        self.pending = PendingDecisions(emit, apart=plan.apart)
        self.failures = Failures(self.gating, emit, survives=plan.survives)
        self.waiting = False
        """Whether it takes no sample until the model has answered."""
        self._survives, self._spectra = plan.survives, plan.spectra
        self._lacks_model = plan.survives and plan.model is None
        self._montage, self._cutter, self._emit = montage, self.stager.cutter, emit
        self._started, self._ends, self._preview = started, math.inf, 0.0
        self._epoch_times: deque[float] = deque()
        self._kept: list[Run] = []
        """Whose samples the stager has yet to get, while nothing is due between epochs."""
        self._kept_samples, self._restoring = 0, False
        self._outrun = -math.inf
        self._find_due()

    @property
    def model_is_slow(self) -> bool:
        """Whether it has lately cost a preview, held up a stage, or closed the gates."""
        return self.gating.now - self._outrun < _TROUBLE_LASTS

    @property
    def has_failed(self) -> bool:
        """Whether an error has lately cost a stage."""
        return self.gating.now - self.failures.latest < _TROUBLE_LASTS

    @property
    def until_epoch(self) -> float:
        """Seconds of signal that the next stage still needs."""
        cutter = self._cutter
        return (cutter.boundary(cutter.index + 1) - cutter.position) / self._montage.rate

    def follow(self, plan: Plan, reason: str) -> None:
        """Take a plan's previews, gates, cues and end from now on, but not its model."""
        hour = plan.rollover_hour
        self._ends = math.inf if hour is None else rollover(self._started, hour)
        self._preview = max(plan.preview, 1.0) if plan.preview and not self._lacks_model else 0.0
        self.gating.wire(plan, reason)
        self._find_due()

    def restore(self, rows: Iterable[Placed], history: History, plan: Plan) -> None:
        """Stage a night's stored samples again, before `follow`, for the model's memory.

        Only a stage that the night does not have yet comes out.
        """
        self.failures.published, self._restoring = history.epochs, True
        self.gating.remember(history, plan)
        for row in rows:
            missing = row.position - self._cutter.position
            self.feed(Run(row.samples, missing, row.time, row.detached))
            self.catch_up()
        self._restoring = False

    def feed(self, run: Run) -> Run | None:
        """Take the next run. Returns what is left of it if the night ends or must wait."""
        if self._kept and not run.is_like(self._kept[0]):
            self.catch_up()
        self.stager.stream_faults = ("uncertain_rate",) if run.doubted else ()
        if run.missing:
            pace = max(run.time - self.gating.clock, 0.0) / run.missing
            gap = missing_samples(run.missing, len(self._montage.channels))
            used = self._advance(gap, pace, 0)
            if self.over or self.waiting:
                return replace(run, missing=0 if self.over else run.missing - used)
        position, self.gating.clock = self._cutter.position + self._kept_samples, run.time
        pace = 1 / self._montage.rate
        if self._due == _NEVER and not self.waiting:
            used = self._keep(run, position, pace)
        else:
            used = self._advance(run.samples, pace, run.detached)
        if not self._restoring:
            self._emit(Placed(position, run.samples[:used], run.time, run.detached))
        if used == len(run.samples):
            return None
        return replace(run, samples=run.samples[used:], missing=0, time=self.gating.clock)

    def catch_up(self) -> None:
        """Stage the runs that `feed` has only kept. Call it before a gap, and at the end."""
        if runs := self._kept:
            self._kept, self._kept_samples = [], 0
            parts = [run.samples for run in runs]
            self._stage(np.concatenate(parts) if parts[1:] else parts[0], runs[0].detached)

    def decided(self, answer: Answer) -> None:
        """Take the answer to the oldest `Undecided`."""
        self.pending.answer(answer)
        if self.waiting and self.pending.since is None:
            self.waiting = False
            self._cue()

    def fail(self, error: Exception, count: int) -> None:
        """Charge an error to the epochs that the next `count` samples belong to."""
        index, end = self._cutter.index, self._cutter.position + max(count, 1)
        while self._cutter.boundary(index) < end:
            self.failures.note(error, index)
            index += 1

    def give_up(self) -> None:
        """Leave the epochs without a stage whose answers are still owed."""
        while self.pending.since is not None:
            self.decided([])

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
        # With nothing to do between epochs, many are staged at once, which is faster.
        if self.gating.gates or self._preview or self._ends < math.inf or self._survives:
            boundary = self._cutter.boundary(self._cutter.index + 1)
            self._due = min(self._look_at, self._preview_at, boundary)

    def _keep(self, run: Run, position: int, pace: float) -> int:
        self._pass_time(position, len(run.samples), pace)
        self._kept.append(run)
        self._kept_samples += len(run.samples)
        return len(run.samples)

    def _advance(self, samples: Samples, pace: float, detached: int) -> int:
        """Push samples that are `pace` seconds apart by the clock. Returns how many were used."""
        used = 0
        while used < len(samples) and not (self.over or self.waiting):
            position, self.failures.index = self._cutter.position, self._cutter.index
            part = samples[used : used + min(len(samples), self._due - position)]
            if self.gating.cueing.tracking:
                with self.failures:
                    lead = self._lead(part, detached)
                    self.gating.cueing.track(lead, position, self.gating.clock)
            self._pass_time(position, len(part), pace)
            self._stage(part, detached)
            used += len(part)
        return used

    def _pass_time(self, position: int, count: int, pace: float) -> None:
        """Move the clock past so many samples, and note when each epoch begins among them."""
        cutter, times = self._cutter, self._epoch_times
        while (ahead := cutter.boundary(cutter.index + len(times)) - position) < count:
            times.append(self.gating.clock + ahead * pace)
        self.gating.clock += count * pace

    def _stage(self, samples: Samples, detached: int) -> None:
        cutter = self._cutter
        position, index = cutter.position, cutter.index
        self.failures.index = index
        try:
            decision = self.stager.prepare(samples, detached)
        except Exception as error:
            self.failures.note(error, index)
            cutter.skip_to(position + len(samples))
            decision = _no_stages if cutter.index > index else None
        if decision or cutter.position == self._due:
            self._attend(
                decision, [self._epoch_times.popleft() for _ in range(index, cutter.index)]
            )

    def _lead(self, rows: Samples, detached: int) -> Samples:
        """What an electrode gives that the device knows to be off counts as lost."""
        if any(detached >> column & 1 for column in self._montage.wiring[self.stager.lead]):
            return np.full(len(rows), np.nan)
        return self._montage.leads[self.stager.lead].extract(rows)

    def _attend(self, decision: Decision | None, times: list[float]) -> None:
        position, gating = self._cutter.position, self.gating
        if position == self._look_at:
            with self.failures:
                gating.look()
            if (since := self.pending.since) is not None and self._is_overdue(since):
                gating.close("model")
                self._note_delay()
        if decision:
            self._ask_stages(decision, times, preview=position == self._preview_at)
            self.waiting = self.pending.since is not None and self._present.replaying
        elif position == self._preview_at:
            with self.failures:
                self._ask_preview()
        if (decision or position == self._look_at) and not self.waiting:
            self._cue()
        if position == self._due:
            self._find_due()

    def _cue(self) -> None:
        if not self.over:
            with self.failures:
                self.gating.cue()

    def _is_overdue(self, since: float) -> bool:
        """A replay waits for its stages, and its previews may take as long as they need."""
        late = self.gating.now - since > MODEL_PATIENCE
        return late and not self._present.replaying

    def _note_delay(self) -> None:
        """A gap or a backlog passes in no time, and is not the model's fault."""
        if self.pending.waited(self._present.moment.now) >= _NOTICEABLE:
            self._outrun = self.gating.now

    def _ask(self, decision: Decision, then: Callable[[Answer], None]) -> None:
        self.pending.ask(decision, then, self.gating.now, self._present.moment.now)

    def _ask_stages(self, decision: Decision, times: list[float], *, preview: bool) -> None:
        self.over, first, glance = self.gating.clock >= self._ends, self.failures.index, None
        if self._lacks_model:
            self.failures.note(InputError(_NO_MODEL), first)
        with self.failures:
            glance = self.gating.epoch_ends()
        self._note_delay()
        glance = None if self.over else glance
        self._ask(decision, functools.partial(self._give_stages, first, times, glance, preview))

    def _give_stages(
        self, first: int, times: list[float], glance: Verdict | None, preview: bool, answer: Answer
    ) -> None:
        if isinstance(answer, Exception):
            self.failures.note(answer, first)
            answer = []
        for at, time in enumerate(times):
            staged = self._staged(first + at, time, answer[at] if answer else None)
            epoch = staged.epoch
            if epoch.index >= self.failures.published:
                self._emit(staged)
            stale = glance and self._is_overdue(epoch.onset + EPOCH_SECONDS)
            with self.failures:
                self.gating.stage(epoch, None if stale else glance)
        if preview and "staging_failed" not in epoch.faults:
            with self.failures:
                self._show(epoch, time)

    def _staged(self, index: int, time: float, epoch: Epoch | None) -> Staged:
        if epoch and index not in self.failures.epochs:
            try:
                wanted = self._spectra and index >= self.failures.published
                return Staged(epoch, time, True, display_spectrum(epoch.signal) if wanted else None)
            except Exception as error:
                self.failures.note(error, index)
        lead = self._montage.leads[self.stager.lead].signal.label
        blank = np.full(FREQUENCIES.size, np.nan, np.float16) if self._spectra else None
        return Staged(failed_epoch(index, lead), time, True, blank)

    def _ask_preview(self) -> None:
        if self.pending.since is not None:
            self._note_delay()
        elif decision := self.stager.prepare_preview():
            time = self.gating.clock - EPOCH_SECONDS
            self._ask(decision, functools.partial(self._give_preview, self.failures.index, time))

    def _give_preview(self, index: int, time: float, answer: Answer) -> None:
        if isinstance(answer, Exception):
            self.failures.note(answer, index)
        elif answer:
            with self.failures:
                self._show(answer[0], time)
                self.gating.preview(answer[0])

    def _show(self, epoch: Epoch, time: float) -> None:
        # A gap's samples come after the fact, when previews of them would only crowd the queue.
        if epoch.quality != "gap" or not np.isnan(self.stager.trace(self._preview)).all():
            self._emit(Staged(epoch, time, final=False))


def _no_stages() -> list[Epoch]:
    return []
