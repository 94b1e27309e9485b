"""One connection to a Nordic UART service, as a line."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable
from typing import Any

from bleak import BleakClient

from firmware_bridge.nordic_uart import FROM_DEVICE, SMALLEST_PACKET, TO_DEVICE
from streamstage.sources.base import SourceLost
from streamstage.sources.bluetooth import radio
from streamstage.sources.bluetooth.choice import cause
from streamstage.sources.bluetooth.session import Session
from streamstage.sources.serial.line import LARGEST_READ, TICK, Line

MOST_BYTES = 4 << 20
"""Over an hour of one channel. A bed that is further behind connects anew, which sizes its gap."""

_WRITE_SECONDS = 2.0


class _UartSession(Session):
    def __init__(self, find: Callable[[], Awaitable[radio.Sighting]]) -> None:
        self.changed = threading.Condition()
        self.bytes = bytearray()
        self.overflowed = False
        self._client: BleakClient | None = None
        super().__init__(find)

    async def write(self, data: bytes) -> None:
        """A device that only sends has nowhere to write to."""
        if self._client and (inlet := self._client.services.get_characteristic(TO_DEVICE)):
            confirmed = "write" in inlet.properties
            for at in range(0, len(data), SMALLEST_PACKET):
                await self._client.write_gatt_char(
                    inlet, data[at : at + SMALLEST_PACKET], response=confirmed
                )

    async def _start(self, client: BleakClient) -> None:
        if not client.services.get_characteristic(FROM_DEVICE):
            raise SourceLost("it has no Nordic UART service")
        self._client = client
        await client.start_notify(FROM_DEVICE, self._on_bytes)

    async def _take_leave(self, client: BleakClient) -> None:
        await asyncio.sleep(TICK)  # nothing confirms that a last command has gone out

    def _wake(self) -> None:
        with self.changed:
            self.changed.notify()

    def _on_bytes(self, _: Any, data: bytearray) -> None:
        with self.changed:
            self.overflowed |= len(self.bytes) >= MOST_BYTES
            if not self.overflowed:
                self.bytes += data
            self.changed.notify()


class UartLine(Line):
    """It begins to connect when it is made. Use it once `await_start` has said so."""

    def __init__(self, find: Callable[[], Awaitable[radio.Sighting]]) -> None:
        super().__init__("")
        self.session = _UartSession(find)

    def await_start(self, timeout: float) -> bool:
        """Whether it is connected, after waiting this long for that."""
        session = self.session
        with session.changed:
            session.changed.wait_for(lambda: session.started or session.failure, timeout)
        if session.started:
            self.name, self.opened = str(session.identity), session.started
        return bool(session.started)

    def read(self) -> bytes:
        session = self.session
        with session.changed:
            session.changed.wait_for(lambda: session.bytes or session.failure, TICK)
            data, failure = bytes(session.bytes[:LARGEST_READ]), session.failure
            del session.bytes[:LARGEST_READ]
        if not data and failure:
            raise SourceLost(f"{self.name} is lost: {cause(failure)}")
        if not data and session.overflowed:
            raise SourceLost(f"{self.name} sent more than could be read")
        return data

    def write(self, data: bytes) -> None:
        writing = radio.submit(self.session.write(data))
        with contextlib.suppress(Exception):  # `read` tells of a link that has dropped
            writing.result(_WRITE_SECONDS)
        writing.cancel()

    def close(self) -> None:
        self.session.close()
