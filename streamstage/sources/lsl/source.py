"""A Lab Streaming Layer stream as a source."""

import logging
import time
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from streamstage.base.blocks import Block
from streamstage.base.errors import InputError
from streamstage.base.liblsl import (
    StreamInfo,
    describe,
    is_eeg,
    is_numeric,
    load_pylsl,
    read_channels,
)
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.base.rates import MAX_RATE, MIN_RATE
from streamstage.base.settings import Flag, number
from streamstage.base.units import check_unit
from streamstage.sources.base import Source, SourceLost, SourceOptions
from streamstage.sources.lsl.inlet import Inlet, full_description, is_local
from streamstage.sources.lsl.search import SEARCH, stream_lines
from streamstage.sources.lsl.twins import Twins, are_twins

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024

# Seconds of silence after which...
_SEARCH_AFTER = 1.5  # the outlet and its successors are looked for,
_DOUBT_AFTER = 10.0  # a connection to an outlet that is still there is doubted,
_GIVE_UP_AFTER = 60.0  # and an outlet that cannot be found is given up.
_BYSTANDER = 60.0
"""Seconds that a stream must have run beside ours to be taken for another sleeper's."""
_PLAUSIBLE_MICROVOLTS = (0.005, 200_000.0)


_BUFFER = Flag(
    "SECONDS",
    "How much of an LSL stream's signal may wait to be read before samples are lost. "
    "Default: 3600 for one bed, and less for several.",
)


class LslOptions(SourceOptions, frozen=True, kw_only=True):
    """Those of an LSL stream."""

    buffer: Annotated[int, number(1, 86_400, "whole seconds"), _BUFFER] | None = None


@dataclass
class _Connection:
    stream: StreamInfo
    montage: Montage
    inlet: Inlet
    detail: str
    heard: float
    looked: float = 0.0
    renew_after: float = _DOUBT_AFTER
    vanished: bool = False
    unit_checked: bool = False


