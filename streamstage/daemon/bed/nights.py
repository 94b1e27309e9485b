"""One bed's nights: the pipeline's events begin them, fill them and end them."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime, timedelta

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.base.stages import CLASSES
from streamstage.base.worker import Result
from streamstage.daemon.bed.leftovers import Leftovers
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.note_times import NoteTimes
from streamstage.daemon.bed.protocol import protocol_of
from streamstage.daemon.bed.resuming import NO_MODEL
from streamstage.daemon.bed.saved_state import SavedState
from streamstage.daemon.bed.stimulation import Stimulation
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.loop.sham_nights import lacks_order
from streamstage.messages import Message
from streamstage.pipeline import events
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.electrode_status import Condition
from streamstage.pipeline.plan import Moment
from streamstage.signal.timing.mark import Mark
from streamstage.store.beliefs import NO_BELIEF, Belief
from streamstage.store.edits import checked_edit, checked_note, checked_sleeper
from streamstage.store.folder import night_ids
from streamstage.store.record import Edit, NightInfo, Note, SetSleeper, Unblind
from streamstage.store.recorder import Recorder
from streamstage.store.rows import Transaction

log = logging.getLogger(__name__)

_NO_ORDER = (
    'The sham_order of {} has no sleeper "{}". Give the bed one of its sleepers, or add this one '
    'to it and run "streamstage reload".'
)


class Nights:
    """For the bed's thread. `live` is false while the source is a file."""

    def __init__(
        self,
        resources: Resources,
        writer: Writer,
        saved: SavedState,
        sham_nights: ShamNights,
        publish: Callable[[Message], None],
        *,
        live: bool,
    ) -> None:
        self.resources, self.writer, self.live = resources, writer, live
        self.stimulation = Stimulation(resources.cues, writer, publish)
        self.pipeline: Pipeline | None = None
        self.current: LiveNight | None = None
        self.declared: Montage | None = None
        """What the source says that it sends."""
        self.simulated = False
        self.condition: Condition | None = None
        self.troubles: dict[str, str] = {}
        self.saved, self._sham_nights, self._publish = saved, sham_nights, publish
        self._bed, self._note_times = resources.bed.name, NoteTimes()
        self.leftovers = Leftovers(writer)
        self._names: set[str] = set()
        self._heard, self._logged = 0.0, ""

    @property
    def running(self) -> LiveNight | None:
        """The current night, unless it is over."""
        return self.current if self.current and not self.current.over else None

    @property
    def classes(self) -> tuple[str, ...]:
        """The stages that there are."""
        model, night = self.resources.model, self.current
        return model.classes if model else night.info.classes if night else CLASSES[5]

    @property
    def next_sleeper(self) -> str | None:
        """Who is expected."""
        return self.saved.occupancy.next_sleeper or self.resources.bed.sleeper

    def moment(self) -> Moment:
        """What the pipeline must know of the present."""
        now = time.time() if self.live else None
        if not self.resources.cues.cues:
            return Moment(now)
        withheld = self.stimulation.withheld(live=self.live) | self._unordered
        return Moment(now, withheld, self._sleeper, self._sham_nights.nights)

    def hear(self, arrival: float) -> None:
        """Note that samples came at this Unix time."""
        self._heard = arrival
        if night := self.running:
            night.heard = arrival

    def follow(self, found: list[events.Event], now: float, level: int) -> None:
        """Take what was decided at Unix time `now`. A night's end is logged at `level`."""
        retracted, uncounted = set[str](), set[str]()
        decided = now if self.live and self.pipeline and not self.pipeline.replaying else math.inf
        for event in found:
            if isinstance(event, events.Began):
                self._begin(event)
            elif isinstance(event, events.Warned):
                log.warning("%s: %s", self._bed, event.text)
            elif isinstance(event, events.Failed):
                self._log_failure(event.error)
            elif not ((night := self.running) and self.pipeline):
                continue
            elif isinstance(event, events.Placed):
                night.add_samples(event)
            elif isinstance(event, events.Staged) and event.final:
                night.add_stage(event)
            elif isinstance(event, events.Staged):
                self._publish(night.add_preview(event))
            elif isinstance(event, events.Gated):
                if not self.stimulation.gate(night, event, decided):
                    found += self.pipeline.close_gates("late")
            elif isinstance(event, events.Cued) and event.cue.name not in retracted:
                name = event.cue.name
                if name in uncounted or not self.stimulation.cue(night, event, now, decided):
                    retracted.add(name)
                    self.pipeline.retract(event)
            elif isinstance(event, events.BackedOff):
                self.stimulation.back_off(night, event)
            elif isinstance(event, events.NightCounted) and not self._sham_nights.add(event.night):
                uncounted.add(event.night.cue)
            elif isinstance(event, events.Ended):
                self._finish(night, event.reason, level)

    def settle_cues(self) -> None:
        """Take note of what has become of the cues that went out."""
        if (night := self.running) and self.pipeline:
            for cue in self.stimulation.settle(night):
                self.pipeline.miss(cue.name, cue.onset)

    def show(self, night: LiveNight) -> None:
        """Make it the current night. One that was blind stays so, and one keeps its sleeper."""
        self.current = night
        night.blind |= self.resources.config.is_blind(self._bed)
        night.add_protocol(protocol_of(self.resources, night.montage, blind=night.blind))
        shown = night.blind and self._sham_nights.shown(self.resources.cues.cues)
        if shown and not self.writer.written.so_far(night.info).journal.standing.unblindings:
            night.add_edit(Unblind(time=shown.time, by=shown.by))
        if self.next_sleeper and not self.writer.written.sleeper(night.info):
            night.add_edit(SetSleeper(sleeper=self.next_sleeper))
            self.commit()
            self.writer.wait(self.writer.settle(), None)  # sham nights go by the sleeper
            if self.saved.occupancy.next_sleeper:  # for one night, lest it stick to the next
                self.saved.set_occupancy(next_sleeper=None)

    def change(self, resources: Resources, *, live: bool) -> None:
        """Go on with other settings."""
        self.stimulation.delivery.close()
        self.resources, self.stimulation.delivery, self.live = resources, resources.cues, live
        if night := self.running:
            self.show(night)

    def commit(self, *, force: bool = False) -> None:
        """Give the writer what is due."""
        if (night := self.current) and (force or night.is_due(self._held)):
            self.writer.write(night.batch(self._mark, urgent=force))

    def tick(self) -> None:
        """Once a second."""
        if night := self.running:
            self._note_times.mark(night, self._held)
            if night.protocol and night.protocol.sound_device != self.resources.cues.device:
                self.show(night)  # the device was not there at the start
        self.commit()
        self.stimulation.tick()
        self.examine()

    def examine(self) -> None:
        """Look at the electrodes, and for troubles."""
        before, pipeline = self.condition, self.pipeline
        self.condition = now = pipeline.condition() if pipeline else None
        if before and now and before.lead != now.lead:
            log.warning("%s: staging %s in place of %s", self._bed, now.lead, before.lead)
        own = self.stimulation.troubles(live=self.live)
        if unordered := ", ".join(sorted(self._unordered)):
            own["cues_stopped"] = _NO_ORDER.format(unordered, self._sleeper or self._bed)
        own |= self.resources.troubles
        self.troubles = pipeline.troubles | own if pipeline else own

    def add_note(self, text: str, at: float) -> Future[Note]:
        """Store a note of Unix time `at`."""
        night = self._shown("Add the note once there is a signal.")
        onset = self._note_times.onset(night, self._held, at)

        def add(recorder: Recorder) -> Note:
            record = recorder.so_far.record()
            return recorder.add_note(checked_note(record, text, onset(record)))

        return self._write(night, add)

    def edit(self, edit: Edit, belief: Belief = NO_BELIEF) -> Future[None]:
        """Change the current night."""
        night = self._shown("Try again once there is a signal.")

        def add(recorder: Recorder) -> None:
            recorder.catch_up()
            belief.check_edit(edit, record := recorder.so_far.record())
            recorder.add(Transaction(edits=[checked_edit(record, edit)]))

        return self._write(night, add)

    def set_sleeper(self, sleeper: str | None, belief: Belief) -> Future[None]:
        """Of the night that `belief` names even if it is over, or the running one, or the next."""
        if self.running or belief.night:
            return self.edit(SetSleeper(sleeper=sleeper), belief)
        belief.check_sleeper(self.next_sleeper)
        self.saved.set_occupancy(next_sleeper=checked_sleeper(sleeper))
        return self.writer.settle()

    def clear(self) -> None:
        """Take the current night, which is over, off the bed."""
        if self.current:
            self.current = None
            self.writer.ask(self.writer.storage.put_away)

    def close(self) -> None:
        """Note that nothing more will be published."""
        if night := self.current:
            self.stimulation.settle(night, final=True)
            self.writer.write(night.batch(self._mark, urgent=True, in_use=False))
        self.stimulation.close()

    @property
    def _sleeper(self) -> str | None:
        night = self.running
        return self.writer.written.sleeper(night.info) if night else self.next_sleeper

    @property
    def _unordered(self) -> set[str]:
        sleeper, nights = self._sleeper or self._bed, self._sham_nights.nights
        return {cue.name for cue in self.resources.cues.cues if lacks_order(cue, sleeper, nights)}

    @property
    def _held(self) -> float:
        return self.pipeline.held if self.pipeline else 0.0

    @property
    def _mark(self) -> Mark:
        return self.pipeline.mark if self.pipeline else Mark()

    def _shown(self, remedy: str) -> LiveNight:
        if self.current is None:
            raise InputError(f"No night has begun on this bed. {remedy}")
        return self.current

    def _write(self, night: LiveNight, change: Callable[[Recorder], Result]) -> Future[Result]:
        self.writer.refuse_if_full()
        self.commit(force=True)
        batch = night.batch(self._mark, urgent=True)

        def write() -> Result:
            result = change(batch.recorder)
            self.writer.storage.store(batch)
            return result

        return self.writer.ask(write)

    def _begin(self, began: events.Began) -> None:
        writer = self.writer
        for id in night_ids(self._bed, began.time):
            if id not in self._names:
                self._names.add(id)
                recorder = writer.storage.recorder(info := self._info(id, began), live=self.live)
                night = LiveNight(recorder, began.montage, info.model, live=self.live)
                night.heard = self._heard
                if writer.create(night.batch(self._mark, urgent=True)):
                    break
        self.leftovers.began(night)
        self.show(night)
        log.info("%s: the night %s begins, in %s", info.bed, info.id, recorder.path)

    def _info(self, id: str, began: events.Began) -> NightInfo:
        signal, model = began.montage.signal, self.resources.model
        declared = (self.declared or began.montage).rate
        offset = datetime.fromtimestamp(began.time).astimezone().utcoffset() or timedelta()
        return NightInfo(
            id=id,
            bed=self._bed,
            started=began.time,
            utc_offset=offset.total_seconds(),
            source=self.resources.bed.source,
            channel=signal.label,
            rate=float(signal.rate),
            unit=signal.unit,
            limits=signal.limits and (float(signal.limits[0]), float(signal.limits[1])),
            classes=self.classes,
            model=model.name if model else NO_MODEL,
            simulated=self.simulated,
            declared_rate=None if declared == signal.rate else declared,
        )

    def _finish(self, night: LiveNight, reason: str, level: int) -> None:
        self.stimulation.settle(night, final=True)
        night.over = True
        self.commit(force=True)
        ends = "%s: the night %s ends after %d epochs, because %s"
        log.log(level, ends, self._bed, night.info.id, night.epochs, reason)
        sleeper = self.writer.written.sleeper(night.info)
        if self.leftovers.discard(night):
            self.current = None
            if sleeper != self.resources.bed.sleeper:  # it was meant for who comes next
                self.saved.set_occupancy(next_sleeper=sleeper)

    def _log_failure(self, error: Exception) -> None:
        """One that comes back with every epoch is logged once."""
        before, self._logged = self._logged, repr(error)
        if self._logged != before and self.resources.model:
            log.error("%s: an epoch could not be staged", self._bed, exc_info=error)
