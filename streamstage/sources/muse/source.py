"""A Muse 2016, 2, S or S Athena, straight over Bluetooth LE."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from firmware_bridge.codec import Layout
from firmware_bridge.muse import RATE, MuseDecoder
from streamstage.base import known_devices
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.errors import InputError
from streamstage.base.front_end import UNKNOWN
from streamstage.base.montage import Montage
from streamstage.sources.base import (
    SILENCE_LIMIT,
    Claim,
    Identity,
    Source,
    SourceLost,
    SourceOptions,
    run_command,
)

if TYPE_CHECKING:
    from streamstage.sources.muse.link import MuseLink
    from streamstage.sources.muse.radio import Sighting

log = logging.getLogger(__name__)

_HELD = "Switch it on, and close the Muse app on the phone: a headband that it holds is hidden."
_TRY_SECONDS = 1.0
_LONGEST_LOSS = 120 * RATE
"""No link outlasts a longer loss, so a counter that claims one has begun anew."""


class _Absent(Exception):
    """The headband is not in range, with what there is to say."""


class MuseSource(Source):
    """By its name, the end of that, or its address; with none, the only Muse in range."""

    queues = True
    usage = "muse:[NAME]"
    heading = "Muse headbands, over Bluetooth"

    def __init__(self, name: str, options: SourceOptions) -> None:
        self._wanted, self._options = name.strip(), options
        self._montage = self._choose(MuseDecoder.layout)
        self._link: MuseLink | None = None
        self._stubborn = False
        self._heard = math.inf
        self._bad_before = 0
        self._logged = ""
        self.claim = Claim("a Muse", self._wanted.casefold(), "Name each, as in muse:Muse-1A2B.")
        self.detail = f"Looking for {self._wanted or 'a Muse'}."

    @classmethod
    def survey(cls) -> Iterator[str]:
        from streamstage.sources.muse import radio

        try:
            found = [sighting.identity for sighting in radio.submit(radio.scan()).result()]
        except InputError as error:
            yield str(error)
        except Exception as error:
            yield f"The search failed: {_cause(error)}. Switch Bluetooth off and on again."
        else:
            for identity in found:
                yield str(identity)
                yield f"    {run_command(_address_of(identity, found))}"
            if not found:
                yield f"None in range. {_HELD}"

    def keep_to(self, identity: Identity, *, same_night: bool) -> None:
        if not self._wanted or self._is_wanted(identity):
            self.identity = identity
            self.detail = f"Looking for {identity}."

    def connect(self) -> Montage | None:
        from streamstage.sources.muse.link import MuseLink

        link = self._link = self._link or MuseLink(self._find, reboot=self._stubborn)
        if link.inbox.wait(_TRY_SECONDS):
            assert link.decoder
            self.identity, self._heard, self._logged = link.identity, time.monotonic(), ""
            self._stubborn = False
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
            raise SourceLost(f"{self.identity} is lost: {_cause(link.failure)}.")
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
            self.detail = f"Looking for {self.identity or self._wanted or 'a Muse'}."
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

    def _is_wanted(self, identity: Identity) -> bool:
        name, wanted = identity.name.casefold(), self._wanted.casefold()
        return wanted in (name, name.rpartition("-")[2], identity.address.casefold())

    async def _find(self) -> "Sighting":
        from streamstage.sources.muse import radio

        seen = await radio.scan()
        if own := self.identity:
            found = [one for one in seen if one.identity.address == own.address]
            if not found and (kept := await radio.left_connected(own)):
                return kept
        else:
            found = [one for one in seen if not self._wanted or self._is_wanted(one.identity)]
        if len(found) == 1:
            return found[0]
        every = [one.identity for one in seen]
        choices = "; ".join(f"{one} with {run_command(_address_of(one, every))}" for one in every)
        if found:
            raise InputError(f"{len(every)} Muses are in range. Choose your own: {choices}.")
        whose = f"{own}, this bed's headband" if own else self._wanted or "a Muse"
        others = f" Or take another: {choices}." if every else ""
        raise _Absent(f"Waiting for {whose}. {_HELD}{others}")

    def _explain(self, link: "MuseLink") -> None:
        failure = link.failure
        if isinstance(failure, InputError | _Absent):
            self.detail = str(failure)
        elif failure is None:
            self.detail = f"{link.identity} is connected, but sends no signal. {link.why_silent}"
        elif link.identity:
            self.detail = (
                f"{link.identity} could not be started: {_cause(failure)}. Trying again. Bring it "
                "closer, and close the Muse app on the phone, which may be taking the link."
            )
        else:
            self.detail = f"The search for a Muse failed: {_cause(failure)}. Trying again."
        if isinstance(failure, InputError):
            raise failure
        if self.detail != self._logged:
            self._logged = self.detail
            log.warning("%s", self.detail)


def _address_of(identity: Identity, among: list[Identity]) -> str:
    unique = [one.name for one in among].count(identity.name) == 1
    return f"muse:{identity.name if unique else identity.address}"


def _cause(error: Exception) -> str:
    return "no answer came" if isinstance(error, TimeoutError) else str(error) or repr(error)
