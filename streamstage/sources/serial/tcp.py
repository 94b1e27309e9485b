"""A serial protocol from a device that listens on the network."""

import socket
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait

from streamstage.sources.base import SILENCE_LIMIT, Claim, SourceLost, run_command
from streamstage.sources.hosts import HostPort
from streamstage.sources.serial.line import Line
from streamstage.sources.serial.options import StreamOptions
from streamstage.sources.serial.search import NotReady
from streamstage.sources.serial.sockets import Candidate, SocketLine, cause
from streamstage.sources.serial.source import StreamSource

_CALL_SECONDS = 4.0
_TRY_SECONDS = 1.0
_SWITCH_SECONDS = 2.0
"""After a stall a device may go on for a moment, and only then turn to the new call."""


class TcpSource(StreamSource):
    """Calls the device, and calls again beside a connection that has fallen silent."""

    usage = "tcp:HOST:PORT"
    about = "A serial device that listens on the network."
    heading = "Serial protocols over Wi-Fi"

    def __init__(self, address: str, options: StreamOptions) -> None:
        super().__init__(options)
        self._place = HostPort.parse("tcp", address)
        self._call: Future[Candidate] | None = None
        self._call_at = self._silent_at = 0.0
        self.claim = Claim("a device over TCP", str(self._place), "Give each its own address.")
        self.detail = f"Calling {self._place}."

    @classmethod
    def survey(cls) -> Iterator[str]:
        yield "The network is not searched. For a device that listens, give its address and port:"
        yield f"    {run_command('tcp:HOST:PORT')}"
        yield "For a device that calls this computer, give the port that it calls:"
        yield f"    {run_command('tcp-listen:0.0.0.0:PORT')}"
        yield "Neither has authentication: do this only on a network that you trust."

    def close(self) -> None:
        super().close()
        self._hang_up()

    def _open(self) -> Line | None:
        call = self._call = self._call or _call(self._place)
        if not wait([call], _TRY_SECONDS).done:
            return None
        self._call = None
        try:
            candidate = call.result()
        except OSError as error:
            raise NotReady(
                f"Waiting for {self._place} ({cause(error)}). Is the device switched on, on this "
                "network, and listening on that port?"
            ) from error
        self.detail = f"{self._place} answers. Waiting for its samples."
        return SocketLine(str(self._place), candidate, self._review)

    def _review(self, silence: float) -> None:
        now = time.monotonic()
        if silence < SILENCE_LIMIT or not self._reader:
            if now - self._silent_at > _SWITCH_SECONDS:
                self._hang_up()
            return
        self._silent_at = now
        if not self._call and now >= self._call_at:
            self._call, self._call_at = _call(self._place), now + _TRY_SECONDS
        if not (call := self._call) or not call.done():
            return
        if not call.exception() and call.result().speaks():
            raise SourceLost(f"{self._place} fell silent, but accepts a new connection")
        if call.exception() or call.result().ended:
            self._hang_up()

    def _hang_up(self) -> None:
        call, self._call = self._call, None
        if call:
            call.add_done_callback(_close)


def _close(call: Future[Candidate]) -> None:
    if not call.exception():
        call.result().socket.close()


def _call(place: HostPort) -> Future[Candidate]:
    """On a thread, since looking a name up may take long and has no time limit."""
    call: Future[Candidate] = Future()

    def connect() -> None:
        try:
            call.set_result(Candidate(connect_to(place), place.host))
        except OSError as error:
            call.set_exception(error)

    threading.Thread(target=connect, name="tcp call", daemon=True).start()
    return call


def connect_to(place: HostPort) -> socket.socket:
    """Raises `OSError` if nobody answers within a few seconds."""
    connection = socket.create_connection(place, _CALL_SECONDS)
    # Calling a free port of this computer often enough ends in a call to oneself.
    if connection.getsockname()[1] == place.port and place.is_loopback:
        connection.close()
        raise ConnectionRefusedError("Connection refused")
    return connection
