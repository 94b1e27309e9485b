"""The device's end of a TCP connection, for one that listens and for one that calls."""

import contextlib
import select
import socket
import time
from abc import ABC, abstractmethod

from streamstage.base.errors import InputError
from streamstage.sources.hosts import HostPort
from streamstage.sources.serial.tcp import connect_to

_CALL_PAUSE = 0.2


class _TcpPort(ABC):
    """A `Port` that serves one connection after another."""

    _host: socket.socket | None = None

    @abstractmethod
    def _next_host(self) -> socket.socket | None:
        """A new connection, which takes the place of the present one."""

    @property
    def listened_to(self) -> bool:
        return self._host is not None

    def read(self, timeout: float) -> bytes:
        if host := self._next_host():
            self._hang_up()
            host.settimeout(None)
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._host = host
        if self._host is None:
            time.sleep(timeout)
        elif select.select([self._host], [], [], timeout)[0]:
            with contextlib.suppress(OSError):
                if data := self._host.recv(1024):
                    return data
            self._hang_up()
        return b""

    def write(self, data: bytes) -> None:
        try:
            if data and self._host:
                self._host.sendall(data)
        except OSError:
            self._hang_up()

    def drain(self) -> None:
        """Closing with a command unread would reset the connection, and discard what is left."""
        with contextlib.suppress(OSError):
            if self._host:
                self._host.shutdown(socket.SHUT_WR)
                while self._host.recv(1024):
                    pass

    def close(self) -> None:
        """End the connection."""
        self._hang_up()

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None


class ListeningPort(_TcpPort):
    """For `tcp:` to call."""

    def __init__(self, place: HostPort) -> None:
        try:
            self._server = socket.create_server(place, family=place.family)
        except OSError as error:
            raise InputError(
                f"Cannot serve on {place}: {error.strerror}. Give --to another port."
            ) from error
        self._server.setblocking(False)

    def close(self) -> None:
        super().close()
        self._server.close()

    def _next_host(self) -> socket.socket | None:
        with contextlib.suppress(OSError):
            return self._server.accept()[0]
        return None


class CallingPort(_TcpPort):
    """Calls `tcp-listen:` until it answers."""

    def __init__(self, place: HostPort) -> None:
        self._place = place
        self._call_at = 0.0

    def _next_host(self) -> socket.socket | None:
        if self._host or time.monotonic() < self._call_at:
            return None
        self._call_at = time.monotonic() + _CALL_PAUSE
        try:
            return connect_to(self._place)
        except socket.gaierror as error:
            raise InputError(f"Cannot call {self._place}: {error.strerror}. Check --to.") from error
        except OSError:
            return None
