"""The many spellings of voltage units."""

import functools
import re

from streamstage.base.errors import InputError

MICROVOLTS = "uV"
UNKNOWN = "counts"
"""What a user says for numbers that have no known scale."""

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
# mne-lsl gives the unit as a power of ten.
_POWERS_OF_TEN = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
# Whatever encoding mangled it, the only voltage prefix outside ASCII is the micro sign.
_MICRO_SIGN = re.compile(r"^[^\x00-\x7f]+")
_VOLTAGE = re.compile(r"([a-z]*?)[ _-]?(?:v|volts?)")


@functools.lru_cache(maxsize=256)
def microvolts_per(unit: str) -> float | None:
    """Microvolts in one `unit`, or None if it is no voltage that we know."""
    text = _MICRO_SIGN.sub("u", unit.strip().strip("[]()")).lower()
    if match := _VOLTAGE.fullmatch(text):
        return _PREFIXES.get(match[1])
    return _POWERS_OF_TEN.get(text)


def check_unit(unit: str | None) -> None:
    """Refuse a unit given by the user that is neither a voltage nor `counts`."""
    if unit and unit.strip().lower() != UNKNOWN and microvolts_per(unit) is None:
        raise InputError(
            f'The unit "{unit}" is not known. Use V, mV, uV, nV, or {UNKNOWN} for unscaled numbers.'
        )
