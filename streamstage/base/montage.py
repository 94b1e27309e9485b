"""Which of a source's channels are taken, and the leads that are staged from them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base import labels
from streamstage.base.blocks import Samples, Signal
from streamstage.base.channels import Channel, Lead, choose_leads, find_channels, make_lead, name_of
from streamstage.base.errors import InputError
from streamstage.base.front_end import FrontEnd
from streamstage.base.known_devices import recognised
from streamstage.base.naming import setting
from streamstage.base.polarity import faces_backwards, front_end_of, without_minus
from streamstage.base.units import microvolts_per

log = logging.getLogger(__name__)

MOST_CHANNELS = 32
EVERY_EEG, EVERY_CHANNEL, LEADS_ONLY = "eeg", "all", "lead"
"""What can be kept, besides a list of channels."""


@dataclass(frozen=True)
class Montage:
    """What the columns of a run of blocks hold."""

    channels: tuple[Channel, ...]
    """All of one rate, each with a label of its own, in the unit in which its samples come."""
    wiring: tuple[tuple[int, ...], ...] = ((0,),)
    """For each lead, in order of preference, its column or the two that it is the difference of."""
    picks: tuple[int, ...] = field(default=(0,), compare=False)
    """Each column's position among the source's channels."""
    reason: str = field(default="", compare=False)
    """Why the first lead, as a phrase that can follow its label."""
    overruled: float | None = field(default=None, compare=False)
    """The rate that the source declares, where `--rate` has replaced it."""
    batching: float = 0.0
    """Seconds that most samples wait in the device, where that is known to be long."""

    @cached_property
    def leads(self) -> tuple[Lead, ...]:
        """The signals that may be staged."""
        return tuple(make_lead(self.channels, indices) for indices in self.wiring)

    @property
    def signal(self) -> Signal:
        """Of the first lead."""
        return self.leads[0].signal

    @property
    def rate(self) -> float:
        """Nominal samples per second."""
        return self.channels[0].rate

    def front_end(self, wiring: Sequence[int]) -> FrontEnd:
        """Of the lead, or the electrode, that has these columns."""
        return front_end_of([self.channels[column] for column in wiring])

    def at_rate(self, rate: float) -> "Montage":
        """The same channels, sampled at another rate."""
        return replace(self, channels=tuple(replace(one, rate=rate) for one in self.channels))

    def pick(self, frames: NDArray[Any]) -> Samples:
        """The columns, from rows that hold every channel of the source."""
        with np.errstate(invalid="ignore"):
            return frames[:, self.picks].astype(np.float64, copy=False)

    def pick_bits(self, bits: int) -> int:
        """A bit for each column, from a bit for each channel of the source."""
        return bits and sum((bits >> at & 1) << column for column, at in enumerate(self.picks))

    def adopt(self, samples: Samples, detached: int, other: "Montage") -> tuple[Samples, int]:
        """Samples that came in another montage with the same first lead, and `detached`, in this.

        Where that one held the lead's difference alone, each of its electrodes gets half.
        """
        if other == self:
            return samples, detached
        theirs = {channel.label: column for column, channel in enumerate(other.channels)}
        adopted, bits = np.full((len(samples), len(self.channels)), np.nan), 0
        for column, channel in enumerate(self.channels):
            if (at := theirs.get(channel.label)) is not None:
                adopted[:, column] = samples[:, at] * (other.channels[at].scale / channel.scale)
                bits |= (detached >> at & 1) << column
        lead, their_lead = self.leads[0], other.leads[0]
        if any(self.channels[column].label not in theirs for column in lead.indices):
            share = their_lead.extract(samples) / len(lead.indices)
            for column, scale, sign in zip(lead.indices, lead.scales, (1, -1), strict=False):
                adopted[:, column] = sign * share / scale
            bits |= lead.bits if detached & their_lead.bits else 0
        return adopted, bits


def single(signal: Signal) -> Montage:
    """The montage of one channel that is its own lead."""
    return Montage((Channel(signal.label, signal.rate, signal.unit, signal.limits),))


def choose_montage(
    channels: Sequence[Channel],
    wanted: str | None,
    *,
    origin: str,
    unit: str | None = None,
    keep: str | None = None,
    streams: Sequence[int] | None = None,
) -> Montage:
    """The channels that are kept, and those leads of `choose_leads` that they allow.

    `keep` is a list of channels or one of the three words above, by default every EEG channel.
    `streams` numbers each channel's stream, where channels of one rate may not be sampled together.
    """
    channels = recognised(channels)
    wanted, negated = without_minus(channels, wanted)
    leads, reason = choose_leads(channels, wanted, origin=origin, unit=unit)
    if negated:
        backwards = faces_backwards([channels[at] for at in leads[0]])
        sign = FrontEnd(inverted=not backwards, polarity_basis="declared")
        channels = [replace(one, front_end=sign.over(one.front_end)) for one in channels]
    named = leads if wanted and wanted.strip() else leads[:1]
    needed = [at for lead in named for at in lead]
    together = sampled_with(channels, needed[0], streams)
    for lead in named:
        if not set(lead) <= set(together):
            label = "-".join(name_of(channels, at) for at in lead)
            raise InputError(
                f"{label} takes its channels from two streams. Name two channels of the same "
                "stream."
                if lead == named[0]
                else f"{label} is not sampled together with the first lead. Leave it out."
            )
    others = _kept(channels, together, keep, origin)
    watched = [at for lead in leads for at in lead if at in others]
    kept = list(dict.fromkeys([*needed, *watched, *others]))
    if len(kept) > MOST_CHANNELS:
        log.warning(
            "%s has %d channels, of which only %d can be taken. Choose the lead with %s. Where a "
            "night is stored, choose the other channels with %s.",
            *(origin, len(kept), MOST_CHANNELS, setting("channel"), setting("store_channels")),
        )
    picks = tuple(sorted(kept[:MOST_CHANNELS]))
    wiring = tuple(tuple(map(picks.index, lead)) for lead in leads if set(lead) <= set(picks))
    return Montage(_columns(channels, picks, unit, needed), wiring, picks, reason)


def sampled_with(
    channels: Sequence[Channel], index: int, streams: Sequence[int] | None = None
) -> list[int]:
    """The readable channels of one channel's rate and stream."""
    groups = list(zip((one.rate for one in channels), streams or [0] * len(channels), strict=True))
    return [at for at, one in enumerate(channels) if groups[at] == groups[index] and not one.fault]


