"""One connection to a device: finding it, starting it, and taking leave."""

import asyncio
import contextlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable

from bleak import BleakClient

from streamstage.sources.base import Identity, SourceLost
from streamstage.sources.bluetooth import radio

_FAREWELL = 2.0


class Session(ABC):
    """Works on the Bluetooth thread from when it is made. Others may read its attributes."""

    def __init__(self, find: Callable[[], Awaitable[radio.Sighting]]) -> None:
        self.identity: Identity | None = None
        self.failure: Exception | None = None
        """Why it has ended, if so."""
        self.started: float | None = None
        """When, on the monotonic clock."""
        self._find = find
        self._ended = threading.Event()
        self._work = radio.submit(self._run())

    def close(self) -> None:
        """Take leave and disconnect. Waits a few seconds at most."""
        if self._work.cancel():
            self._ended.wait(2 * _FAREWELL + 0.5)

    @abstractmethod
    async def _start(self, client: BleakClient) -> None:
        """Subscribe, and have the device stream."""

    @abstractmethod
    async def _take_leave(self, client: BleakClient) -> None:
        """The last that is done on a link that is still up."""

    @abstractmethod
    def _wake(self) -> None:
        """Tell whoever waits that it has started or ended."""

    async def _stay(self, client: BleakClient, dropped: asyncio.Event) -> None:
        """Return when the link has dropped."""
        await dropped.wait()

    async def _run(self) -> None:
        try:
            self.identity, device, _ = await self._find()
            dropped = asyncio.Event()
            client = BleakClient(device, lambda _: dropped.set(), timeout=radio.PATIENCE)
            try:
                async with asyncio.timeout(2 * radio.PATIENCE):
                    await client.connect()
                    dropped.clear()  # BlueZ may have needed several tries
                    await self._start(client)
                self.started = time.monotonic()
                self._wake()
                await self._stay(client, dropped)
                raise SourceLost("the link dropped")
            finally:
                leaving = asyncio.create_task(self._leave(client))
                with contextlib.suppress(asyncio.CancelledError):
                    await asyncio.shield(leaving)
                await leaving  # also if `close` comes meanwhile
        except Exception as error:
            self.failure = error
        finally:
            self._wake()
            self._ended.set()

    async def _leave(self, client: BleakClient) -> None:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_FAREWELL):
                if client.is_connected:
                    await self._take_leave(client)
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_FAREWELL):
                await client.disconnect()
