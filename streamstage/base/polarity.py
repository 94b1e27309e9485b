"""Which way up a lead is: by its amplifier, and by where its electrodes lie."""

import re
from collections.abc import Sequence

from msgspec.structs import replace

from streamstage.base import labels
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.front_end import FrontEnd

_NEGATED = re.compile(r"-[^\d]")  # -1 would pass for the last channel
_CLEARLY_APART = 2
"""Rows of electrodes. Between neighbours, which gets more of a wave depends on the head."""


def front_end_of(lead: Sequence[Channel]) -> FrontEnd:
    """Of one channel, or of the first of two less the second."""
    amplifier, rows = lead[0].front_end, _rows_apart(lead)
    basis = amplifier.polarity_basis
    if basis == "known" and abs(rows or 0) < _CLEARLY_APART:
        basis = "unknown"
    inverted = basis != "unknown" and amplifier.inverted != faces_backwards(lead)
    return replace(amplifier, inverted=inverted, polarity_basis=basis)


def faces_backwards(lead: Sequence[Channel]) -> bool:
    """Whether its reference is clearly the more frontal electrode."""
    return (_rows_apart(lead) or 0) <= -_CLEARLY_APART


def without_minus(channels: Sequence[Channel], wanted: str | None) -> tuple[str | None, bool]:
    """The leads that are asked for, and whether a minus before them says that they are inverted."""
    own = {channel.label.strip().casefold() for channel in channels}
    names = [name.strip() for name in (wanted or "").split(",")]
    negated = [bool(_NEGATED.match(name)) and name.casefold() not in own for name in names]
    if not any(negated) or (wanted or "").strip().casefold() in own:
        return wanted, False
    if not all(negated):
        raise InputError(
            f'Only some leads of the channel list "{wanted}" begin with a minus. The minus says '
            "that the amplifier inverts, which holds for all its leads or for none. Put it before "
            "each lead, or leave it out."
        )
    return ",".join(name[1:] for name in names), True


def _rows_apart(lead: Sequence[Channel]) -> int | None:
    own = [*labels.electrodes(lead[0].label), lead[0].reference.casefold()]
    reference = labels.electrodes(lead[1].label)[0] if len(lead) == 2 else own[1]
    first, second = labels.frontality(own[0]), labels.frontality(reference)
    return None if first is None or second is None else first - second