def _kept(
    channels: Sequence[Channel], together: list[int], keep: str | None, origin: str
) -> list[int]:
    word = (keep or EVERY_EEG).strip().casefold()
    if word == LEADS_ONLY:
        return []
    if word == EVERY_CHANNEL:
        return together
    if word == EVERY_EEG:
        eeg = [at for at in together if _may_be_eeg(channels[at])]
        return sorted(eeg, key=lambda at: labels.rank(channels[at].label))
    named = find_channels(channels, keep or "", origin=origin, key="store_channels")
    for at in named:
        if at not in together:
            raise InputError(
                f'The channel "{name_of(channels, at)}" of {origin} is broken, or not sampled '
                f"together with the lead. Leave it out of {setting('store_channels')}."
            )
    return named


def _may_be_eeg(channel: Channel) -> bool:
    """Generous, since a night cannot be repeated: a spare input may have an electrode on it."""
    spare = "aux" in channel.label.casefold() and microvolts_per(channel.unit) is not None
    typed = channel.kind.strip().casefold() in labels.EEG_TYPES
    return spare or typed or not labels.is_something_else(channel.label, channel.kind, channel.unit)


def _columns(
    channels: Sequence[Channel], picks: Sequence[int], unit: str | None, leads: Sequence[int]
) -> tuple[Channel, ...]:
    columns: dict[str, Channel] = {}
    for at in picks:
        channel, label = channels[at], name_of(channels, at)
        while label in columns:
            label = f"{label} ({at})"
        own = unit if unit and (at in leads or _may_be_eeg(channel)) else channel.unit
        limits = channel.limits and (float(min(channel.limits)), float(max(channel.limits)))
        columns[label] = replace(
            channel, label=label, rate=float(channel.rate), unit=own, limits=limits, kind=""
        )
    return tuple(columns.values())
