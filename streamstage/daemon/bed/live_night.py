"""A night in progress: the pipeline's events become rows and messages."""

import logging
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from streamstage.base.montage import Montage
from streamstage.daemon.lane import Lane
from streamstage.features.spectrum import display_spectrum
from streamstage.messages import (
    CueMessage,
    GateMessage,
    Message,
    PreviewMessage,
    StageMessage,
    format_time,
    masked,
)
from streamstage.pipeline.events import Cued, Gated, Placed, Staged
from streamstage.store.recorder import Recorder
from streamstage.store.rows import GateRow, Progress, SampleRow, StageRow, Transaction

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.45
"""A little under a bed's rest, so that what is read after one is written at once."""
_MOST_AT_RISK = 0.9
"""Seconds of signal, held back or waiting, from which on all that can be written is."""


class LiveNight:
    """The night that a bed shows. It may be over. One thread writes, and any may read.

    A stage is published once it is stored. So is all else, unless the disk works apart: then
    gates and cues go out at once, and are stored after.
    """

    def __init__(
        self, recorder: Recorder, montage: Montage, model: str, publish: Callable[[Message], None]
    ) -> None:
        self.recorder, self.info = recorder, recorder.info
        self.montage, self.model = montage, model
        self.over = self.blind = False
        self.length = self.received_samples = self.lost_samples = 0
        self.clock = self.info.started
        """Unix time of the next sample."""
        self.preview: PreviewMessage | None = None
        self.cue: CueMessage | None = None
        self.gates: dict[str, GateMessage] = {}
        self.counters = {"preview": 0, "gate": 0, "cue": 0, "status": 0}
        """The next `seq` of each kind."""
        self._publish = publish
        self._rows, self._waiting = Transaction(), 0
        self._messages: list[Message] = []
        self._flushed = 0.0

    def resume(self, progress: Progress) -> None:
        """Go on counting messages from where a stored night stood."""
        self.counters |= progress.counters
        # Status messages are not stored; at most one a second has gone out since the last write.
        self.counters["status"] += math.ceil(time.time() - progress.written) + 2
        self.cue = self.recorder.last_cue()

    def next_seq(self, kind: str) -> int:
        """Number a message."""
        self.counters[kind] += 1
        return self.counters[kind] - 1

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

    def take(self, event: Placed | Staged | Gated | Cued) -> None:
        """Keep an event for the next `commit`."""
        if isinstance(event, Placed):
            self.count(event)
            row = SampleRow(event.position, event.samples, event.time, event.detached, self.montage)
            self._rows.samples.append(row)
            self._waiting += len(event.samples)
        elif isinstance(event, Gated):
            gate = self._gate_message(event)
            self._rows.gates.append(GateRow(gate, event.change))
            self._messages.append(gate)
        elif isinstance(event, Cued):
            cue = self._cue_message(event)
            self._rows.cues.append(cue)
            self._messages.append(cue)
        elif event.final:
            index = event.epoch.index
            stage = StageMessage(seq=index, epoch=index, **self._decision(event))
            self._rows.stages.append(StageRow(stage, display_spectrum(event.epoch.signal)))
            self._messages.append(stage)
        else:
            seq = self.next_seq("preview")
            self._messages.append(PreviewMessage(seq=seq, **self._decision(event)))

    def commit(
        self, progress: Callable[[], Progress], disk: Lane, *, force: bool, held: float = 0.0
    ) -> None:
        """Store what is due, and publish."""
        messages, now, waiting = self._messages, time.monotonic(), self._waiting / self.info.rate
        overdue = waiting and now - self._flushed >= FLUSH_SECONDS
        much = waiting >= FLUSH_SECONDS or (waiting and waiting + held >= _MOST_AT_RISK)
        if not (force or messages or overdue or much):
            return
        rows, stands = self._rows, progress()
        self._rows, self._waiting, self._messages, self._flushed = Transaction(), 0, [], now
        if disk.apart:
            self._send([one for one in messages if not isinstance(one, StageMessage)])
            messages = [one for one in messages if isinstance(one, StageMessage)]

        def store() -> None:
            self.recorder.add(rows)
            self.recorder.flush(stands, retry=force)
            self._send(messages)

        disk.run(store)

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            self._publish(message)
            self._follow(message)

    def _decision(self, staged: Staged) -> dict[str, Any]:
        epoch = staged.epoch
        return {
            "bed": self.info.bed,
            "night": self.info.id,
            "onset": round(epoch.onset, 3),
            "time": format_time(staged.time),
            "lsl_time": round(lsl_time(staged.time), 3),
            "stage": epoch.stage,
            "probabilities": epoch.probabilities,
            "quality": epoch.quality,
            "lead": epoch.lead,
            "faults": epoch.faults,
            "model": self.model,
        }

    def _gate_message(self, gated: Gated) -> GateMessage:
        return GateMessage(
            bed=self.info.bed,
            night=self.info.id,
            seq=self.next_seq("gate"),
            time=format_time(gated.time),
            name=gated.gate.name,
            open=gated.state.open,
            reason=gated.state.reason,
            onset=round(gated.state.onset, 3),
            valid_for=gated.gate.valid_for,
            sham=gated.state.sham,
            blind=self.blind and not self.recorder.unblinded,
        )

    def _cue_message(self, cued: Cued) -> CueMessage:
        cue, firing = cued.cue, cued.firing
        return CueMessage(
            bed=self.info.bed,
            night=self.info.id,
            seq=self.next_seq("cue"),
            time=format_time(cued.time),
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
            blind=self.blind and not self.recorder.unblinded,
        )

    def _follow(self, message: Message) -> None:
        if isinstance(message, PreviewMessage):
            self.preview = message
        elif isinstance(message, CueMessage):
            self.cue = message
            kind = "sham" if masked(message).sham else "cue"
            log.debug("%s: %s %s at %.3f s", message.bed, kind, message.name, message.onset)
        elif isinstance(message, GateMessage):
            before, gate = self.gates.get(message.name), masked(message)
            self.gates = self.gates | {message.name: message}
            if before and (before.open, before.sham) != (message.open, message.sham):
                state = "opens" if gate.open else "stays closed" if gate.sham else "closes"
                log.info("%s: gate %s %s (%s)", gate.bed, gate.name, state, gate.reason)


def lsl_time(unix: float) -> float:
    """A Unix time on this computer's LSL clock. Without liblsl, on the monotonic clock it reads."""
    clock = getattr(sys.modules.get("pylsl"), "local_clock", time.monotonic)
    return unix + clock() - time.time()
