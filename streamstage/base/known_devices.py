"""What we know of devices' front ends, and what we only suppose. docs/front-end.md says why."""

from collections.abc import Sequence
from dataclasses import replace

from streamstage.base import labels
from streamstage.base.channels import Channel
from streamstage.base.front_end import FrontEnd

OLDER_MUSE = FrontEnd(high_pass=1.0, high_pass_basis="likely")
THINKGEAR = FrontEnd(high_pass=3.0, high_pass_basis="likely")
GANGLION = FrontEnd(high_pass=0.3, high_pass_basis="likely")
CYTON = FrontEnd(high_pass_basis="likely")
ZMAX = FrontEnd(high_pass=0.1, high_pass_basis="likely", inverted=True, polarity_basis="likely")

ATHENA_BATCHING = 0.125
"""Seconds within which 74 to 95 % of the samples of six real captures came."""

MUSE_REFERENCE = "Fpz"
_MUSE = FrontEnd(polarity_basis="known")
_MUSE_ELECTRODES = {("tp9",), ("af7",), ("af8",), ("tp10",)}


def behind(front_end: FrontEnd, channels: Sequence[Channel]) -> list[Channel]:
    """The channels of a device, with its front end where they say nothing else."""
    return [replace(one, front_end=one.front_end.over(front_end)) for one in channels]


def recognised(channels: Sequence[Channel]) -> Sequence[Channel]:
    """With a Muse's reference and polarity, if its four electrodes are the only ones.

    Labels do not tell the model, nor what a program did to the samples, so they give no filter.
    """
    places = [labels.electrodes(one.label) for one in channels if labels.has_position(one.label)]
    if {place for place in places if len(place) == 1} != _MUSE_ELECTRODES:
        return channels
    return [
        replace(one, front_end=one.front_end.over(_MUSE), reference=MUSE_REFERENCE)
        if labels.electrodes(one.label) in _MUSE_ELECTRODES
        else one
        for one in channels
    ]
