"""One connection to a Muse: starting it, keeping it alive and halting it."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Awaitable, Callable
from typing import Any

from bleak import BleakClient

from firmware_bridge.athena import SENSORS, AthenaDecoder
from firmware_bridge.muse import (
    BATTERY,
    CONTROL,
    ELECTRODES,
    MuseDecoder,
    NotificationDecoder,
    Replies,
    command,
)
from streamstage.base.blocks import Block
from streamstage.sources.base import SourceLost
from streamstage.sources.bluetooth import radio
from streamstage.sources.bluetooth.session import Session
from streamstage.sources.muse.inbox import Inbox

KEEP_ALIVE = 5.0
COMMAND_PAUSE = 0.2

_NIGHT_PRESET = "p21"
"""The four electrodes, with the optical sensors and their lights off."""
_LICENCE_REFUSED = 2


class MuseLink(Session):
    """`find` gives the headband. `reboot` is for one that has hidden its sensors before."""

    def __init__(self, find: Callable[[], Awaitable[radio.Sighting]], *, reboot: bool) -> None:
        self.inbox = Inbox()
        self.decoder: NotificationDecoder | None = None
        self.hid_sensors = False
        self._reboot = reboot
        self._replies = Replies()
        self._refused = False
        self._charge: float | None = None
        super().__init__(find)

    @property
    def battery(self) -> float | None:
        """From the signal's own reports, or until the first of those from the status."""
        own = self.decoder.battery if self.decoder else None
        return self._charge if own is None else own

    @property
    def why_silent(self) -> str:
        """What is known of a headband that was started and sends no samples."""
        if self._refused:
            return "It refused to start. Pass it on from the phone with osc: instead."
        if self.decoder and self.decoder.bad_packets:
            return "Its packets come cut short. Use an adapter with Bluetooth 4.2 or later."
        return "Switch it off and on again."

    async def _start(self, client: BleakClient) -> None:
        has = client.services.get_characteristic
        if not has(CONTROL):
            raise SourceLost("it does not answer as a Muse. The 2014 model works only with osc:")
        await client.start_notify(CONTROL, self._on_reply)
        decoder: NotificationDecoder
        needed: tuple[str, ...]
        setting: tuple[str, ...]
        starting: tuple[str, ...]
        if has(SENSORS[0]):
            decoder, needed, optional = AthenaDecoder(), SENSORS[:1], SENSORS[1]
            setting, starting = ("v6", "s", "h", _NIGHT_PRESET, "s"), ("dc001", "dc001", "L1")
        elif has(ELECTRODES[0]):
            decoder, needed, optional = MuseDecoder(), ELECTRODES, BATTERY
            setting, starting = ("h", _NIGHT_PRESET, "s"), ("d",)
        else:
            self.hid_sensors = True
            await _send(client, "*1" if self._reboot else "h")
            await asyncio.sleep(COMMAND_PAUSE)
            raise SourceLost("it shows no sensors yet")
        for uuid in needed:
            await client.start_notify(uuid, functools.partial(self._on_signal, uuid))
        with contextlib.suppress(Exception):  # Windows refuses an Athena's second channel
            await client.start_notify(optional, functools.partial(self._on_signal, optional))
        for text in setting:
            await _send(client, text)
            await asyncio.sleep(COMMAND_PAUSE)
        self.decoder = decoder  # what came before the halt belongs to an earlier start
        for text in starting:
            await _send(client, text)
            await asyncio.sleep(COMMAND_PAUSE / 4)

    async def _stay(self, client: BleakClient, dropped: asyncio.Event) -> None:
        if isinstance(self.decoder, AthenaDecoder):  # no known client sends it a keep-alive
            await dropped.wait()
        while not dropped.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(dropped.wait(), KEEP_ALIVE)
                return
            # A write that fails is no reason to end a link that still brings samples.
            with contextlib.suppress(Exception):
                async with asyncio.timeout(radio.PATIENCE):
                    await _send(client, "k")

    async def _take_leave(self, client: BleakClient) -> None:
        await _send(client, "h")
        await asyncio.sleep(COMMAND_PAUSE)  # nothing confirms that it has gone out

    def _wake(self) -> None:
        if self.failure:
            self.inbox.end()

    def _on_reply(self, _: Any, data: bytearray) -> None:
        for reply in self._replies.feed(bytes(data)):
            self._refused |= reply.get("rc") == _LICENCE_REFUSED
            if isinstance(percent := reply.get("bp"), int | float) and 0 <= percent <= 100:
                self._charge = percent / 100

    def _on_signal(self, uuid: str, _: Any, data: bytearray) -> None:
        for batch in self.decoder.feed(uuid, bytes(data), time.monotonic()) if self.decoder else ():
            self.inbox.put(Block(batch.values, missing=batch.missing))


async def _send(client: BleakClient, text: str) -> None:
    await client.write_gatt_char(CONTROL, command(text), response=False)
