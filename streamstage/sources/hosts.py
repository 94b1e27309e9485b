"""The `[HOST:]PORT` in the address of a source on the network."""

import ipaddress
import re
import socket
from typing import NamedTuple

from streamstage.base.errors import InputError

_LOOPBACK = "127.0.0.1"
_FORM = re.compile(r"(?:(?:([A-Za-z0-9_.-]+)|\[([0-9A-Fa-f:.]+)\]):)?([0-9]{1,5})")


class HostPort(NamedTuple):
    """Where to listen or to connect."""

    host: str
    port: int

    @classmethod
    def parse(cls, kind: str, text: str, usual_port: int | None = None) -> "HostPort":
        """Read what follows `kind:`. What is left out is loopback, and the usual port if any."""
        form = _FORM.fullmatch(text.strip().removeprefix("//") or str(usual_port))
        host = (form and (form[1] or form[2])) or _LOOPBACK
        if not form or not 0 < int(form[3]) < 2**16 or not _is_a_name(host):
            raise InputError(
                f'"{kind}:{text}" is not an address. Write {kind}:PORT or {kind}:HOST:PORT with a '
                f"port from 1 to 65535, such as {kind}:{usual_port or 7000}."
            )
        return cls(_LOOPBACK if host.lower() == "localhost" else host, int(form[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        """Of a socket for it."""
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_loopback(self) -> bool:
        """Whether only this computer can reach it."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def _is_a_name(host: str) -> bool:
    return all(0 < len(part) < 64 for part in host.removesuffix(".").split("."))
