"""A listening port, and the connections that wait at it."""

import contextlib
import errno
import socket
import time
from collections.abc import Callable

from streamstage.base.errors import InputError
from streamstage.sources.hosts import HostPort
from streamstage.sources.serial.sockets import Candidate, cause

MOST_WAITING = 8


class Callers:
    """Holds `MOST_WAITING` connections, and none of their bytes."""

    def __init__(self, place: HostPort) -> None:
        self.waiting: list[Candidate] = []
        """The oldest first."""
        try:
            self._server = socket.create_server(place, family=place.family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"The port {place.port} is in use, perhaps by another streamstage. Stop that "
                    "program, or give another port here and in the device."
                ) from None
            raise InputError(
                f"Cannot listen on {place}: {cause(error).partition(' (while')[0]}. Give this "
                f"computer's own address, not the device's, or tcp-listen:0.0.0.0:{place.port} "
                "for all that it has, with a port above 1023."
            ) from None
        self._server.setblocking(False)

    def answer(self, admits: Callable[[str], bool], timeout: float = 0) -> None:
        """Accept the calls that have come, and hang up on the hosts that are not admitted."""
        for _ in range(2 * MOST_WAITING):
            try:
                if self._server.gettimeout() != timeout:
                    self._server.settimeout(timeout)
                connection, (host, *_) = self._server.accept()
            except (BlockingIOError, TimeoutError):
                return
            except OSError:  # the caller has gone already, or this process has no file to spare
                time.sleep(timeout)
                return
            timeout = 0
            if not admits(host):
                connection.close()
                continue
            if len(self.waiting) == MOST_WAITING:
                mute = (one for one in self.waiting if not one.speaks())
                self.refuse(next(mute, self.waiting[-1]))
            self.waiting.append(Candidate(connection, host))

    def speaker(self) -> Candidate | None:
        """The oldest that sends a known protocol."""
        found = next((one for one in self.waiting if one.speaks()), None)
        for ended in [one for one in self.waiting if one.ended]:
            self.refuse(ended)
        return found

    def take(self) -> Candidate | None:
        """The one to try next. A silent one may be a board that waits to be asked."""
        if chosen := self.speaker() or next(iter(self.waiting), None):
            self.waiting.remove(chosen)
        return chosen

    def refuse(self, candidate: Candidate) -> None:
        """Hang up on one that waits."""
        self.waiting.remove(candidate)
        with contextlib.suppress(OSError):
            candidate.socket.close()

    def close(self) -> None:
        """Free the port."""
        while self.waiting:
            self.refuse(self.waiting[0])
        self._server.close()
