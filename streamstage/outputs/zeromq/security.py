"""Who may connect to the daemon's ZeroMQ sockets, and the binding of a socket to those terms."""

import errno
import logging
import os
import socket
from dataclasses import dataclass
from pathlib import Path

import zmq

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.outputs.zeromq.admission import admit_only
from streamstage.outputs.zeromq.endpoints import Endpoint, parse_endpoint
from streamstage.outputs.zeromq.keys import read_key_pair, read_public_keys

log = logging.getLogger(__name__)

_LINGER_MS = 500


@dataclass(frozen=True)
class Security:
    """Loopback needs nothing. Any other address needs `key` and `clients`, or `insecure`."""

    key: Path | None = None
    """The daemon's `.key_secret` file."""
    clients: Path | None = None
    """A folder of the allowed clients' `.key` files, or one such file."""
    insecure: bool = False

    def check(self, endpoint: Endpoint) -> None:
        """Refuse to serve `endpoint` on these terms if that would expose it by accident."""
        if (self.key is None) != (self.clients is None):
            raise InputError(
                f"Encryption needs both {setting('key', 'clients')}: the daemon's .key_secret "
                "file, and a folder of the allowed clients' .key files. `streamstage keygen` "
                "makes them."
            )
        if self.key is None and not endpoint.is_local and not self.insecure:
            raise InputError(
                f"{endpoint} would show the stages to anyone on the network. Make keys with "
                f"`streamstage keygen` and give {setting('key', 'clients')}, or accept the risk "
                f"with {setting('insecure')}."
            )


class BoundSocket:
    """A listening socket with a context of its own. `key` is the setting that gave its address."""

    def __init__(
        self, kind: int, endpoint: str, security: Security, *, key: str, options: dict[int, int]
    ) -> None:
        self.endpoint = parse_endpoint(endpoint)
        security.check(self.endpoint)
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        try:
            ipv6 = self.endpoint.place.startswith("[")
            common: dict[int, int] = {zmq.LINGER: _LINGER_MS, zmq.IPV6: ipv6, zmq.TCP_KEEPALIVE: 1}
            for option, value in (common | options).items():
                self.socket.setsockopt(option, value)
            if security.key and security.clients:
                self._encrypt(Path(security.key), Path(security.clients))
            elif not self.endpoint.is_local:
                log.warning("%s is open to the network, without encryption.", self.endpoint)
            self._bind(key)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Give unsent messages half a second, then free the address."""
        self.socket.close()
        self._context.term()

    def _encrypt(self, key: Path, clients: Path) -> None:
        self.socket.curve_publickey, self.socket.curve_secretkey = read_key_pair(key)
        self.socket.curve_server = True
        # Without this, CURVE lets in anyone who knows the daemon's public key.
        admit_only(self._context, read_public_keys(clients))

    def _bind(self, key: str) -> None:
        try:
            if self.endpoint.port is None and _path_is_taken(Path(self.endpoint.place)):
                raise zmq.ZMQError(errno.EADDRINUSE)
            self.socket.bind(str(self.endpoint))
        except zmq.ZMQError as error:
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                raise InputError(
                    f"{self.endpoint} is already in use, perhaps by another streamstage. Stop "
                    f"that program, or choose another address with {setting(key)}."
                ) from None
            raise InputError(
                f"Cannot listen on {self.endpoint}: {zmq.strerror(error.errno or 0)}. Set "
                f"{setting(key)} to an IP address of this machine and a port above 1023."
            ) from None


def _path_is_taken(path: Path) -> bool:
    """ZeroMQ deletes whatever is at the path that it binds, even a file or a live socket."""
    if not os.path.exists(path):
        return False
    if not path.is_socket():
        return True
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
