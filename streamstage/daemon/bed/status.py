"""A bed's status: its snapshot, and what the clock and its writer add to that."""

import itertools
import logging
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from streamstage.base.errors import InputError
from streamstage.base.montage import Montage
from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.sleep import Sleep
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.config import AlertConfig
from streamstage.messages import Alert, State, StatusMessage, format_time
from streamstage.outputs.view import BedState
from streamstage.store.record import NightInfo

log = logging.getLogger(__name__)

LOST_SILENCE = 3.0
HUNG_SECONDS = 15
"""For which a bed's thread must have stood still, while the daemon ran, to be a trouble."""

_HUNG = "This bed has stopped working, and is not being recorded. Restart the daemon."


class WardStatus(NamedTuple):
    """What every bed's status says of the whole daemon."""

    query_port: int | None
    troubles: dict[str, str]
    warnings: dict[str, str]


class Snapshot(NamedTuple):
    """All that other threads know of a bed. Nothing in it is ever changed."""

    state: BedState
    """Without what depends on the clock or on the writer. Its `seq` is the night's first."""
    night: NightInfo | None
    running: bool
    live: bool
    montage: Montage | None
    """None while there is no connection."""
    heard: float
    """When samples last came, on the monotonic clock like the next."""
    expected: float
    """Since when it has waited for a sleeper."""
    warning: str
    problem: str
    finished: bool
    failure: InputError | None


def take_snapshot(connection: Connection, nights: Nights, expected: float) -> Snapshot:
    """For the bed's thread."""
    source, night, pipeline = connection.source, nights.current, nights.pipeline
    condition = nights.condition if time.monotonic() - connection.heard < LOST_SILENCE else None
    montage = connection.montage or (night.montage if night else None)
    rate = pipeline.rate if pipeline and nights.running else montage.rate if montage else None
    status = StatusMessage(
        bed=nights.resources.bed.name,
        night=night.info.id if night else None,
        seq=night.counters["status"] if night else 0,
        time="",
        state="waiting",
        detail=connection.detail,
        source=connection.address,
        channel=condition.lead if condition else montage.signal.label if montage else None,
        rate=rate and float(rate),
        unit=montage.signal.unit if montage else None,
        simulated=night.info.simulated if night else source.simulated,
        troubles=nights.troubles,
        quality=condition.quality if condition else None,
        electrodes=condition.electrodes if condition else {},
        samples=night.received_samples if night else 0,
        lost_samples=night.lost_samples if night else 0,
        bad_packets=source.bad_packets,
        reconnects=max(0, connection.connections - 1),
        battery=source.battery,
        paused=nights.saved.occupancy.paused,
        sleeper=nights.next_sleeper,
    )
    state = BedState(
        status=status,
        classes=nights.classes,
        stage=None,
        preview=night.preview if night else None,
        gates=list(night.gates.values()) if night else [],
        cue=night.cue if night else None,
    )
    heard = connection.heard
    if night and heard == -math.inf:  # under an earlier daemon
        heard = time.monotonic() - max(time.time() - night.heard, LOST_SILENCE)
    return Snapshot(
        *(state, night.info if night else None, bool(nights.running), source.live),
        *(connection.montage, heard, expected, pipeline.warning if pipeline else ""),
        *(connection.problem, connection.finished, connection.failure),
    )


class Status:
    """The status thread calls `count`. Any thread may call `state`, which never waits."""

    def __init__(
        self, writer: Writer, alert: AlertConfig, shared: Callable[[], WardStatus]
    ) -> None:
        self.alert = alert
        self.still = 0
        """Seconds without a new snapshot. They are counted, so that a suspend adds none."""
        self._writer, self._shared = writer, shared
        self._last: tuple[str | None, int] = (None, 0)
        self._idle = itertools.count()
        self._seen: Snapshot | None = None
        self._reported: State = "waiting"

    def count(self, bed: Snapshot) -> None:
        """Once a second: number the next status."""
        self.still, self._seen = self.still + 1 if bed is self._seen else 0, bed
        (counted, seq), own = self._last, bed.state.status
        seq = seq + 1 if own.night == counted else own.seq
        self._last = own.night, seq if own.night else next(self._idle)
        state, detail = self._state(bed)
        if state != self._reported:
            level = logging.WARNING if state == "lost" else logging.INFO
            log.log(level, "%s: %s. %s", own.bed, state, detail)
            self._reported = state

    def state(
        self, bed: Snapshot, alarm: SmartAlarm, sleep: Sleep, *, stopped: bool = False
    ) -> BedState:
        """As of now, with the status under the number of the last one."""
        own, written, error = bed.state.status, self._writer.written, self._writer.error
        so_far = written.so_far(bed.night) if bed.night else None
        state, detail = self._state(bed)
        if stopped:
            state, detail = "lost", bed.problem or "The daemon was stopped."
        quality = own.quality if state == "streaming" else None
        # Long enough to put on a band.
        awaited = time.monotonic() - max(bed.heard, bed.expected)
        overdue = state == "waiting" and awaited >= 2 * self.alert.after
        raised: dict[Alert, bool] = {
            "signal_lost": (state == "lost" or overdue) and bed.live and not stopped,
            "contact_lost": quality not in (None, "good", "noisy"),
            "battery_low": own.battery is not None and own.battery < self.alert.battery_below,
            "disk_failed": error is not None,
        }
        shared, (counted, seq) = self._shared(), self._last
        hung = {"bed_hung": _HUNG} if self.still >= HUNG_SECONDS else {}
        status = replace(
            own,
            seq=seq if own.night == counted else own.seq,
            time=format_time(time.time()),
            state=state,
            detail=detail,
            recording="failed" if error else "ok" if bed.running else "idle",
            recording_error=error,
            alerts=tuple(alert for alert, holds in raised.items() if holds and not own.paused),
            troubles={} if own.paused else alarm.troubles | own.troubles | shared.troubles | hung,
            warnings=shared.warnings,
            quality=quality,
            electrodes=own.electrodes if quality else {},
            epochs=len(so_far.stages) if so_far else 0,
            latency_ms=written.latency and round(1000 * max(written.latency, 0.0), 2),
            sleeper=written.sleeper(bed.night) if bed.night and bed.running else own.sleeper,
            wake=alarm.status(time.time()),
            asleep=sleep.asleep,
            stopped=stopped,
            query_port=shared.query_port,
        )
        return replace(bed.state, status=status, stage=so_far.last_stage if so_far else None)

    def _state(self, bed: Snapshot) -> tuple[State, str]:
        own, silence = bed.state.status, time.monotonic() - bed.heard
        if own.paused:
            return "waiting", "The bed is paused."
        if bed.montage and silence < LOST_SILENCE:
            parts = bed.warning, self._writer.written.room_warning, own.detail
            return "streaming", " ".join(filter(None, parts))
        if bed.montage and bed.night:
            return "lost", f"No samples for {silence:.0f} s. {own.detail}"
        return "lost" if bed.night else "waiting", own.detail
