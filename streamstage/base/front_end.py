"""What lies between the scalp and the samples, and how well that is known."""

from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from streamstage.base.settings import number

Basis = Literal["declared", "stated", "known", "likely", "unknown"]
"""Declared by the user, stated by the device or file, or what we know or suppose of its kind."""

HIGHEST_HIGH_PASS = 10
HighPass = Annotated[float, number(0, HIGHEST_HIGH_PASS, "Hz")]
LowPass = Annotated[float, number(0, 10_000, "Hz")]
Order = Annotated[int, number(1, 8, "a whole number")]

_FACTS = {
    "high_pass_basis": ("high_pass", "high_pass_order"),
    "low_pass_basis": ("low_pass", "low_pass_order"),
    "polarity_basis": ("inverted",),
}


class FrontEnd(msgspec.Struct, frozen=True, kw_only=True):
    """Butterworth filters, whose corners are in Hz and 0 for none, and a sign."""

    high_pass: HighPass = 0.0
    high_pass_order: Order = 1
    low_pass: LowPass = 0.0
    low_pass_order: Order = 1
    inverted: bool = False
    """Whether the samples fall when the front of the scalp goes positive."""
    high_pass_basis: Basis = "unknown"
    low_pass_basis: Basis = "unknown"
    polarity_basis: Basis = "unknown"

    @property
    def declared(self) -> bool:
        """Whether the user described any of it."""
        return any(getattr(self, fact) == "declared" for fact in _FACTS)

    @property
    def alters(self) -> bool:
        """Whether it does anything to a signal."""
        return bool(self.high_pass or self.low_pass or self.inverted)

    def only(self, *bases: Basis) -> "FrontEnd":
        """Without the facts that rest on anything else."""
        kept = (fact for fact in _FACTS if getattr(self, fact) in bases)
        return FrontEnd(**{key: getattr(self, key) for x in kept for key in (x, *_FACTS[x])})

    def over(self, other: "FrontEnd") -> "FrontEnd":
        """The other's facts where this has none."""
        own = (fact for fact in _FACTS if getattr(self, fact) != "unknown")
        return replace(other, **{key: getattr(self, key) for x in own for key in (x, *_FACTS[x])})


UNKNOWN = FrontEnd()
