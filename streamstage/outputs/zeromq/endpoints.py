"""ZeroMQ addresses: their defaults, their spelling, and whether they leave this machine."""

import ipaddress
import re
from dataclasses import dataclass

import zmq

from streamstage.base.errors import InputError

DEFAULT_PUBLISH = "tcp://127.0.0.1:5570"

_TCP = re.compile(r"(?:tcp://)?(\*|[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})", re.ASCII)
_LAST_PORT = 65535


@dataclass(frozen=True)
class Endpoint:
    """A TCP host and port or, without a port, the path of a Unix socket."""

    place: str
    port: int | None = None

    def __str__(self) -> str:
        return f"ipc://{self.place}" if self.port is None else f"tcp://{self.place}:{self.port}"

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return self.port is None or ipaddress.ip_address(self.place.strip("[]")).is_loopback
        except ValueError:
            return False


def parse_endpoint(text: str) -> Endpoint:
    """Read `tcp://HOST:PORT`, `HOST:PORT` or `ipc://PATH`."""
    text = text.strip()
    if path := re.fullmatch(r"ipc://([^\0]+)", text):
        if not zmq.has("ipc"):
            raise InputError(
                f'"{text}" is a Unix socket, which ZeroMQ lacks on this system. '
                f"Write tcp://HOST:PORT, such as {DEFAULT_PUBLISH}."
            )
        return Endpoint(path[1])
    match = _TCP.fullmatch(text)
    if not match or not 0 < int(match[2]) <= _LAST_PORT:
        raise InputError(
            f'"{text}" is not a ZeroMQ endpoint. Write tcp://HOST:PORT with a port from 1 to '
            f"{_LAST_PORT}, such as {DEFAULT_PUBLISH}, or ipc://PATH."
        )
    return Endpoint("127.0.0.1" if match[1].lower() == "localhost" else match[1], int(match[2]))


def query_endpoint(publish: str) -> str:
    """Where queries go by default: the port after the publishing one, or its path plus `-query`."""
    endpoint = parse_endpoint(publish)
    if endpoint.port is None:
        return str(Endpoint(f"{endpoint.place}-query"))
    if endpoint.port == _LAST_PORT:
        raise InputError(
            f"No port follows {publish}, and queries are answered on the next port. Publish on a "
            "lower one."
        )
    return str(Endpoint(endpoint.place, endpoint.port + 1))
