"""The device's end of a Nordic UART service, on bumble."""

import contextlib
import queue
import time
from typing import Any

from bumble.gatt import Characteristic, CharacteristicValue, Service

from firmware_bridge.nordic_uart import FROM_DEVICE, SERVICE, TO_DEVICE
from replay.peripheral import BumbleThread, Peripheral

_LAST_PACKETS_SECONDS = 0.5


class VirtualUart(Peripheral):
    """A `Port`. Many firmwares leave the service out of their advertisement, as `unlisted` does."""

    def __init__(self, air: BumbleThread, name: str, *, unlisted: bool = False) -> None:
        self.listened_to = False
        self._commands: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        can = Characteristic.Properties
        heard = CharacteristicValue[bytes](write=lambda _, data: self._commands.put(data))
        inlet: Any = Characteristic(TO_DEVICE, can.WRITE, Characteristic.WRITEABLE, heard)
        self._outlet = Characteristic(FROM_DEVICE, can.NOTIFY, Characteristic.READABLE, b"")
        self._outlet.on("subscription", self._subscribed)
        service = Service(SERVICE, [inlet, self._outlet])
        super().__init__(air, name, service, names_service=not unlisted)

    def read(self, timeout: float) -> bytes:
        with contextlib.suppress(queue.Empty):
            return self._commands.get(timeout=timeout)
        return b""

    def write(self, data: bytes) -> None:
        if data and self.listened_to:
            self._air.run(self._notify(data))

    def drain(self) -> None:
        time.sleep(_LAST_PACKETS_SECONDS)  # nothing confirms a notification

    async def _notify(self, data: bytes) -> None:
        if connection := self.connection:
            size = connection.att_mtu - 3
            for at in range(0, len(data), size):
                await self._device.notify_subscriber(connection, self._outlet, data[at : at + size])
        if self.connection:
            await self.connection.drain()

    def _subscribed(self, connection: Any, notify: bool, indicate: bool) -> None:
        self.listened_to = notify

    def _disconnected(self, reason: int) -> None:
        self.listened_to = False
        super()._disconnected(reason)
