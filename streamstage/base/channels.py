"""The choice of leads among a source's channels, alike for files and live sources."""

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base import labels
from streamstage.base.blocks import Samples, Signal
from streamstage.base.errors import InputError
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.naming import setting
from streamstage.base.rates import MIN_RATE
from streamstage.base.units import MICROVOLTS, check_unit, microvolts_per

log = logging.getLogger(__name__)

PREFERRED_LEADS = {
    ("fpz", "cz"): "the lead that the default model was trained on",
    ("f4", "m1"): "a standard frontal lead",
    ("f3", "m2"): "a standard frontal lead",
    ("c4", "m1"): "a standard central lead",
    ("c3", "m2"): "a standard central lead",
    ("af7", "tp10"): "forehead against the opposite ear, the derivation for a Muse",
    ("af8", "tp9"): "forehead against the opposite ear, the derivation for a Muse",
    ("af7", "tp9"): "forehead against the ear of the same side",
    ("af8", "tp10"): "forehead against the ear of the same side",
}
_EARS = (("tp9",), ("tp10",))
_NO_LABEL = "-"
CHANGING_LEAD = "Staged lead"
"""The label of an export's first signal, where several leads were staged in turn."""
STAGED = "EEG, as staged"
"""The kind of the first channel of our own exports."""
IDLE = "EEG, idle at first"
"""The kind of an input that is flat or at a rail where its recording begins."""
CHANNEL_HELP = (
    "The lead to stage: a channel's label, its index from 0, or the difference of two, as in "
    "AF7-TP10. List several as A,B in order of preference. Default: the best placed lead whose "
    "signal is usable."
)
_LABELS_SHOWN = 80
_NAMESAKES_SHOWN = 3


@dataclass(frozen=True, slots=True)
class Channel:
    """One channel as its source describes it."""

    label: str
    rate: float
    unit: str = ""
    """As declared, in any spelling."""
    limits: tuple[float, float] | None = None
    """The lowest and highest value that it can hold, in its declared unit."""
    kind: str = ""
    """The declared type, such as `EEG` or `Marker`."""
    fault: str = ""
    """Why its samples cannot be read, if so."""
    front_end: FrontEnd = UNKNOWN
    """Of its amplifier. A lead's polarity also depends on where its electrodes lie."""
    reference: str = ""
    """The electrode that it is measured against, where the label leaves that out."""

    @property
    def scale(self) -> float:
        """The factor that gives µV; 1 where the unit is unknown."""
        return microvolts_per(self.unit) or 1.0


@dataclass(frozen=True, slots=True)
class Lead:
    """The signal to stage: one channel, or the first of two less the second."""

    indices: tuple[int, ...]
    """Positions among the channels that it was made from."""
    signal: Signal
    scales: tuple[float, ...]
    """The factor for each of `indices` that gives µV; 1 where the unit is unknown."""

    @property
    def bits(self) -> int:
        """Those of `Block.detached` that concern it."""
        return sum(1 << index for index in self.indices)

    def extract(self, frames: NDArray[Any]) -> Samples:
        """The lead's samples, in µV where the unit is known, from rows that hold every channel."""
        with np.errstate(invalid="ignore", over="ignore"):
            samples = frames[:, self.indices[0]] * np.float64(self.scales[0])
            if len(self.indices) == 2:
                samples -= frames[:, self.indices[1]] * np.float64(self.scales[1])
        return samples


def choose_leads(
    channels: Sequence[Channel], wanted: str | None, *, origin: str, unit: str | None = None
) -> tuple[list[tuple[int, ...]], str]:
    """The channels of each lead, in order of preference, and why the first is first.

    `wanted` is a label, an index from 0 or a derivation `A-B`, tried in that order, or several
    with commas between them. Without it, all that may serve are given, as docs/files.md orders
    them. `origin` names the source in messages, and `unit` overrides the declared units.
    """
    check_unit(unit)
    if not channels:
        raise InputError(f"{origin} has no EEG: it holds no signal at all. Give a recording.")
    if wanted and wanted.strip():
        whole = "," not in wanted or _lookup(channels, wanted.strip(), origin)
        names = [name.strip() for name in ([wanted] if whole else wanted.split(","))]
        leads = [_named(channels, name, origin) for name in names]
        if problem := next(
            filter(None, (_problem(channels, x, origin, unit) for x in leads)), None
        ):
            raise InputError(problem)
        return list(dict.fromkeys(leads)), "as asked"
    leads, reason = _automatic(channels, origin)
    _warn_of_namesakes(channels, leads, origin)
    if problem := _problem(channels, leads[0], origin, unit):
        raise InputError(problem)
    return [x for x in dict.fromkeys(leads) if not _problem(channels, x, origin, unit)], reason


