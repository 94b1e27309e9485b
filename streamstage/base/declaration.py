"""What a user says of the front end: keys of a bed, flags and keywords."""

from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np

from streamstage.base.errors import InputError
from streamstage.base.front_end import FrontEnd, HighPass, LowPass, Order
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.base.polarity import faces_backwards
from streamstage.base.settings import Flag, Switch, checked_arguments, fields_of

_HIGH = Flag(
    "HZ",
    "The corner of the device's own high-pass filter, or 0 if it has none. The filter is then "
    "undone.",
)
_LOW = Flag(
    "HZ",
    "The corner of the device's own low-pass filter, or 0 if it has none. The filter is then "
    "undone.",
)
_HIGH_ORDER = Flag("N", "The order of the device's high-pass. Default: 1.")
_LOW_ORDER = Flag("N", "The order of the device's low-pass. Default: 1.")
_INVERTED = Flag(
    "",
    "Whether the lead is upside down: it falls when the front of the scalp goes positive. It "
    "matters for slow-wave cues.",
)


class Declaration(msgspec.Struct, frozen=True, kw_only=True):
    """None leaves a fact to the device, or to what we know of it."""

    high_pass: Annotated[HighPass, _HIGH] | None = None
    high_pass_order: Annotated[Order, _HIGH_ORDER] | None = None
    low_pass: Annotated[LowPass, _LOW] | None = None
    low_pass_order: Annotated[Order, _LOW_ORDER] | None = None
    inverted: Annotated[Switch, _INVERTED] | None = None

    def applied(self, montage: Montage) -> Montage:
        """`inverted` is said of the first lead. The others share its amplifier."""
        channels = list(montage.channels)
        first = [channels[column] for column in montage.wiring[0]]
        facts: dict[str, Any] = {}
        for name in ("high_pass", "low_pass"):
            corner, order = getattr(self, name), getattr(self, f"{name}_order")
            if corner is None and order is None:
                continue
            if corner is None and not (corner := getattr(first[0].front_end, name)):
                raise InputError(
                    f"{setting(name + '_order')} is given, but that filter's corner is not known. "
                    f"Give {setting(name)} too."
                )
            facts |= {name: corner, f"{name}_order": order or 1, f"{name}_basis": "declared"}
        if self.inverted is not None:
            inverted = self.inverted != faces_backwards(first)
            facts |= {"inverted": inverted, "polarity_basis": "declared"}
        if not facts:
            return montage
        own = FrontEnd(**facts)
        described = (replace(one, front_end=own.over(one.front_end)) for one in channels)
        return replace(montage, channels=tuple(described))


NOTHING = Declaration()
KEYS = Declaration.__struct_fields__


def declaration_of(**given: Any) -> Declaration:
    """Refuses a value that is not allowed, by the name of its keyword or its flag."""
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    return Declaration(**checked_arguments(fields_of(Declaration), plain))
