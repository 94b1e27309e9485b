"""What the daemon asks of an output."""

import logging
from abc import ABC, abstractmethod

from streamstage.messages import Message

log = logging.getLogger(__name__)


class Output(ABC):
    """Open from its construction, which refuses with `InputError` what cannot work."""

    def send(self, message: Message) -> None:  # noqa: B027
        """Take any message of any bed, on any thread, without waiting for anybody.

        An output that answers questions reads the beds' views instead, and lets messages pass.
        """

    @abstractmethod
    def close(self) -> None:
        """Free what it holds. Messages may still come, and are dropped."""


class Outputs(Output):
    """Several as one. A fault in one of them keeps no message from the others."""

    def __init__(self) -> None:
        self._outputs: list[Output] = []
        self._failed: set[Output] = set()

    def add(self, output: Output) -> None:
        """Send to this one too from now on, and close it in the end."""
        self._outputs = [*self._outputs, output]

    def remove(self, output: Output) -> None:
        """Close this one now."""
        self._outputs = [other for other in self._outputs if other is not output]
        output.close()

    def replace(self, old: Output, new: Output) -> None:
        """Close the old one. Each message goes to just one of the two."""
        self._outputs = [new if one is old else one for one in self._outputs]
        old.close()

    def send(self, message: Message) -> None:
        for output in self._outputs:
            try:
                output.send(message)
            except Exception:
                if output not in self._failed:
                    log.exception("%s could not take a message", type(output).__name__)
                self._failed.add(output)

    def close(self) -> None:
        outputs, self._outputs = self._outputs, []
        for output in reversed(outputs):
            try:
                output.close()
            except Exception:
                log.exception("%s did not close", type(output).__name__)
