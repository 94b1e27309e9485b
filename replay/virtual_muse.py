"""A Muse on bumble's virtual Bluetooth controller. bumble comes with the extra `dev`."""

from typing import Any

from bumble.gatt import Characteristic, CharacteristicValue, Service

from firmware_bridge.codec import Values
from firmware_bridge.muse import CONTROL, RATE, SERVICE
from replay.muse_emulators import Headband, Notification
from replay.peripheral import BumbleThread, Peripheral


class VirtualMuse(Peripheral):
    """`shown` are its characteristics beside the control channel, by default all of its model's."""

    def __init__(
        self,
        air: BumbleThread,
        name: str,
        headband: Headband,
        *,
        shown: tuple[str, ...] | None = None,
    ) -> None:
        self.headband = headband
        self._characteristics = {
            uuid: Characteristic(
                uuid,
                Characteristic.Properties.NOTIFY | Characteristic.Properties.WRITE_WITHOUT_RESPONSE,
                Characteristic.WRITEABLE,
                CharacteristicValue[bytes](write=self._hear) if uuid == CONTROL else b"",
            )
            for uuid in (CONTROL, *(headband.characteristics if shown is None else shown))
        }
        super().__init__(air, name, Service(SERVICE, list(self._characteristics.values())))

    def play(self, microvolts: Values) -> None:
        """Send samples of the four electrodes, as fast as the link takes them."""
        for start in range(0, len(microvolts), 4 * RATE):
            self.send(self.headband.encode(microvolts[start : start + 4 * RATE]))

    def send(self, notifications: list[Notification]) -> None:
        """Send these as they are. Unless it is streaming they are lost."""
        if self.headband.streaming:
            self._air.run(self._notify(notifications))

    async def _notify(self, notifications: list[Notification]) -> None:
        for uuid, data in notifications:
            if self.connection:
                own = self._characteristics[uuid]
                await self._device.notify_subscriber(self.connection, own, data)
        if self.connection:
            await self.connection.drain()

    def _disconnected(self, reason: int) -> None:
        self.headband.streaming = False
        super()._disconnected(reason)

    def _hear(self, connection: Any, data: bytes) -> None:
        self._start(self._notify(self.headband.hear(data)))
