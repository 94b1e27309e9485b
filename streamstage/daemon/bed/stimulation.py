"""The moment of acting: gates and cues go out only on time, and cues only once counted."""

import math
import time
from collections.abc import Callable

from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.outcomes import Outcomes
from streamstage.daemon.bed.writer import Writer
from streamstage.messages import CueMessage, Message, lets_volume_rise
from streamstage.outputs.cues import CueDelivery
from streamstage.pipeline.cueing import STALE_SECONDS
from streamstage.pipeline.events import BackedOff, Cued, Gated
from streamstage.store.cue_log import Counted, CueLog

_WAVE_SLACK = 0.05
"""Seconds by which a cue may be late and still be on its wave."""
_NOT_COUNTED = (
    "Cues are withheld, because their count cannot be written to disk, and a restart could then "
    "give too many."
)


class Stimulation:
    """For the bed's thread. Gates and cues are published at once, and stored after.

    `decided` is the Unix time of the decision, or infinite in a replay, which is never late.
    """

    def __init__(
        self, delivery: CueDelivery, writer: Writer, publish: Callable[[Message], None]
    ) -> None:
        self.delivery, self.log = delivery, CueLog(writer.storage.folder, writer.storage.bed)
        self._writer, self._publish = writer, publish
        self.outcomes = Outcomes()

    def withheld(self, *, live: bool) -> frozenset[str]:
        """The cues that must not fire now."""
        if live and self.delivery.cues and self._writer.error:
            return frozenset(cue.name for cue in self.delivery.cues)
        return self.delivery.withheld()

    def troubles(self, *, live: bool) -> dict[str, str]:
        """What keeps cues from the sleeper."""
        cause = live and self.delivery.cues and (self._writer.error or self.log.error)
        stopped = {"cues_stopped": f"{_NOT_COUNTED} {cause}"} if cause else {}
        return self.delivery.troubles | stopped

    def gate(self, night: LiveNight, gated: Gated, decided: float) -> bool:
        """Publish a change or a renewal. False for an opening that has come too late for that."""
        if (gated.state.open or gated.state.sham) and time.time() - decided > STALE_SECONDS:
            return False
        self.delivery.follow(gated)
        self._publish(night.add_gate(gated, blind=self._is_blind(night)))
        return True

    def cue(self, night: LiveNight, cued: Cued, now: float, decided: float) -> bool:
        """Give a cue that was decided at Unix time `now`. Returns whether it could go out."""
        message = night.cue_message(cued, blind=self._is_blind(night))
        if night.live and not self.log.add(Counted(message, night.back_offs)):
            return False
        allowed = _WAVE_SLACK if cued.cue.on == "slow_wave" else STALE_SECONDS
        if time.time() - decided - cued.wait > allowed:
            return False
        ahead = decided == math.inf and cued.time - now > STALE_SECONDS
        attempt = self.delivery.deliver(cued, now, blind=message.blind)
        self.outcomes.add(message, attempt, ahead=ahead)
        self._publish(message)
        night.add_cue(message)
        return True

    def settle(self, night: LiveNight, *, final: bool = False) -> list[CueMessage]:
        """Store and publish the outcomes that are known. Returns the cues that were missed."""
        missed = []
        for settled in self.outcomes.settle(final=final):
            self._publish(outcome := night.add_outcome(settled))
            missed += [] if lets_volume_rise(outcome) else [settled.cue]
        return missed

    def back_off(self, night: LiveNight, event: BackedOff) -> None:
        """Keep for a restart that a cue was turned down."""
        night.add_back_off(event.cue, event.onset)
        if night.live and night.cue:
            self.log.add(Counted(night.cue, night.back_offs))

    def tick(self) -> None:
        """Once a second, after the writer has been given every cue."""
        self.delivery.tick()
        if self.delivery.cues and self._writer.caught_up:
            self.log.clear()

    def close(self) -> None:
        """A command that has begun is left to finish."""
        self.delivery.close()
        self.log.close()

    def _is_blind(self, night: LiveNight) -> bool:
        so_far = self._writer.written.so_far(night.info)
        return night.blind and not so_far.journal.standing.unblindings
