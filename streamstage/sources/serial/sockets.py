"""What `tcp:` and `tcp-listen:` share: a connection, and one that waits to take its place.

A device that reboots or leaves the network closes nothing. Its old connection only falls silent,
as it does in a stall. So a silent connection is kept until a new one speaks, or for
`LONGEST_STALL`.
"""

import contextlib
import socket
import time
from collections.abc import Callable

from firmware_bridge.recognition import WINDOW, recognise
from streamstage.sources.base import SourceLost
from streamstage.sources.serial.line import LARGEST_READ, TICK, Line


class Candidate:
    """A connection that is not read yet. Its bytes wait in the system's bounded buffer."""

    def __init__(self, connection: socket.socket, host: str) -> None:
        self.socket, self.host = connection, host
        self.since = time.monotonic()
        self.ended = False
        """Whether `speaks` found it closed, with nothing sent."""
        self._seen, self._speaks = 0, False
        connection.setblocking(False)

    def speaks(self) -> bool:
        """Whether it has begun to send a known protocol."""
        if self._speaks:
            return True
        try:
            data = self.socket.recv(WINDOW, socket.MSG_PEEK)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        self.ended = not data
        if len(data) > self._seen:
            self._seen, self._speaks = len(data), recognise(data) is not None
        return self._speaks


class SocketLine(Line):
    """`review` does the work of `Line.review`."""

    def __init__(self, name: str, candidate: Candidate, review: Callable[[float], None]) -> None:
        super().__init__(name)
        self.host, self.opened = candidate.host, candidate.since
        self.behind = False
        """Whether the last read left more waiting."""
        self._socket, self._review = candidate.socket, review
        self._socket.settimeout(TICK)
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(LARGEST_READ)
        except OSError as error:
            if isinstance(error, TimeoutError) and error.errno is None:
                return b""
            raise SourceLost(f"the connection with {self.name} broke ({cause(error)})") from error
        if not data:
            raise SourceLost(f"{self.name} closed the connection")
        self.behind = len(data) == LARGEST_READ
        return data

    def write(self, data: bytes) -> None:
        # What a device sent before it went is still to be read, and `read` then tells the rest.
        with contextlib.suppress(OSError):
            self._socket.sendall(data)

    def review(self, silence: float) -> None:
        self._review(silence)

    def close(self) -> None:
        self._socket.close()


def cause(error: OSError) -> str:
    """The system's words for it."""
    return error.strerror or str(error)
