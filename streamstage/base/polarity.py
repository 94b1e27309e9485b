"""Which way up a lead is: by its amplifier, and by where its electrodes lie."""

from collections.abc import Sequence

from msgspec.structs import replace

from streamstage.base import labels
from streamstage.base.channels import Channel
from streamstage.base.front_end import FrontEnd

_CLEARLY_APART = 2
"""Rows of electrodes. Between neighbours, which gets more of a wave depends on the head."""


def front_end_of(lead: Sequence[Channel]) -> FrontEnd:
    """Of one channel, or of the first of two less the second."""
    amplifier, rows = lead[0].front_end, _rows_apart(lead)
    basis = amplifier.polarity_basis
    if basis == "known" and abs(rows or 0) < _CLEARLY_APART:
        basis = "likely" if rows else "unknown"
    inverted = amplifier.inverted != faces_backwards(lead)
    return replace(amplifier, inverted=inverted, polarity_basis=basis)


def faces_backwards(lead: Sequence[Channel]) -> bool:
    """Whether its reference is the more frontal electrode."""
    return (_rows_apart(lead) or 0) < 0


def _rows_apart(lead: Sequence[Channel]) -> int | None:
    own = [*labels.electrodes(lead[0].label), lead[0].reference.casefold()]
    reference = labels.electrodes(lead[1].label)[0] if len(lead) == 2 else own[1]
    first, second = labels.frontality(own[0]), labels.frontality(reference)
    return None if first is None or second is None else first - second
