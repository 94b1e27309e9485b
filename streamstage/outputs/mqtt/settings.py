"""The `[mqtt]` table. No error here repeats a value that could be a password."""

import codecs
import re
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from streamstage.base.errors import InputError
from streamstage.base.limits import read_whole
from streamstage.base.settings import FilePath, text

_BROKER = re.compile(
    r"(?:(mqtts?)://)?(?:((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[([0-9a-f:.]+)\])(?::(\d{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST = 4096
_LEVEL = r"[^/+#$\x00-\x1f\x7f-\x9f]+"
_TOPIC = rf"^{_LEVEL}(/{_LEVEL})*\Z"


class MqttSettings(msgspec.Struct, frozen=True, kw_only=True):
    """See docs/home-assistant.md."""

    broker: Annotated[str, text('an address such as "127.0.0.1:1883"')]
    username: Annotated[str, text("a name in quotes")] | None = None
    password_file: FilePath | None = None
    tls: Annotated[bool | str, Meta(description="true, false or a certificate's file")] = False
    prefix: Annotated[
        str, Meta(pattern=_TOPIC, max_length=200, description='a topic such as "streamstage"')
    ] = "streamstage"
    discovery: Annotated[
        bool | Annotated[str, Meta(pattern=_TOPIC, max_length=200)],
        Meta(description='true, false or a topic such as "homeassistant"'),
    ] = True

    def check(self) -> None:
        """Refuse what is wrong in the table itself."""
        address_of(self)
        if self.password_file and not self.username:
            raise InputError("password_file in [mqtt] needs a username too. Add one.")

    @property
    def discovery_prefix(self) -> str | None:
        """None without discovery."""
        return "homeassistant" if self.discovery is True else self.discovery or None


class BrokerAddress(NamedTuple):
    """Where the broker listens."""

    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def address_of(settings: MqttSettings) -> BrokerAddress:
    """Without a port, the usual one."""
    form = _BROKER.fullmatch(settings.broker.strip())
    if not form or not 0 < int(form[4] or 1) < 2**16:
        raise InputError(
            'broker in [mqtt] is not an address. Write HOST or HOST:PORT, such as "127.0.0.1:1883".'
            " A name goes in username, and a password in the file that password_file names."
        )
    tls = bool(settings.tls) or (form[1] or "").lower() == "mqtts"
    return BrokerAddress(form[2] or form[3], int(form[4] or (8883 if tls else 1883)), tls)


def read_password(settings: MqttSettings) -> str | None:
    """The one line of its file."""
    if not settings.password_file:
        return None
    try:
        content = read_whole(Path(settings.password_file), _LONGEST, "")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = [*filter(str.strip, content.decode("utf-16" if wide else "utf-8-sig").splitlines())]
    except (OSError, ValueError) as error:
        cause = (isinstance(error, OSError) and error.strerror) or "it is no short text in UTF-8"
        raise InputError(
            f"password_file in [mqtt] cannot be read: {cause}. Give the path of a file that holds "
            "the password."
        ) from None
    if len(lines) != 1:
        raise InputError("password_file in [mqtt] must hold the password alone, on one line.")
    return lines[0]
