"""Keeping one bed's pipeline fed, and fit for its source and its settings."""

import functools
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.note_times import NoteTimes
from streamstage.daemon.bed.resuming import Resumed, restage_running, take_up_recent
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.planning import Planner
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.daemon.succession import Succession
from streamstage.messages import Message
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.electrode_status import Condition
from streamstage.pipeline.events import Event
from streamstage.signal.timing.timeline import LONGEST_GAP, Mark
from streamstage.store.edits import checked_edit, checked_note
from streamstage.store.record import Edit, Note
from streamstage.store.recorder import Recorder
from streamstage.store.rows import Progress, Transaction

_WAKING = 0.05  # seconds before an epoch's end at which a resting bed is back


class Nights(Succession):
    """The nights of a bed, with the pipeline whose events they follow."""

    def __init__(
        self,
        kit: Resources,
        shelf: Storage,
        turns: ShamNights,
        *,
        publish: Callable[[Message], None],
        sleeper: Callable[[bool], str | None] = lambda _: None,
    ) -> None:
        super().__init__(kit, Writer(kit.bed.name, shelf, turns, self._progress), publish, sleeper)
        self.shelf = shelf
        self._planner = Planner(kit.bed.name, turns, lambda: self.sleeper, live=shelf.live)
        self._pipeline: Pipeline | None = None
        self._arrivals = NoteTimes()
        self._equip(kit)

    @property
    def error(self) -> str | None:
        """Why recording fails, if it does."""
        return self._scribe.error(self.current)

    @property
    def rate(self) -> float | None:
        """At which the source of the running night truly samples."""
        return self._pipeline.rate if self._pipeline and self.running else None

    @property
    def warning(self) -> str:
        """What is wrong with the source's rate or with the room on the disk, if anything."""
        timing = self._pipeline.warning if self._pipeline else ""
        return f"{timing} {self.shelf.room_warning}".strip()

    @property
    def may_rest(self) -> float:
        """Seconds for which the source can be left unread without delaying a stage or a cue."""
        return self._pipeline.slack - _WAKING if self._pipeline else 0.0

    def open(self) -> None:
        """Claim the bed, and take up its night if that had signal in the last 30 minutes."""
        self.shelf.probe(refuse=True)
        if self.shelf.live and (
            resumed := take_up_recent(self.shelf, self.kit, self._plan, self._send)
        ):
            self.heard = resumed.heard
            self._go_on(resumed)

    def connected(self, montage: Montage, simulated: bool) -> None:
        """Get ready for these blocks, and end the night if they cannot be its continuation."""
        origin = None if self._plan.live else time.time()  # a file's night begins now
        pipeline = Pipeline(montage, self._plan, origin=origin)
        if night := self.running:
            info, signal = night.info, montage.signal
            rate = info.rate if signal.rate == info.declared_rate else signal.rate
            before = (info.channel, info.rate, info.unit, info.simulated)
            if before != (signal.label, rate, signal.unit, simulated):
                self.end(
                    f"the signal changed from {info.channel} at {info.rate:g} Hz to "
                    f"{signal.label} at {signal.rate:g} Hz",
                    level=logging.WARNING,
                )
            elif montage.at_rate(rate) != night.montage:
                self._rewire(night, montage.at_rate(rate))
        if self.running and self._pipeline:
            self._pipeline.declare(montage)
        else:
            self._pipeline = pipeline
        self._simulated, self._declared = simulated, montage

    def refit(self, kit: Resources) -> None:
        """Go on with other settings. Another model is given the night so far."""
        before, pipeline = self.kit, self._pipeline
        if pipeline and kit.model is not before.model:
            self._stage(pipeline.flush)
            self._follow(pipeline.collect(wait=True) + pipeline.close_gates("reloaded"))
        for gate in self._plan.gates:
            before.stimulator.gate_closed(gate.name)
        self._commit(force=True)
        self._equip(kit)
        before.stimulator.close()
        if night := self.running:
            self._show(night)
        if pipeline and kit.model is before.model:
            self._follow(pipeline.replan(self._plan))
        elif pipeline:
            self._change_model(pipeline)
        if night := self.current:
            names = {gate.name for gate in self._plan.gates}
            self._commit(force=True)
            night.gates = {name: gate for name, gate in night.gates.items() if name in names}

    def receive(self, blocks: list[Block], arrival: float, clock_offset: float | None) -> None:
        """Stage, store and publish what was read at `arrival`."""
        assert self._pipeline
        if any(len(block.samples) for block in blocks):
            self.heard = arrival
        timing = {"arrival": arrival, "clock_offset": clock_offset} if self._plan.live else {}
        for block in blocks:
            now = time.time()
            push = functools.partial(
                self._pipeline.push, block, **timing, now=now if timing else None
            )
            self._stage(push, now)
        if self._plan.apart:
            self._stage(self._pipeline.collect)
        self._commit()

    def fall_silent(self, *, broken: bool = False) -> None:
        """Stage what was held back, and close the gates. `broken`: the connection is gone too."""
        if pipeline := self._pipeline:
            try:
                self._stage(pipeline.flush)
            finally:
                self._follow(pipeline.close_gates("silence"))
                if broken:
                    pipeline.reconnected()
                self._commit()

    def tick(self, chore: Callable[[], None] = lambda: None) -> None:
        """Once a second: renew leases, end a night that is due, and see to the disk and `chore`."""
        if self._scribe.tidy(self.current, chore):
            self.dismiss()
        if self._pipeline and (night := self.running):
            self._arrivals.mark(night, self.heard, self._held)
            self._stage(self._pipeline.collect)
            self._follow(self._pipeline.renew_gates())
            if time.time() - self.heard > LONGEST_GAP:
                self.end("no signal has come for 30 minutes")
        self.kit.stimulator.tick()
        self._commit()

    def trace(self, seconds: float) -> Samples:
        """The lead's latest samples in the running night."""
        return self._pipeline.trace(seconds) if self._pipeline else np.empty(0)

    def condition(self) -> Condition | None:
        """How the electrodes are doing in the running night."""
        return self._pipeline.condition() if self._pipeline else None

    def troubles(self) -> dict[str, str]:
        """What keeps the running night's previews, gates or cues from working."""
        return self._pipeline.troubles if self._pipeline else {}

    def add_note(self, text: str, at: float | None = None) -> Future[Note]:
        """Store a note of Unix time `at`, or of now."""
        night = self._shown("Add the note once there is a signal.")
        onset = self._arrivals.onset(
            night, self.heard, self._held, time.time() if at is None else at
        )

        def add(recorder: Recorder) -> Note:
            record = recorder.record()
            return recorder.add_note(checked_note(record, text, onset(record)))

        return self._scribe.write(night, add)

    def edit(self, edit: Edit) -> Future[None]:
        """Change the current night."""
        night = self._shown("Try again once there is a signal.")
        return self._scribe.write(
            night, lambda r: r.add(Transaction(edits=[checked_edit(r.record(), edit)]))
        )

    def end(self, reason: str, *, level: int = logging.INFO) -> None:
        """End the running night. It stays on show until another begins."""
        if self._pipeline:
            self._follow(self._pipeline.end(reason), level)

    def dismiss(self, reason: str = "it was asked to") -> None:
        """End the night because a person asked, and take it off the bed."""
        self.end(reason)
        self._clear()

    def close(self, ending: str | None = None) -> None:
        """Write all there is and let go of the bed. Without `ending`, its night can go on."""
        try:
            if self._pipeline:
                self._stage(self._pipeline.flush)
                self._stage(functools.partial(self._pipeline.collect, wait=True))
                self._follow(self._pipeline.close_gates("stopped"))
            if ending:
                self.end(ending)
        finally:
            self._commit(force=True)
            self._planner.close()
            self.kit.stimulator.close()
            self._scribe.close(self.current)

    @property
    def _held(self) -> float:
        return self._pipeline.held if self._pipeline else 0.0

    def _equip(self, kit: Resources) -> None:
        self._plan = self._planner.plan(kit)
        self._scribe.work_apart(bool(self._plan.cues))
        self.kit = kit

    def _change_model(self, pipeline: Pipeline) -> None:
        night = self.running
        if night and night.info.classes == self.kit.model.classes:
            night.model = self.kit.model.name
            self._rewire(night, night.montage)
        else:
            self.end("its model was changed for one with other classes", level=logging.WARNING)
        if self._pipeline is pipeline:
            self._pipeline = None
        if self._declared:
            self.connected(self._declared, self._simulated)

    def _rewire(self, night: LiveNight, montage: Montage) -> None:
        """Go on with the same lead among other channels, or with another model."""
        if self._pipeline:
            self._follow(self._pipeline.collect(wait=True))
        self._scribe.settle(night)
        try:
            self._go_on(restage_running(night, montage, self._plan))
        except InputError as error:
            self.end(f"its channels or its model changed, and {error}", level=logging.WARNING)

    def _go_on(self, resumed: Resumed) -> None:
        self._pipeline = resumed.pipeline
        self._show(resumed.night)
        self._follow(resumed.events)

    def _stage(self, step: Callable[[], list[Event]], now: float = -math.inf) -> None:
        try:
            self._follow(step(), now=now)
        except Exception:
            reason = "staging failed half-way through a block"
            self.end(reason, level=logging.ERROR)
            self._finish(reason, logging.ERROR)
            raise

    def _commit(self, *, force: bool = False) -> None:
        if night := self.current:
            self._scribe.commit(night, force=force, held=self._held)

    def _shown(self, remedy: str) -> LiveNight:
        if self.current is None:
            raise InputError(f"No night has begun on this bed. {remedy}")
        return self.current

    def _progress(self, night: LiveNight) -> Progress:
        return Progress(
            heard=self.heard,
            written=time.time(),
            ended=night.over,
            live=self._plan.live,
            mark=self._pipeline.mark if self._pipeline else Mark(),
            counters=dict(night.counters),
        )
