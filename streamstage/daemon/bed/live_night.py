"""A night in progress: the pipeline's events become rows and messages."""

import logging
import math
import sys
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.daemon.bed.outcomes import Settled
from streamstage.daemon.bed.storage import Batch
from streamstage.messages import (
    CueMessage,
    GateMessage,
    OutcomeMessage,
    PreviewMessage,
    StageMessage,
    format_time,
    masked,
)
from streamstage.pipeline.events import Cued, Gated, Placed, Staged
from streamstage.signal.timing.mark import Mark
from streamstage.store.protocol import Protocol
from streamstage.store.record import Edit
from streamstage.store.recorder import Recorder
from streamstage.store.rows import GateRow, Progress, SampleRow, StageRow, Transaction

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.45
"""A little under a bed's rest, so that what is read after one is written at once."""
_MOST_AT_RISK = 0.9
"""Seconds of signal, held back or waiting, from which on all that can be written is."""
_MOST_A_SECOND = {"status": 2, "gate": 1000, "preview": 1000, "outcome": 1000}
"""Messages that a daemon may have published since it last wrote, also in a fast replay."""


class LiveNight:
    """The night that a bed shows. It may be over. For the bed's thread.

    `recorder` is only an address for batches here: the writer alone uses it.
    """

    def __init__(self, recorder: Recorder, montage: Montage, model: str, *, live: bool) -> None:
        self.recorder, self.info = recorder, recorder.info
        self.montage, self.model, self.live = montage, model, live
        self.over = self.blind = False
        self.length = self.received_samples = self.lost_samples = 0
        self.clock = self.info.started
        """Unix time of the next sample."""
        self.heard = 0.0
        """Unix time at which samples last arrived."""
        self.preview: PreviewMessage | None = None
        self.cue: CueMessage | None = None
        self.protocol: Protocol | None = None
        self.gates: dict[str, GateMessage] = {}
        self.back_offs: dict[str, float] = {}
        self.counters = {"preview": 0, "gate": 0, "cue": 0, "outcome": 0, "status": 0}
        """The next `seq` of each kind. Status is counted elsewhere, from this one on."""
        self._rows, self._waiting, self._due = Transaction(), 0, False
        self._shown, self._flushed, self._staged = time.monotonic(), 0.0, 0.0
        self._fresh_from: float = 0
        self._published = 0

    @property
    def epochs(self) -> int:
        """That its samples have completed."""
        return int(self.length / self.info.rate // EPOCH_SECONDS)

    def resume(self, progress: Progress, published: int | None) -> None:
        """Go on after a stored night. `published` is as `Storage.published_unstored` gives it."""
        self.heard, self.back_offs = progress.heard, dict(progress.back_offs)
        self.counters |= progress.counters
        self._skip(_MOST_A_SECOND if progress.in_use else ["status"], progress)
        if published is not None:
            self.doubt(progress, published)

    def doubt(self, progress: Progress, published: int) -> None:
        """Note that stages, at least so many, may have gone out which the stored night lacks."""
        self._skip(_MOST_A_SECOND, progress)
        self._fresh_from, self._published = math.inf, published

    def count(self, placed: Placed) -> Placed:
        """Note samples that belong to the night. One is lost if no channel has it."""
        samples, lost = placed.samples, 0
        if math.isnan(samples[:, 0].max(initial=0)):
            lost = int(np.count_nonzero(np.isnan(samples).all(axis=1)))
        self.received_samples += len(samples) - lost
        self.lost_samples += placed.position - self.length + lost
        self.length = placed.end
        self.clock = placed.time + len(samples) / self.info.rate
        return placed

    def add_samples(self, placed: Placed) -> None:
        """Keep them for the next batch."""
        if self._fresh_from == math.inf:  # no earlier daemon has had these
            epoch = int(placed.position / self.info.rate // EPOCH_SECONDS)
            self._fresh_from = max(epoch, self._published)
        self.count(placed)
        row = SampleRow(placed.position, placed.samples, placed.time, placed.detached, self.montage)
        self._rows.samples.append(row)
        self._waiting += len(placed.samples)

    def add_stage(self, staged: Staged) -> None:
        """Keep a final stage, for the writer to store and then publish."""
        assert staged.spectrum is not None
        index = staged.epoch.index
        left: dict[str, str] = dict(staged.epoch.left_behind)
        stage = StageMessage(seq=index, epoch=index, left_behind=left, **self._decision(staged))
        self._rows.stages.append(StageRow(stage, staged.spectrum))
        since = self.length / self.info.rate - staged.epoch.onset - EPOCH_SECONDS
        self._staged, self._due = self.heard - max(since, 0.0), True  # a slow model answers later

    def add_preview(self, staged: Staged) -> PreviewMessage:
        """Returns the message to publish, like the next."""
        self.preview = PreviewMessage(seq=self._next("preview"), **self._decision(staged))
        return self.preview

    def add_gate(self, gated: Gated, *, blind: bool) -> GateMessage:
        """Keep a change or a renewal."""
        state, before = gated.state, self.gates.get(gated.gate.name)
        message = GateMessage(
            **self._head(gated.time),
            seq=self._next("gate"),
            name=gated.gate.name,
            open=state.open,
            reason=state.reason,
            onset=round(state.onset, 3),
            valid_for=gated.gate.valid_for,
            sham=state.sham,
            blind=blind,
        )
        self.gates = self.gates | {message.name: message}
        self._rows.gates.append(GateRow(message, gated.change))
        self._due |= gated.change
        if before and (before.open, before.sham) != (message.open, message.sham):
            gate = masked(message)
            verb = "opens" if gate.open else "stays closed" if gate.sham else "closes"
            log.info("%s: gate %s %s (%s)", gate.bed, gate.name, verb, gate.reason)
        return message

    def cue_message(self, cued: Cued, *, blind: bool) -> CueMessage:
        """As it will be, if it goes out and is added."""
        cue, firing = cued.cue, cued.firing
        return CueMessage(
            **self._head(cued.time),
            seq=self.counters["cue"],
            lsl_time=round(lsl_time(cued.time), 3),
            name=cue.name,
            gate=cue.gate,
            on=cue.on,
            onset=round(firing.onset, 6),
            decided=round(firing.decided, 6),
            sham=firing.sham,
            sound=firing.sound,
            volume=firing.volume,
            phase=cue.aim if cue.on == "slow_wave" else None,
            blind=blind,
        )

    def add_cue(self, cue: CueMessage) -> None:
        """Keep one that has gone out."""
        self._rows.cues.append(cue)
        self.cue, self.counters["cue"], self._due = cue, cue.seq + 1, True
        kind = "sham" if masked(cue).sham else "cue"
        log.debug("%s: %s %s at %.3f s", cue.bed, kind, cue.name, cue.onset)

    def add_outcome(self, settled: Settled) -> OutcomeMessage:
        """Returns the message to publish."""
        cue, delay = settled.cue, settled.delay
        message = OutcomeMessage(
            bed=cue.bed,
            night=cue.night,
            time=cue.time,
            seq=self._next("outcome"),
            cue=cue.seq,
            name=cue.name,
            outcome=settled.outcome,
            delay=None if delay is None else round(delay, 4) + 0.0,  # never -0.0
            blind=cue.blind,
        )
        self._rows.outcomes.append(message)
        self._due = True
        return message

    def add_protocol(self, protocol: Protocol) -> None:
        """Keep it from now on, unless it holds already."""
        if not (self.protocol and self.protocol.is_like(protocol)):
            seq = self.protocol.seq + 1 if self.protocol else 0
            onset = round(self.length / self.info.rate, 3)
            self.protocol = replace(protocol, seq=seq, time=format_time(self.clock), onset=onset)
            self._rows.protocols.append(self.protocol)
            self._due = True

    def add_back_off(self, cue: str, onset: float) -> None:
        """Keep the time at which a cue was turned down."""
        self.back_offs, self._due = self.back_offs | {cue: onset}, True

    def add_edit(self, edit: Edit) -> None:
        """Keep one that needs no check."""
        self._rows.edits.append(edit)
        self._due = True

    def is_due(self, held: float) -> bool:
        """Whether it is time for a batch, while the timeline holds back so many seconds."""
        waiting = self._waiting / self.info.rate
        overdue = time.monotonic() - self._flushed >= FLUSH_SECONDS
        much = waiting >= FLUSH_SECONDS or waiting + held >= _MOST_AT_RISK
        return self._due or bool(waiting and (overdue or much))

    def batch(self, mark: Mark, *, urgent: bool, in_use: bool = True) -> Batch:
        """All that was kept since the last."""
        rows, now = self._rows, time.monotonic()
        self._rows, self._waiting, self._due, self._flushed = Transaction(), 0, False, now
        statuses = self.counters["status"] + math.ceil(now - self._shown) + 1
        progress = Progress(
            heard=self.heard,
            written=time.time(),
            ended=self.over,
            live=self.live,
            mark=mark,
            counters=self.counters | {"status": statuses},
            in_use=in_use and not self.over,
            back_offs=self.back_offs,
        )
        return Batch(self.recorder, rows, progress, self._fresh_from, urgent, self._staged)

    def _skip(self, kinds: Iterable[str], progress: Progress) -> None:
        """Pass over every `seq` that may have gone out since the night was last written."""
        seconds = max(time.time() - progress.written, 0.0)
        for kind in kinds:
            most = math.ceil(_MOST_A_SECOND[kind] * seconds) + 2
            self.counters[kind] = progress.counters.get(kind, 0) + most

    def _next(self, kind: str) -> int:
        self.counters[kind] += 1
        return self.counters[kind] - 1

    def _head(self, unix: float) -> dict[str, Any]:
        return {"bed": self.info.bed, "night": self.info.id, "time": format_time(unix)}

    def _decision(self, staged: Staged) -> dict[str, Any]:
        epoch = staged.epoch
        return self._head(staged.time) | {
            "onset": round(epoch.onset, 3),
            "lsl_time": round(lsl_time(staged.time), 3),
            "stage": epoch.stage,
            "probabilities": epoch.probabilities,
            "quality": epoch.quality,
            "lead": epoch.lead,
            "faults": epoch.faults,
            "model": self.model,
        }


def lsl_time(unix: float) -> float:
    """A Unix time on this computer's LSL clock. Without liblsl, on the monotonic clock it reads."""
    clock = getattr(sys.modules.get("pylsl"), "local_clock", time.monotonic)
    return unix + clock() - time.time()
