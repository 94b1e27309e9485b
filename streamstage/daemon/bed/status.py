"""Judging a bed's health, from its source and its night."""

import itertools
import logging
import time

from streamstage.daemon.alarm import SmartAlarm
from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.bed.live_night import LiveNight
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.config import AlertConfig
from streamstage.messages import Alert, Recording, State, StatusMessage, format_time
from streamstage.pipeline.electrode_status import Condition

log = logging.getLogger(__name__)

LOST_SILENCE = 3.0


class Status:
    """Only reads the intake and the keeper. A status can be had on any thread, without a wait."""

    def __init__(self, bed: str, intake: Connection, keeper: Nights, alert: AlertConfig) -> None:
        self.query_port: int | None = None
        self.alert, self.paused = alert, False
        self.alarm: SmartAlarm | None = None
        self._bed, self._intake, self._keeper = bed, intake, keeper
        self._idle_seq = itertools.count()
        self._seq = 0
        self._condition: Condition | None = None
        self._troubles: dict[str, str] = {}
        self._reported: State = "waiting"
        self._expected = time.monotonic()

    def expect(self, *, paused: bool) -> None:
        """Pause, or begin to wait for a sleeper."""
        self.paused, self._expected = paused, time.monotonic()

    def examine(self) -> None:
        """Look at the electrodes. For the thread that has the keeper."""
        before, self._condition = self._condition, self._keeper.condition()
        self._troubles = self._keeper.troubles()
        if before and self._condition and before.lead != self._condition.lead:
            log.warning(
                "%s: staging %s in place of %s", self._bed, self._condition.lead, before.lead
            )

    def next_status(self, *, stopped: bool = False) -> StatusMessage:
        """The status to publish now."""
        night = self._keeper.current
        if night:
            night.next_seq("status")
        else:
            self._seq = next(self._idle_seq)
        status = self._status(night, stopped)
        if status.state != self._reported and not stopped:
            level = logging.WARNING if status.state == "lost" else logging.INFO
            log.log(level, "%s: %s. %s", self._bed, status.state, status.detail)
            self._reported = status.state
        return status

    def status(self) -> StatusMessage:
        """The status as of now, under the number of the last one published."""
        return self._status(self._keeper.current, False)

    def _status(self, night: LiveNight | None, stopped: bool) -> StatusMessage:
        """Of one night throughout, though the keeper's thread may begin another meanwhile."""
        source, error = self._intake.source, self._keeper.error
        state, detail = self._state(night, stopped)
        recording: Recording = "failed" if error else "ok" if night and not night.over else "idle"
        condition = self._condition if state == "streaming" else None
        quality = condition.quality if condition else None
        raised: dict[Alert, bool] = {
            "signal_lost": (state == "lost" or self._is_overdue()) and source.live and not stopped,
            "contact_lost": quality not in (None, "good", "noisy"),
            "battery_low": source.battery is not None and source.battery < self.alert.battery_below,
            "disk_failed": error is not None,
        }
        latency, alarm = self._keeper.latency, self.alarm
        montage = self._intake.montage or (night.montage if night else None)
        return StatusMessage(
            bed=self._bed,
            night=night.info.id if night else None,
            seq=max(0, night.counters["status"] - 1) if night else self._seq,
            time=format_time(time.time()),
            state=state,
            detail=detail,
            source=self._intake.address,
            channel=condition.lead if condition else montage.signal.label if montage else None,
            rate=float(self._keeper.rate or montage.rate) if montage else None,
            unit=montage.signal.unit if montage else None,
            simulated=night.info.simulated if night else source.simulated,
            recording=recording,
            recording_error=error,
            alerts=tuple(alert for alert, holds in raised.items() if holds and not self.paused),
            troubles={} if self.paused else self._troubles | self._keeper.kit.stimulator.troubles,
            quality=quality,
            electrodes=condition.electrodes if condition else {},
            epochs=night.recorder.epochs if night else 0,
            samples=night.received_samples if night else 0,
            lost_samples=night.lost_samples if night else 0,
            bad_packets=source.bad_packets,
            reconnects=max(0, self._intake.connections - 1),
            latency_ms=None if latency is None else round(1000 * max(latency, 0.0), 2),
            battery=source.battery,
            paused=self.paused,
            sleeper=self._keeper.sleeper,
            wake=alarm.status if alarm else None,
            stopped=stopped,
            query_port=self.query_port,
        )

    def _is_overdue(self) -> bool:
        """Whether a sleeper is expected, and nothing has come for long enough to put on a band."""
        waited = time.monotonic() - self._expected
        return self._intake.heard < self._expected and waited >= 2 * self.alert.after

    def _state(self, night: LiveNight | None, stopped: bool) -> tuple[State, str]:
        intake = self._intake
        if stopped:
            return "lost", intake.problem or "The daemon was stopped."
        if self.paused:
            return "waiting", "The bed is paused."
        if intake.montage and time.monotonic() - intake.heard < LOST_SILENCE:
            return "streaming", f"{self._keeper.warning} {intake.detail}".lstrip()
        if intake.montage and night:
            silence = time.time() - self._keeper.heard
            return "lost", f"No samples for {silence:.0f} s. {intake.detail}"
        return "lost" if night else "waiting", intake.detail
