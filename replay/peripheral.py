"""A device that is connected to over Bluetooth LE, on bumble. bumble comes with the extra `dev`."""

import asyncio
import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from typing import Any, TypeVar

from bumble.core import AdvertisingData
from bumble.device import Device
from bumble.gatt import Service
from bumble.hci import Address
from bumble.transport import open_transport

from streamstage.base.errors import InputError

ADVERTISING_MS = 50
SERVICE_LIST = AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS

_ADAPTER_ADDRESS = "F0:53:54:41:47:45"
"""Always the same, since a bed keeps to the address that it first found."""
_ADAPTER_SECONDS = 10.0
_ADVERTISEMENT_BYTES = 31

Result = TypeVar("Result")


class BumbleThread(ABC):
    """The event loop on which bumble's devices live."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="bumble", daemon=True)
        self._thread.start()

    @abstractmethod
    async def add_device(self, services: list[Any]) -> Any:
        """A bumble device that is switched on."""

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Do work on the thread, and wait for it."""
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(60)

    def close(self) -> None:
        """End all that goes on in it."""

        async def cancel() -> None:
            for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        self.run(cancel())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


class Adapter(BumbleThread):
    """A Bluetooth controller that bumble drives by itself, such as `usb:0`. It holds one device."""

    def __init__(self, transport: str) -> None:
        super().__init__()
        self._name = transport
        self._transport: Any = None

    async def add_device(self, services: list[Any]) -> Any:
        try:
            async with asyncio.timeout(_ADAPTER_SECONDS):
                own = self._transport = await open_transport(self._name)
                device = Device.with_hci("", Address(_ADAPTER_ADDRESS), own.source, own.sink)
                device.add_services(services)
                await device.power_on()
        except Exception as error:
            raise InputError(
                f'The adapter "{self._name}" cannot be used: {str(error) or "it does not answer"}. '
                "Give one that this computer's own Bluetooth leaves alone; bumble-usb-probe lists "
                "those on USB."
            ) from error
        return device

    def close(self) -> None:
        if self._transport:
            with contextlib.suppress(Exception):  # it may have been unplugged
                self.run(self._transport.close())
        super().close()


class Peripheral:
    """It advertises while it is on and nobody is connected. Use it from any thread but bumble's."""

    def __init__(
        self, air: BumbleThread, name: str, service: Service, *, names_service: bool = False
    ) -> None:
        self.connection: Any = None
        self._air, self._on = air, False
        self._tasks: set[asyncio.Task[None]] = set()
        fields = [(AdvertisingData.FLAGS, b"\x06")]  # discoverable, and LE only
        self._advertisement = bytes(
            AdvertisingData([*fields, *[(SERVICE_LIST, bytes(service.uuid))] * names_service])
        )
        room = _ADVERTISEMENT_BYTES - len(self._advertisement) - 2
        self.name = name.encode()[:room].decode(errors="ignore")
        """As much of it as an advertisement has room for."""
        own = (AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode())
        self._advertisement += bytes(AdvertisingData([own]))
        self._device = air.run(air.add_device([service]))
        self._device.on("connection", self._connected)
        self.address = self._device.random_address.to_string(False)
        self.switch(on=True)

    def switch(self, *, on: bool) -> None:
        """Press its button."""
        self._on = on
        self.drop()
        self._air.run(self._advertise())

    def drop(self) -> None:
        """Break the link, as a sleeper does who turns over."""
        self._air.run(self._drop())

    async def _advertise(self) -> None:
        if self._on and not self.connection and not self._device.is_advertising:
            await self._device.start_advertising(
                advertising_data=self._advertisement,
                advertising_interval_min=ADVERTISING_MS,
                advertising_interval_max=ADVERTISING_MS,
            )
        elif not self._on and self._device.is_advertising:
            await self._device.stop_advertising()

    async def _drop(self) -> None:
        if self.connection:
            await self.connection.disconnect()

    def _connected(self, connection: Any) -> None:
        self.connection = connection
        connection.on("disconnection", self._disconnected)

    def _disconnected(self, reason: int) -> None:
        self.connection = None
        self._start(self._advertise())

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