def make_lead(channels: Sequence[Channel], indices: tuple[int, ...]) -> Lead:
    """One of the channels, or the first of two less the second."""
    chosen = [channels[index] for index in indices]
    label = "-".join(name_of(channels, index) for index in indices)
    scales, limits = tuple(channel.scale for channel in chosen), None
    if len(indices) == 1 and chosen[0].limits:
        limits = (min(chosen[0].limits) * scales[0], max(chosen[0].limits) * scales[0])
    unit = MICROVOLTS if all(microvolts_per(channel.unit) for channel in chosen) else ""
    return Lead(indices, Signal(label, chosen[0].rate, unit, limits), scales)


def find_channels(channels: Sequence[Channel], wanted: str, *, origin: str, key: str) -> list[int]:
    """The channels in a list of labels or indices, with commas between them."""
    found = []
    for name in wanted.split(","):
        if (index := _find(channels, name.strip(), origin)) is None:
            raise _unknown(channels, name.strip(), origin, key)
        found.append(index)
    return found


def name_of(channels: Sequence[Channel], index: int) -> str:
    """A channel's label, or its index if it has none."""
    return channels[index].label.strip() or str(index)


def _listing(channels: Sequence[Channel]) -> str:
    names = [name_of(channels, index) for index in range(min(len(channels), _LABELS_SHOWN))]
    more = len(channels) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def _named(channels: Sequence[Channel], wanted: str, origin: str) -> tuple[int, ...]:
    if indices := _lookup(channels, wanted, origin):
        return indices
    raise _unknown(channels, wanted, origin, "channel")


def _lookup(channels: Sequence[Channel], wanted: str, origin: str) -> tuple[int, ...]:
    if (index := _find(channels, wanted, origin)) is not None:
        return (index,)
    for position in (at for at, character in enumerate(wanted) if character == "-"):
        first = _find(channels, wanted[:position].strip(), origin)
        second = _find(channels, wanted[position + 1 :].strip(), origin)
        if first is not None and second is not None:
            return first, second
    return ()


def _unknown(channels: Sequence[Channel], wanted: str, origin: str, key: str) -> InputError:
    return InputError(
        f'{origin} has no channel "{wanted}". It has: {_listing(channels)}. Choose one with '
        f"{setting(key)}, by label or by index from 0 to {len(channels) - 1}."
    )


def _find(channels: Sequence[Channel], wanted: str, origin: str) -> int | None:
    if not wanted:
        return None
    for form in (str.strip, str.casefold, labels.electrodes):
        found = [at for at, one in enumerate(channels) if form(one.label) == form(wanted)]
        if len(found) > 1:
            _warn_of_label(wanted, found, origin)
        if found:
            return found[0]
        if wanted.isdecimal() and len(wanted) < 10 and int(wanted) < len(channels):
            return int(wanted)
    return None


def _warn_of_namesakes(
    channels: Sequence[Channel], leads: Sequence[tuple[int, ...]], origin: str
) -> None:
    """Of the labels of these leads that several channels have."""
    places = defaultdict(list)
    for at, channel in enumerate(channels):
        places[channel.label.strip()].append(at)
    used = dict.fromkeys(channels[at].label.strip() for lead in leads for at in lead)
    for label in [one for one in used if one and len(places[one]) > 1][:_NAMESAKES_SHOWN]:
        _warn_of_label(label, places[label], origin)


def _warn_of_label(label: str, places: Sequence[int], origin: str) -> None:
    log.warning(
        '%s has "%s" more than once, at %s. The first is used. To choose another, give its index '
        "with %s.",
        *(origin, label, " and ".join(map(str, places[:_LABELS_SHOWN])), setting("channel")),
    )


