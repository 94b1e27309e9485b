"""What a user can say of a serial device."""

from typing import Annotated

from firmware_bridge import PROTOCOLS
from streamstage.base.settings import Flag, number, one_of
from streamstage.sources.base import SourceOptions

_PROTOCOL = Flag("NAME", "What a serial:, tcp: or ble: device speaks. Default: find out.")
_BAUD = Flag("N", "The speed of a serial port. Default: try the usual ones.")
_GAIN = Flag("N", "A Cyton's gain: 1, 2, 4, 6, 8, 12 or 24 (default).")


class StreamOptions(SourceOptions, frozen=True, kw_only=True):
    """Those of a serial protocol on any line."""

    protocol: Annotated[str, one_of(PROTOCOLS), _PROTOCOL] | None = None
    gain: Annotated[int, number(1, 24, "a whole number"), _GAIN] | None = None


class SerialOptions(StreamOptions, frozen=True, kw_only=True):
    """Those of a serial port."""

    baud: Annotated[int, number(300, 12_000_000, "a whole number"), _BAUD] | None = None
