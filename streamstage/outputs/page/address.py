"""Where the page listens, and by which names a browser may know it."""

import errno
import ipaddress
import os
import re
import socket
from dataclasses import dataclass

from streamstage.base.errors import InputError
from streamstage.base.naming import setting

DEFAULT_ADDRESS = "127.0.0.1:8570"

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?")


class PortInUse(InputError):
    """Another program listens at the address."""


def split_authority(text: str) -> tuple[str, int | None] | None:
    """The host and port of `HOST`, `HOST:PORT` or `[IPV6]:PORT`; None for anything else."""
    match = _AUTHORITY.fullmatch(text.lower())
    return match and (match[1] or match[2], int(match[3]) if match[3] else None)


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    ip = _ip(host)
    return ip.is_loopback if ip else host == "localhost"


@dataclass(frozen=True)
class Address:
    """A host and port to listen on. Port 0 asks the system for a free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read `HOST:PORT`."""
        host, port = split_authority(text.strip()) or ("", None)
        if port is None or port > 65535:
            raise InputError(
                f'The page cannot listen on "{text}". Give {setting("web")} as HOST:PORT, such as '
                "127.0.0.1:8570."
            )
        return cls(host, port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        """Whether only this computer can reach it."""
        return _is_loopback(self.host)

    @property
    def url(self) -> str:
        """Where a browser on this computer finds the page."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{Address(host, self.port)}/"

    def answers_to(self, host: str) -> bool:
        """Whether `host` names this server, and is not another site's name pointed at it."""
        if _is_loopback(host):
            return True
        machine = socket.gethostname().lower()
        names = (self.host, machine, machine.partition(".")[0] + ".local")
        return not self.loopback and (host in names or _ip(host) is not None)

    def listen(self) -> socket.socket:
        """Bind the listening socket."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                cause = "the port is in use, perhaps by another streamstage"
            elif error.errno == errno.EACCES:
                cause = os.strerror(error.errno).lower()
            else:
                cause = "that is not an address of this computer"
            raise (PortInUse if error.errno == errno.EADDRINUSE else InputError)(
                f"The page cannot listen on {self}: {cause}. Choose another HOST:PORT with "
                f'{setting("web")}. "streamstage run --no-web" serves no page.'
            ) from error