def _automatic(channels: Sequence[Channel], origin: str) -> tuple[list[tuple[int, ...]], str]:
    if channels[0].kind == STAGED and len(channels) > 1:
        return _as_exported(channels, origin)
    possible = {
        index: channel
        for index, channel in enumerate(channels)
        if not labels.is_something_else(channel.label, channel.kind, channel.unit)
    }
    if not possible:
        raise InputError(
            f"{origin} has no EEG channel. It has: {_listing(channels)}. If one of them is EEG "
            f"after all, choose it with {setting('channel')}."
        )
    named = {at: one for at, one in possible.items() if labels.is_eeg(one.label, one.kind)}
    possible = named or possible
    fast = {at: one for at, one in possible.items() if one.rate >= MIN_RATE}
    possible = fast or possible
    order = sorted(possible, key=lambda at: (labels.rank(possible[at].label), possible[at].fault))
    order.sort(key=lambda at: possible[at].kind == IDLE)
    if preferred := _preferred(possible):
        # Against a Muse's own reference on the forehead, the ears give more than the brow.
        order.sort(key=lambda at: labels.electrodes(possible[at].label) not in _EARS)
        return [*preferred, *((at,) for at in order)], next(iter(preferred.values()))
    reason = "the first EEG channel" if named else "the first channel that could be EEG"
    if labels.has_position(channels[order[0]].label):
        reason = "the best placed EEG channel"
    elif channels[order[-1]].kind == IDLE != channels[order[0]].kind:
        reason = "the first EEG channel that is neither flat nor railed"
    return [(at,) for at in order], "the only channel" if len(channels) == 1 else reason


def _as_exported(channels: Sequence[Channel], origin: str) -> tuple[list[tuple[int, ...]], str]:
    """The leads of one of our exports: from its electrodes, whose faults a difference hides."""
    others = [Channel(_NO_LABEL, 0.0), *channels[1:]]
    if channels[0].label.removeprefix("EEG ") == CHANGING_LEAD:
        return _automatic(others, origin)
    first = _lookup(others, channels[0].label, origin) or (0,)
    with contextlib.suppress(InputError):
        return [first, *_automatic(others, origin)[0]], "the lead that was staged"
    return [first], "the lead that was staged"


def _preferred(channels: dict[int, Channel]) -> dict[tuple[int, ...], str]:
    at = {labels.electrodes(channels[index].label): index for index in reversed(channels)}
    found: dict[tuple[int, ...], str] = {
        (at[pair],): reason for pair, reason in PREFERRED_LEADS.items() if pair in at
    }
    for pair, reason in PREFERRED_LEADS.items():
        if pair[:1] in at and pair[1:] in at:
            first, second = at[pair[:1]], at[pair[1:]]
            if channels[first].rate == channels[second].rate:
                found[first, second] = reason
    return found


def _problem(
    channels: Sequence[Channel], indices: tuple[int, ...], origin: str, unit: str | None
) -> str:
    """Why a lead cannot be staged, if so."""
    chosen = [channels[index] for index in indices]
    label = "-".join(name_of(channels, index) for index in indices)
    for index, channel in zip(indices, chosen, strict=True):
        if channel.fault:
            return (
                f'The channel "{name_of(channels, index)}" of {origin} is broken: '
                f"{channel.fault}. Choose another with {setting('channel')}. It has: "
                f"{_listing(channels)}."
            )
    factors = [microvolts_per(unit or channel.unit) for channel in chosen]
    if len(indices) == 2 and (obstacle := _obstacle(indices, chosen, factors)):
        return f"{label} cannot be derived from {origin}: {obstacle}"
    return ""


def _obstacle(
    indices: tuple[int, ...], pair: Sequence[Channel], factors: Sequence[float | None]
) -> str:
    if indices[0] == indices[1]:
        return "a channel minus itself is flat. Name two different channels."
    if not math.isclose(pair[0].rate, pair[1].rate):
        return (
            f"the rates are {pair[0].rate:g} and {pair[1].rate:g} Hz. Name two channels with the "
            "same rate."
        )
    if factors.count(None) == 1:
        return (
            f"only one of the two has a known unit. Give the unit of both with {setting('unit')}."
        )
    return ""
