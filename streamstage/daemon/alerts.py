"""Running the user's own command when something has gone wrong for long enough to wake them."""

import logging
import time

from streamstage.daemon.config import AlertConfig
from streamstage.daemon.resources import Missing
from streamstage.messages import Message, StatusMessage
from streamstage.outputs.base import Output
from streamstage.outputs.commands import Launcher

log = logging.getLogger(__name__)

CLEAR_SECONDS = 5.0
"""A fault must be gone this long to count as over, so a flickering electrode still alerts."""


class Alerter(Output):
    """Follows status messages."""

    def __init__(self, config: AlertConfig, *, refuse: bool = True) -> None:
        self.config = config
        self._command: Launcher | None = None
        self._missing = Missing(refuse=refuse)
        with self._missing.raising("alert_failed"):
            if config.command:
                self._command = Launcher(config.command, "The alert command")
        self._due: dict[tuple[str, str], float] = {}
        self._seen: dict[tuple[str, str], float] = {}

    @property
    def troubles(self) -> dict[str, str]:
        """That the command failed when it last ran. It cannot tell anybody that itself."""
        failure = self._command.failure if self._command else None
        return {"alert_failed": failure} if failure else self._missing.troubles

    def send(self, message: Message) -> None:
        if isinstance(message, StatusMessage) and not message.stopped:
            self.follow(message, time.monotonic())

    def close(self) -> None:
        """A command that still rings is left to finish."""

    def follow(self, status: StatusMessage, now: float) -> None:
        """Take a bed's status at `now`, in seconds on a monotonic clock."""
        if self._command:
            self._command.reap()
        for alert in self.config.on:
            key = status.bed, alert
            if alert not in status.alerts and alert not in status.troubles:
                if key in self._due and now - self._seen[key] >= CLEAR_SECONDS:
                    del self._due[key]
                continue
            self._seen[key] = now
            due = self._due.setdefault(key, now + self.config.after)
            if now >= due and not (self._command and self._command.full):
                self._due[key] = now + (self.config.repeat or float("inf"))
                self._raise(status, alert)

    def _raise(self, status: StatusMessage, alert: str) -> None:
        details = status.troubles | {
            "signal_lost": status.detail,
            "contact_lost": f"The signal's quality is {status.quality}.",
            "battery_low": f"The battery is at {status.battery or 0:.0%}.",
            "disk_failed": status.recording_error or "",
        }
        log.warning("%s: alert %s. %s", status.bed, alert, details[alert])
        if self._command:
            self._command.start(alert=alert, bed=status.bed, detail=details[alert])
