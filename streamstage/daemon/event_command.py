"""Running the user's own command for each event: falling asleep, waking up and the alarm."""

import logging

from streamstage.daemon.config import EventsConfig
from streamstage.daemon.resources import Missing
from streamstage.messages import EventMessage, Message, StatusMessage
from streamstage.outputs.base import Output
from streamstage.outputs.commands import Launcher

log = logging.getLogger(__name__)


class EventCommand(Output):
    """Events and statuses all come from the status thread."""

    def __init__(self, config: EventsConfig, *, refuse: bool = True) -> None:
        self.config = config
        self._command: Launcher | None = None
        self._missing = Missing(refuse=refuse)
        with self._missing.raising("event_failed"):
            if config.command:
                self._command = Launcher(config.command, "The command for events")

    @property
    def warnings(self) -> dict[str, str]:
        """That the command failed when it last ran. Nobody is woken for that."""
        failure = self._command.failure if self._command else None
        return {"event_failed": failure} if failure else self._missing.troubles

    def send(self, message: Message) -> None:
        if isinstance(message, EventMessage):
            log.info("%s: event %s", message.bed, message.name)
            if self._command and message.name in self.config.on:
                self._command.start(event=message.name, bed=message.bed, time=message.time)
        elif self._command and isinstance(message, StatusMessage) and not message.stopped:
            self._command.reap()

    def close(self) -> None:
        """A command that still runs is left to finish."""
