"""Keeping one bed's pipeline fed, and fit for its source and its settings."""

import contextlib
import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Block, Samples
from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.worker import Worker
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.resuming import Resumed, restage, take_up
from streamstage.daemon.resources import Resources
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Epoch, Event, Undecided
from streamstage.pipeline.plan import Moment, Plan
from streamstage.signal.timing.mark import LONGEST_GAP

log = logging.getLogger(__name__)

SLOW_MODEL = 0.005
"""Seconds a decision from which a model works beside a live signal, not in its way."""

_MODEL_PATIENCE = 4.0  # seconds for each answer that is owed when a night ends
_WAKING = 0.05  # seconds before an epoch's end at which a resting bed is back
_OTHER_SLEEPER = (
    '%s: the night that goes on is that of "%s", not of "%s". If another person lies there now, '
    'run "streamstage nights --end %s".'
)


class Staging:
    """For the bed's thread. It calls the pipeline, and gives the events to `nights`."""

    def __init__(self, nights: Nights) -> None:
        self.nights, self._plan = nights, _plan(nights.resources, live=nights.live)
        self._model = Worker(f"model of {self._plan.bed}")
        self._asked: deque[Future[list[Epoch]]] = deque()

    @property
    def may_rest(self) -> float:
        """Seconds for which the source can be left unread without delaying a stage or a cue."""
        return self.nights.pipeline.slack - _WAKING if self.nights.pipeline else 0.0

    def resume(self, recent: list[Path]) -> None:
        """Take up the bed's night, if that can go on. Waits for the disk."""
        nights, writer = self.nights, self.nights.writer
        job = functools.partial(take_up, recent, writer.storage, nights.stimulation.log, self._plan)
        new_night = nights.resources.config.new_night
        if nights.live and (resumed := writer.ask(lambda: job(new_night=new_night)).result()):
            self._go_on(resumed)
            info, named = resumed.night.info, nights.resources.bed.sleeper
            if named and (sleeper := writer.written.sleeper(info)) not in (None, named):
                log.warning(_OTHER_SLEEPER, info.bed, sleeper, named, info.bed)

    def connected(self, montage: Montage, simulated: bool) -> None:
        """Get ready for these blocks, and end the night if they cannot be its continuation."""
        nights, origin = self.nights, None if self._plan.live else time.time()
        fresh = Pipeline(montage, self._plan, origin=origin)  # a file's night begins now
        if night := nights.running:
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
                self._restage(night, montage.at_rate(rate))
        if nights.running and nights.pipeline:
            nights.pipeline.declare(montage)
        else:
            nights.pipeline = fresh
        nights.simulated, nights.declared = simulated, montage

    def change(self, resources: Resources, *, live: bool) -> None:
        """Go on with other settings. Another model is given the night so far."""
        nights, model = self.nights, resources.model
        anew = model is not self._plan.model or live != nights.live
        if anew:
            self._wind_down("reloaded")
        if live != nights.live:
            self.end("its source was changed")
        nights.change(resources, live=live)
        self._plan, night = _plan(resources, live=live), nights.running
        if not anew:
            self._call(lambda pipeline, _: pipeline.replan(self._plan))
        elif night and model and night.info.classes == model.classes:
            night.model = model.name
            self._restage(night, night.montage)
        else:
            self.end("its model was changed for one with other stages", level=logging.WARNING)
        if anew and not nights.running:
            nights.pipeline = None
        if night := nights.current:
            names = {gate.name for gate in self._plan.gates}
            night.gates = {name: gate for name, gate in night.gates.items() if name in names}
        nights.commit(force=True)

    def receive(self, blocks: list[Block], arrival: float, clock_offset: float | None) -> None:
        """Stage, store and publish what was read at `arrival`."""
        if any(len(block.samples) for block in blocks):
            self.nights.hear(arrival)
        timing = {"arrival": arrival, "clock_offset": clock_offset} if self._plan.live else {}
        for block in blocks:
            self._call(functools.partial(_push, block, timing))
        self._collect()
        self.nights.settle_cues()
        self.nights.commit()

    def fall_silent(self, *, broken: bool = False) -> None:
        """Stage what was held back, and close the gates. `broken`: the connection is gone too."""
        self._call(Pipeline.flush)
        self._call(lambda pipeline, _: pipeline.close_gates("silence"))
        if broken and self.nights.pipeline:
            self.nights.pipeline.reconnected()
        self.nights.commit()

    def tick(self) -> None:
        """Once a second: renew leases, and end a night that has long been silent."""
        if night := self.nights.running:
            self._collect()
            self._call(Pipeline.renew_gates)
            if time.time() - night.heard > LONGEST_GAP:
                self.end("no signal has come for 30 minutes")
        self.nights.tick()

    def trace(self, seconds: float) -> Samples:
        """The lead's latest samples in the running night."""
        return self.nights.pipeline.trace(seconds) if self.nights.pipeline else np.empty(0)

    def end(self, reason: str, *, level: int = logging.INFO) -> None:
        """End the running night. It stays on show until another begins."""
        self._collect(_MODEL_PATIENCE)
        self._asked.clear()
        self._call(lambda pipeline, _: pipeline.end(reason), level)

    def dismiss(self, reason: str = "it was asked to") -> None:
        """End the night because a person asked, and take it off the bed."""
        self.end(reason)
        self.nights.clear()

    def close(self, ending: str | None = None) -> None:
        """Give the writer all there is. Without `ending`, the night can go on."""
        with contextlib.closing(self.nights), contextlib.closing(self._model):
            self._wind_down("stopped")
            if ending or self.nights.leftovers.is_empty(self.nights.running):
                self.end(ending or "the daemon stops")

    def _wind_down(self, reason: str) -> None:
        self._call(Pipeline.flush)
        self._collect(_MODEL_PATIENCE)
        self._call(lambda pipeline, _: pipeline.close_gates(reason))

    def _restage(self, night: LiveNight, montage: Montage) -> None:
        """Go on with the same lead among other channels, or with another model."""
        writer = self.nights.writer
        self._collect(_MODEL_PATIENCE)
        self.nights.commit(force=True)
        try:
            if not writer.wait(writer.ask(lambda: True), False):
                raise InputError("the disk does not answer.")
            self._go_on(writer.ask(lambda: restage(night, montage, self._plan)).result())
        except InputError as error:
            self.end(f"its channels or its model changed, and {error}", level=logging.WARNING)

    def _go_on(self, resumed: Resumed) -> None:
        self._asked.clear()
        self.nights.pipeline, resumed.night.montage = resumed.pipeline, resumed.pipeline.montage
        self.nights.show(resumed.night)
        self._call(lambda *_: resumed.events)
        self.nights.commit()

    def _call(
        self, step: Callable[[Pipeline, Moment], list[Event]], level: int = logging.INFO
    ) -> None:
        """Take a step, and go on until the pipeline no longer waits for a slow model."""
        pipeline = self.nights.pipeline
        while pipeline:
            self.nights.settle_cues()
            moment, now = self.nights.moment(), time.time()
            events = step(pipeline, moment)
            self._asked.extend(
                self._model.post(one.decision) for one in events if isinstance(one, Undecided)
            )
            self.nights.follow(events, moment.now or now, level)
            if not pipeline.blocked:
                break
            step = self._answer()

    def _collect(self, patience: float = 0.0) -> None:
        with contextlib.suppress(TimeoutError):
            while self._asked:
                self._asked[0].exception(patience)
                self._call(self._answer())

    def _answer(self) -> Callable[[Pipeline, Moment], list[Event]]:
        future = self._asked.popleft()
        answer = error if isinstance(error := future.exception(), Exception) else future.result()
        return lambda pipeline, moment: pipeline.decided(answer, moment)


def _push(
    block: Block, timing: Mapping[str, float | None], pipeline: Pipeline, moment: Moment
) -> list[Event]:
    return pipeline.push(block, moment, **timing)


def _plan(resources: Resources, *, live: bool) -> Plan:
    bed, config, model = resources.bed.name, resources.config, resources.model
    return Plan(
        model=model,
        spectra=True,
        survives=True,
        live=live,
        preview=config.preview,
        gates=config.gates_of(bed),
        cues=resources.cues.cues,
        sound_seconds=resources.cues.sound_seconds,
        apart=bool(live and model and model.seconds >= SLOW_MODEL),
        bed=bed,
        rollover_hour=config.rollover_hour if live else None,
    )
