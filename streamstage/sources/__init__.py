"""Where samples come from. A kind of source is one module, and one line in `SOURCES`."""

import functools
import pkgutil
from typing import Any

from msgspec.structs import FieldInfo

from streamstage.base.settings import annotations_of, fields_of
from streamstage.sources.base import Source

SOURCES = {
    "lsl": "streamstage.sources.lsl.source:LslSource",
    "serial": "streamstage.sources.serial.cable:SerialSource",
    "tcp": "streamstage.sources.serial.tcp:TcpSource",
    "tcp-listen": "streamstage.sources.serial.tcp_listen:TcpListenSource",
    "ble": "streamstage.sources.serial.ble:BleSource",
    "muse": "streamstage.sources.muse.source:MuseSource",
    "osc": "streamstage.sources.osc.source:OscSource",
    "zmax": "streamstage.sources.zmax:ZmaxSource",
    "brainflow": "streamstage.sources.brainflow_board:BrainFlowSource",
}
"""By the word before an address's colon. A module loads its libraries only once it is used."""

_FILE = "streamstage.sources.file:FileSource"


def live_kinds() -> list[type[Source]]:
    """The classes of `SOURCES`."""
    return [pkgutil.resolve_name(name) for name in SOURCES.values()]


def is_live(address: str) -> bool:
    """Whether an address names a device or a stream rather than a file."""
    kind, colon, _ = address.partition(":")
    return bool(colon) and kind in SOURCES


@functools.cache
def option_fields() -> dict[str, FieldInfo]:
    """Every option that a user can give to any source."""
    kinds = [*live_kinds(), pkgutil.resolve_name(_FILE)]
    fields = (item for kind in kinds for item in fields_of(kind.Options).items())
    return {key: field for key, field in fields if annotations_of(field)}


def make_source(address: str, **options: Any) -> Source:
    """Make the source for `KIND:NAME` or a file's path, with those options that concern it."""
    word, _, name = address.partition(":")
    kind = pkgutil.resolve_name(SOURCES[word] if is_live(address) else _FILE)
    own = {
        key: value
        for key, value in options.items()
        if key in kind.Options.__struct_fields__ and value is not None
    }
    return kind(name if is_live(address) else address, kind.Options(**own))