class LslSource(Source):
    """The stream with this name or source id or, for an empty name, the only EEG stream.

    While the outlet is silent or gone, `read` returns nothing and keeps the inlet, so that an
    outlet which resumes loses nothing. It raises `SourceLost` once another has taken its place.
    """

    Options = LslOptions
    queues = True
    usage = "lsl:[NAME]"
    about = "An LSL stream. Without NAME, the only one of EEG."
    heading = "LSL streams"
    survey = staticmethod(stream_lines)

    def __init__(self, name: str, options: LslOptions) -> None:
        check_unit(options.unit)
        self._pylsl = load_pylsl()
        self._name = name
        self._options = options
        self._buffer = options.buffer or max(30, 3600 // options.beds**2)
        self._connection: _Connection | None = None
        self._ignored: set[str] = set()
        self._twins = Twins(self._subscribe)
        self._left_over: set[str] = set()
        self._searched = time.monotonic()
        self.detail = self._waiting([])

    def connect(self) -> Montage | None:
        self.close()
        if not (found := self._open(self._find())):
            return None
        stream, inlet = found
        montage = inlet.montage
        # From now on `lsl:` means this stream, not whichever EEG is there after a dropout.
        self._name = self._name or stream.name()
        self.simulated = inlet.simulated
        self.detail = f"LSL stream {describe(stream)}: {montage.signal.label}, {montage.reason}"
        self.clock_offset = inlet.clock_offset()
        self._connection = _Connection(stream, montage, inlet, self.detail, time.monotonic())
        return montage

    def read(self, timeout: float) -> list[Block]:
        connection = self._connection
        if connection is None:
            raise SourceLost("the LSL stream is not connected")
        try:
            blocks = connection.inlet.pull(timeout) or self._look_around(connection)
        except RuntimeError as error:
            raise SourceLost(f"the LSL connection failed: {error}") from error
        if blocks:
            if not connection.unit_checked:
                _check_amplitude(connection, blocks[-1])
            connection.heard, connection.renew_after = time.monotonic(), _DOUBT_AFTER
            connection.vanished = False
            self.detail = connection.detail
            self.clock_offset = connection.inlet.clock_offset()
        return blocks

    def close(self) -> None:
        self._connection = None

    def _open(self, matches: list[StreamInfo]) -> tuple[StreamInfo, Inlet] | None:
        self._left_over = set()
        if len(matches) > 1:
            name, count = matches[0].name(), len(matches)
            self.detail = f'{count} LSL streams are called "{name}". Waiting for one to send.'
            if found := self._twins.sender(matches):
                self._left_over = {one.uid() for one in matches} - {found[0].uid()}
                log.warning(
                    'Of %d LSL streams called "%s", taking the one that sends.', count, name
                )
            return found
        self._twins.forget()
        try:
            return (matches[0], self._subscribe(matches[0])) if matches else None
        except RuntimeError:
            found_one = describe(matches[0])
            self.detail = f"{found_one} was found but does not answer. Check the firewall."
            return None

    def _subscribe(self, stream: StreamInfo) -> Inlet:
        montage = self._choose(full_description(_within_limits(stream)))
        return Inlet(stream, montage, buffer=self._buffer)

    def _find(self) -> list[StreamInfo]:
        # The search that showed a successor is fresh enough to connect to it, but only once.
        streams = SEARCH.streams(after=max(self._searched, time.monotonic() - 1), wait=True) or []
        self._searched = time.monotonic()
        if len(self._matches(streams)) > 1:
            # An outlet and the one that replaced it can both have answered one search.
            streams = SEARCH.streams(after=time.monotonic(), wait=True) or streams
        matches = self._matches(streams)
        if len(matches) > 1 and not are_twins(matches):
            listing = " and ".join(sorted(map(describe, matches)))
            raise InputError(
                f"{len(matches)} LSL streams match lsl:{self._name}: {listing}. "
                "Choose one with lsl:NAME or lsl:SOURCE_ID, or stop or rename the others."
            )
        if not matches:
            self._refuse_text(streams)
            self.detail = self._waiting(streams)
        return matches

    def _named(self, streams: list[StreamInfo]) -> list[StreamInfo]:
        by_name = [one for one in streams if one.name() == self._name]
        return by_name or [one for one in streams if one.source_id() == self._name]

    def _matches(self, streams: list[StreamInfo]) -> list[StreamInfo]:
        """A headband's motion and pulse streams may bear the name of its EEG, so types decide."""
        if not self._name:
            return [one for one in streams if is_eeg(one)]
        named = [one for one in self._named(streams) if one.uid() not in self._ignored]
        return [one for one in named if is_eeg(one)] or [
            one for one in named if is_numeric(one) and not 0 < one.nominal_srate() < MIN_RATE
        ]

    def _refuse_text(self, streams: list[StreamInfo]) -> None:
        named = self._named(streams) if self._name else []
        if named and not any(map(is_numeric, named)):
            raise InputError(
                f"The LSL stream {describe(named[0])} carries text, not EEG. "
                "`streamstage devices` lists the streams."
            )

    def _waiting(self, streams: list[StreamInfo]) -> str:
        wanted = f'the LSL stream "{self._name}"' if self._name else "an LSL stream of EEG"
        others = sorted({f'"{one.name()}" ({one.type() or "no type"})' for one in streams})
        seen = ", ".join(others[:8]) + (f" and {len(others) - 8} more" if len(others) > 8 else "")
        return f"Waiting for {wanted}" + (f". Seen instead: {seen}" if others else "")

    def _choose(self, description: StreamInfo) -> Montage:
        origin = f'The LSL stream "{description.name()}"'
        rate = self._options.rate or description.nominal_srate()
        if not rate > 0:
            raise InputError(
                f"{origin} declares no sampling rate. If it is EEG, give {setting('rate')}."
            )
        montage = self._options.montage(read_channels(description, rate), origin)
        return replace(montage, overruled=self._options.rate and description.nominal_srate())

    def _look_around(self, connection: _Connection) -> list[Block]:
        """Find out, without waiting, why the outlet is silent. Returns what came meanwhile."""
        now = time.monotonic()
        silent = now - connection.heard
        if silent < _SEARCH_AFTER:
            return []
        streams = SEARCH.streams(after=max(connection.looked, connection.heard + 1), wait=False)
        if streams is None:
            return []
        connection.looked = now
        uid, name = connection.stream.uid(), connection.stream.name()
        self._ignore_bystanders(streams, uid, silent)
        found = {one.uid() for one in self._matches(streams)}
        if uid in found or silent < _DOUBT_AFTER:
            found -= self._left_over
        if found - {uid} and (uid not in found or silent > _DOUBT_AFTER):
            if uid in found:
                self._ignored.add(uid)
            raise SourceLost(f'a new stream has replaced "{name}"')
        if uid not in found:
            connection.vanished = True
            self.detail = f'The LSL stream "{name}" is gone. Restart the program that sends it.'
            if silent > _GIVE_UP_AFTER:
                raise SourceLost(f'the LSL stream "{name}" is gone')
            return []
        self.detail = f'The LSL stream "{name}" is there but sends nothing. Check the headband.'
        doubted = connection.vanished or silent > connection.renew_after
        return self._renew(connection) if doubted else []

    def _ignore_bystanders(self, streams: list[StreamInfo], uid: str, silent: float) -> None:
        before = self._pylsl.local_clock() - silent - _BYSTANDER
        for one in self._matches(streams):
            known = one.uid() == uid or one.uid() in self._left_over
            if not known and is_local(one) and one.created_at() < before:
                log.warning(
                    "Not taking %s: it was sending at the same time as the lost stream, so it is "
                    "probably another sleeper's.",
                    describe(one),
                )
                self._ignored.add(one.uid())

    def _renew(self, connection: _Connection) -> list[Block]:
        """Replace a connection that may have broken unnoticed, unless it proves to be alive."""
        # A silent outlet frees no connection until it sends again, hence ever longer pauses.
        connection.vanished, connection.renew_after = False, 2 * connection.renew_after
        fresh = Inlet(connection.stream, connection.montage, buffer=self._buffer)
        blocks = connection.inlet.pull(0.2)
        if not blocks:
            connection.inlet = fresh
        return blocks


def _within_limits(stream: StreamInfo) -> StreamInfo:
    """Any inlet at once takes memory for 5 s of all the channels that a stream claims to have."""
    if stream.channel_count() > MAX_CHANNELS or stream.nominal_srate() > MAX_RATE:
        raise InputError(
            f"The LSL stream {describe(stream)} is beyond the limits of {MAX_CHANNELS:,} channels "
            f"and {MAX_RATE:,} Hz. Have its program send fewer channels or a lower rate."
        )
    return stream


def _check_amplitude(connection: _Connection, block: Block) -> None:
    """Warn once of a declared unit that would make the signal absurdly small or large."""
    steps = np.abs(np.diff(connection.montage.leads[0].extract(block.samples)))
    steps = steps[steps > 0]
    if len(steps) < 8:
        return
    connection.unit_checked = True
    typical = float(np.median(steps))
    low, high = _PLAUSIBLE_MICROVOLTS
    if connection.montage.signal.unit and not low < typical < high:
        warning = (
            f"In the unit that the stream states, the signal changes by {typical:.2g} µV from one "
            "sample to the next, which cannot be EEG. "
            f"Give the true unit with {setting('unit')}."
        )
        log.warning("%s: %s", connection.stream.name(), warning)
        connection.detail += f". {warning}"
