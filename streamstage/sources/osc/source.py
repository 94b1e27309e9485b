"""A Muse as Mind Monitor, Muse's own app or Petal sends it, over OSC."""

import logging
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from firmware_bridge.muse import LABELS
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.base.naming import setting
from streamstage.signal.timing.mark import LONGEST_GAP
from streamstage.sources.arrivals import ArrivalGaps
from streamstage.sources.base import (
    SILENCE_LIMIT,
    Claim,
    Identity,
    Source,
    SourceLost,
    SourceOptions,
    run_command,
)
from streamstage.sources.hosts import HostPort
from streamstage.sources.osc.listener import Listener, Received
from streamstage.sources.osc.sender import RATE, PortKeeper, RateMeter

if TYPE_CHECKING:
    from firmware_bridge.osc import OscDecoder

log = logging.getLogger(__name__)

PORT = 5000

_CHANNELS = (*LABELS, "AUX1", "AUX2", "AUX3", "AUX4")
_RANGE = (0.0, 1682.8)
_MOST_STRANGERS = 16
_BOUNCE_SECONDS, _NOTE_SECONDS = 1.0, 30.0
_OWN_ADDRESS = {"win32": "ipconfig", "darwin": "ipconfig getifaddr en0"}


class OscSource(Source):
    """Keeps to the first host that sends EEG, until its silence has ended the night."""

    queues = True
    usage = "osc:[HOST:]PORT"
    about = "A Muse through a phone's app, over OSC."
    heading = "A Muse through a phone, over OSC"

    def __init__(self, address: str, options: SourceOptions) -> None:
        self._place, self._options = HostPort.parse("osc", address, PORT), options
        self._listener: Listener | None = None
        self._montage: Montage | None = None
        self._width = len(_CHANNELS)
        self._range: tuple[float, float] | None = None
        self._opening: list[tuple[Block, float]] = []
        self._gaps: ArrivalGaps | None = None
        self._pressed: dict[int, float] = {}
        self._notes: dict[str, float] = {}
        self._heard = -math.inf
        self._dropped = 0
        self._warned = self._place.is_loopback
        self._choose(RATE)  # refuses wrong options now
        self._forget_sender()
        self.claim = Claim(
            "a phone over OSC", str(self._place.port), "Give each a port of its own."
        )

    @classmethod
    def survey(cls) -> Iterator[str]:
        yield "Put the phone on this computer's network, and switch OSC streaming on in the app."
        own = _OWN_ADDRESS.get(sys.platform, "hostname -I")
        yield f"As its target IP, type this computer's address, which `{own}` prints."
        yield f"As its port, type {PORT}."
        yield f"    {run_command(f'osc:0.0.0.0:{PORT}')}"
        yield "OSC has no authentication: do this only on a network that you trust."

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:
        if same_night:  # by another evening the phone may have another address
            self.identity, self._heard = identity, time.monotonic()

    def connect(self) -> Montage | None:
        if self.identity and time.monotonic() - self._heard > LONGEST_GAP:
            self._forget_sender()
        self._listener = self._listener or Listener(self._place)
        if not self._warned:
            self._warned = True
            log.warning(
                "OSC has no authentication: anyone who can reach %s could send a signal in the "
                "sleeper's name. Use it only on a network that you trust.",
                self._place,
            )
        self._receive(0.5)
        if time.monotonic() - self._heard > SILENCE_LIMIT:
            self._opening.clear()
        if not self._opening or self._meter.rate is None:
            self.detail = self._waiting()
            return None
        opening, self._opening = self._opening, []
        self._range = None if self._about_zero else _RANGE
        self._montage = self._choose(self._meter.rate)
        self._gaps = ArrivalGaps(self._meter.rate)
        for block, arrival in opening:
            self._gaps.add(block, arrival)
        self._describe()
        return self._montage

    def read(self, timeout: float) -> list[Block]:
        if not (self._gaps and self._montage):
            raise SourceLost("OSC is not connected.")
        montage, deadline = self._montage, time.monotonic() + timeout
        self._receive(0)  # what waits may show that held samples were only late
        while not (blocks := self._gaps.take(now := time.monotonic())) and now < deadline:
            self._receive(deadline - now)
        if self._meter.rate != montage.rate:
            raise SourceLost(f"The samples turn out to come at {self._meter.rate} Hz.")
        if self._range and self._about_zero:
            raise SourceLost("The samples turn out to have another range than a phone app's.")
        if not blocks and now - self._heard > SILENCE_LIMIT:
            raise SourceLost(f"{self.identity} has sent no sample for {SILENCE_LIMIT:g} s.")
        self._describe()
        return [
            replace(
                one, samples=montage.pick(one.samples), detached=montage.pick_bits(one.detached)
            )
            for one in blocks
        ]

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, {}
        return [text for text, at in notes.items() if time.monotonic() - at < _NOTE_SECONDS]

    def close(self) -> None:
        if self._listener:
            self._listener.close()
        self._listener, self._gaps, self._dropped = None, None, 0
        self._opening.clear()

    def _forget_sender(self) -> None:
        self.identity = None
        self._told: set[str] = set()
        self._decoders: dict[str, OscDecoder] = {}
        self._ports, self._meter = PortKeeper(), RateMeter(self._options.rate)
        self._other, self._about_zero = "", False
        self.detail = self._waiting()

    def _receive(self, timeout: float) -> None:
        listener = self._listener
        assert listener
        listener.only = self.identity.address if self.identity else None
        for received in listener.take(timeout):
            if self.identity and received.host != self.identity.address:
                self._ignore(received.host)
            elif self._ports.admits(received.port, received.arrival, eeg=self._is_eeg(received)):
                self._decode(received)
            else:
                self._ignore(f"another program on {received.host}")
        if listener.ignored:
            self._ignore(listener.ignored)
        dropped = listener.dropped
        self.bad_packets, self._dropped = self.bad_packets + dropped - self._dropped, dropped

    def _is_eeg(self, received: Received) -> bool:
        return self.identity is not None and b"/eeg\0" in received.data

    def _decode(self, received: Received) -> None:
        decoder = self._decoders.get(received.host) or self._new_decoder(received.host)
        before, told = decoder.bad_packets, decoder.feed(received.data)
        self.bad_packets += decoder.bad_packets - before
        if told.samples:
            self.identity = self.identity or Identity("The app", received.host)
            self._heard = received.arrival
            self._about_zero = decoder.about_zero
            self._meter.add(len(told.samples) + sum(told.missing.values()), received.arrival)
        if not self.identity:
            return
        self.battery = self.battery if decoder.battery is None else decoder.battery
        for at, (values, off) in enumerate(told.samples):
            row = np.full((1, len(_CHANNELS)), np.nan)
            row[0, : len(values)] = values
            block = Block(row, missing=told.missing.get(at, 0), detached=off)
            if self._gaps:
                self._gaps.add(block, received.arrival)
            else:
                self._opening.append((block, received.arrival))
                self._width = len(values)
        for button in told.markers:
            if received.arrival - self._pressed.get(button, -math.inf) >= _BOUNCE_SECONDS:
                self._notes[f"Marker {button}"] = self._pressed[button] = received.arrival

    def _new_decoder(self, host: str) -> "OscDecoder":
        from firmware_bridge.osc import OscDecoder

        if len(self._decoders) >= _MOST_STRANGERS:
            self._decoders.clear()
        return self._decoders.setdefault(host, OscDecoder())

    def _choose(self, rate: float) -> Montage:
        channels = [
            Channel(label, rate, "uV", self._range, "EEG" if label in LABELS else "")
            for label in _CHANNELS[: self._width]
        ]
        return self._options.montage(channels, "The Muse")

    def _ignore(self, other: str) -> None:
        if other not in self._told and len(self._told) < _MOST_STRANGERS:
            self._told.add(other)
            log.warning("Keeping to %s, and ignoring what %s sends.", self.identity, other)
        self._other = other

    def _describe(self) -> None:
        assert self._montage
        signal, measured = self._montage.signal, self._meter.measured
        self.detail = f"{self.identity} over OSC: {signal.label}, {self._montage.reason}."
        if measured and measured < 0.96 * signal.rate:
            self.detail += (
                f" Only {measured:.0f} of {signal.rate:g} samples a second arrive. Bring the "
                f"phone closer to the router, or give {setting('rate')} if that is the true rate."
            )

    def _waiting(self) -> str:
        port = self._place.port
        if self._opening:
            return f"{self.identity} sends over OSC. Measuring its rate."
        if self.identity:
            other = f" Ignoring {self._other}." if self._other else ""
            return f"Waiting for OSC from {self.identity.address}. Is its app streaming?{other}"
        if self._decoders:
            return f"OSC arrives on port {port}, but no raw EEG. Switch that on in the app."
        if self._place.is_loopback:
            return (
                f"Waiting for OSC from this computer alone. For a phone, give osc:0.0.0.0:{port}."
            )
        return (
            f"Waiting for OSC on {self._place}. Give the app this computer's address and the port "
            f"{port}, and let that UDP port through the firewall."
        )
