"""A Muse 2016, 2, S or S Athena, straight over Bluetooth LE."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from firmware_bridge.codec import Layout
from firmware_bridge.muse import RATE, SERVICE, MuseDecoder
from streamstage.base import known_devices
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.front_end import UNKNOWN
from streamstage.base.montage import Montage
from streamstage.sources.base import (
    SILENCE_LIMIT,
    Claim,
    Identity,
    Source,
    SourceLost,
    SourceOptions,
)
from streamstage.sources.bluetooth.choice import Choice, Family, cause

if TYPE_CHECKING:
    from streamstage.sources.muse.link import MuseLink

log = logging.getLogger(__name__)

_MUSES = Family(
    kind="muse",
    one="a Muse",
    several="Muses",
    service=SERVICE,
    includes=lambda sighting: sighting.identity.name.casefold().startswith("muse"),
    if_absent="Switch it on, and close the Muse app on the phone: a headband that it holds is "
    "hidden.",
    if_refused="Bring it closer, and close the Muse app on the phone, which may be taking the "
    "link.",
)
_TRY_SECONDS = 1.0
_LONGEST_LOSS = 120 * RATE
"""No link outlasts a longer loss, so a counter that claims one has begun anew."""


class MuseSource(Source):
    """By its name, the end of that, or its address; with none, the only Muse in range."""

    queues = True
    usage = "muse:[NAME]"
    about = "A Muse headband, over Bluetooth."
    heading = "Muse headbands, over Bluetooth"

    def __init__(self, name: str, options: SourceOptions) -> None:
        self._choice, self._options = Choice(_MUSES, name), options
        self._montage = self._choose(MuseDecoder.layout)
        self._link: MuseLink | None = None
        self._stubborn = False
        self._heard = math.inf
        self._bad_before = 0
        self._logged = ""
        self.claim = Claim("a Muse", name.strip().casefold(), "Name each, as in muse:Muse-1A2B.")
        self.detail = self._choice.looking

    @classmethod
    def survey(cls) -> Iterator[str]:
        return _MUSES.survey()

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:
        self.identity = self._choice.keep_to(identity)
        self.detail = self._choice.looking

    def connect(self) -> Montage | None:
        from streamstage.sources.muse.link import MuseLink

        link = self._link = self._link or MuseLink(self._choice.find, reboot=self._stubborn)
        if link.inbox.wait(_TRY_SECONDS):
            assert link.decoder
            self.identity = self._choice.own = link.identity
            self._heard, self._logged, self._stubborn = time.monotonic(), "", False
            self._montage = montage = self._choose(link.decoder.layout)
            self.detail = f"{link.identity}: {montage.signal.label}, {montage.reason}."
            return montage
        if link.started:
            self._heard = min(self._heard, time.monotonic())
        if link.failure or time.monotonic() - self._heard > SILENCE_LIMIT:
            self.close()
            self._explain(link)
        return None

    def read(self, timeout: float) -> list[Block]:
        if (link := self._link) is None or link.decoder is None:
            raise SourceLost("The Muse is not connected.")
        link.inbox.wait(timeout)
        blocks, now = link.inbox.take(), time.monotonic()
        self.bad_packets = self._bad_before + link.decoder.bad_packets
        self.battery = self.battery if link.battery is None else link.battery
        if not blocks and link.failure:
            raise SourceLost(f"{self.identity} is lost: {cause(link.failure)}.")
        if not blocks and now - self._heard > SILENCE_LIMIT:
            raise SourceLost(f"{self.identity} has sent no sample for {SILENCE_LIMIT:g} s.")
        longest = _LONGEST_LOSS + (now - self._heard) * RATE
        self._heard = now if blocks else self._heard
        return [
            replace(
                block,
                samples=self._montage.pick(block.samples),
                missing=block.missing if block.missing <= longest else 0,
            )
            for block in blocks
        ]

    def close(self) -> None:
        link, self._link, self._heard = self._link, None, math.inf
        if link:
            link.close()
            self.detail = self._choice.looking
            self._bad_before += link.decoder.bad_packets if link.decoder else 0
            self._stubborn = link.hid_sensors

    def _choose(self, layout: Layout) -> Montage:
        channels = [Channel(label, RATE, "uV", layout.limits, "EEG") for label in layout.labels]
        if "Athena" in layout.device:
            montage = self._options.montage(channels, "The Muse")
            return replace(montage, batching=known_devices.ATHENA_BATCHING)
        # Nothing is known of the filters of the S, which calls itself MuseS.
        older = self.identity and self.identity.name.casefold().startswith("muse-")
        device = known_devices.OLDER_MUSE if older else UNKNOWN
        return self._options.montage(channels, "The Muse", device)

    def _explain(self, link: "MuseLink") -> None:
        if link.failure:
            self.detail = self._choice.explain(link.failure, link.identity)
        else:
            self.detail = f"{link.identity} is connected, but sends no signal. {link.why_silent}"
        if self.detail != self._logged:
            self._logged = self.detail
            log.warning("%s", self.detail)
