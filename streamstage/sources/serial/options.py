"""What a user can say of a serial device."""

from typing import Annotated

from firmware_bridge import PROTOCOLS
from streamstage.base.settings import Flag, number, one_of
from streamstage.sources.base import SourceOptions

_PROTOCOL = Flag(
    "NAME",
    "The protocol of a device on serial:, tcp:, tcp-listen: or ble:. Default: it is recognised "
    "from what the device sends.",
)
_BAUD = Flag("N", "The speed of a serial port. Default: the usual speeds are tried.")
_GAIN = Flag("N", "The gain to set on an OpenBCI Cyton: 1, 2, 4, 6, 8, 12 or 24. Default: 24.")


class StreamOptions(SourceOptions, frozen=True, kw_only=True):
    """Those of a serial protocol on any line."""

    protocol: Annotated[str, one_of(PROTOCOLS), _PROTOCOL] | None = None
    gain: Annotated[int, number(1, 24, "a whole number"), _GAIN] | None = None


class SerialOptions(StreamOptions, frozen=True, kw_only=True):
    """Those of a serial port."""

    baud: Annotated[int, number(300, 12_000_000, "a whole number"), _BAUD] | None = None
