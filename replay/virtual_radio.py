"""Bluetooth LE within one process: bleak's back ends on bumble's virtual controllers.

Advertising, connecting and GATT are real protocol traffic. No system's own stack takes part.
"""

import asyncio
import contextlib
import itertools
import threading
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar
from unittest import mock

import bleak
from bleak.assigned_numbers import gatt_char_props_to_strs
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str
from bumble.controller import Controller
from bumble.core import AdvertisingData
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from replay.peripheral import ADVERTISING_MS, SERVICE_LIST, BumbleThread

Result = TypeVar("Result")


class Air(BumbleThread):
    """This computer's adapter and the devices around it, on a thread of their own."""

    def __init__(self) -> None:
        super().__init__()
        self.mtu = 247
        self.failure: Exception | None = None
        """What a search raises, as on a computer whose Bluetooth cannot be used."""
        self.peers: dict[str, Any] = {}
        """The adapter's links, by address. As with BlueZ, they outlive their program."""
        self.link, self._numbers = LocalLink(), itertools.count(1)
        self._closing, self._lock = False, threading.Lock()
        self.adapter = self.run(self.add_device([]))
        self.run(self.adapter.start_scanning(filter_duplicates=False))
        self.connecting = asyncio.Lock()

    async def call(self, work: Coroutine[Any, Any, Result]) -> Result:
        """As `run`, from another event loop. As a system's own, the work cannot be cancelled."""
        with self._lock:
            if self._closing:
                work.close()
                raise BleakError("The adapter is gone")
            started = asyncio.run_coroutine_threadsafe(work, self.loop)
        return await asyncio.shield(asyncio.wrap_future(started))

    def close(self) -> None:
        with self._lock:
            self._closing = True
        super().close()

    async def add_device(self, services: list[Any]) -> Any:
        address = f"F0:00:00:00:00:{next(self._numbers):02X}"
        controller = Controller(address, link=self.link, public_address=address)
        controller.le_acl_data_packet_length = 251
        device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
        device.add_services(services)
        await device.power_on()
        return device


@contextlib.contextmanager
def virtual_air() -> Iterator[Air]:
    """Within the block, all that this process does with bleak happens in the air it gives."""
    air = Air()
    backends = {
        f"get_platform_{role}_backend_type": mock.Mock(
            return_value=(type(role, (kind,), {"air": air}), "bumble")
        )
        for role, kind in (("scanner", _Scanner), ("client", _Client), ("adapter", _Adapter))
    }
    try:
        with mock.patch.multiple(bleak, **backends):
            yield air
    finally:
        air.close()


class _Adapter:
    air: Air

    @classmethod
    async def get(cls, **_: Any) -> "_Adapter":
        return cls()

    async def get_connected_devices(self, services: object) -> list[BLEDevice]:
        return [BLEDevice(address, None, None) for address in self.air.peers]


class _Scanner(BaseBleakScanner):
    air: Air

    def __init__(self, callback: Any, services: Any, mode: str, **_: Any) -> None:
        super().__init__(callback, services)

    async def start(self) -> None:
        if self.air.failure:
            raise self.air.failure
        self.air.adapter.on("advertisement", self._seen)

    async def stop(self) -> None:
        for _ in range(8):  # however short the scan and busy the computer, all get their turn
            await self.air.call(asyncio.sleep(ADVERTISING_MS / 4000))
        self.air.adapter.remove_listener("advertisement", self._seen)

    def _seen(self, advertisement: Any) -> None:
        address = advertisement.address.to_string(False)
        name = advertisement.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        services = [uuid.to_hex_str("-") for uuid in advertisement.data.get(SERVICE_LIST) or ()]
        data = AdvertisementData(name, {}, {}, services, None, advertisement.rssi, ())
        self.create_or_update_device(address, address, name, None, data)


class _Client(BaseBleakClient):
    air: Air
    _peer: Any = None

    @property
    def mtu_size(self) -> int:
        return self.air.mtu

    @property
    def is_connected(self) -> bool:
        return self._peer is not None and self.air.peers.get(self.address) is self._peer

    async def connect(self, pair: bool, **_: Any) -> None:
        self._loop = asyncio.get_running_loop()
        self._arrived: list[tuple[NotifyCallback, bytearray]] = []
        await self.air.call(self._connect())
        self.services = BleakGATTServiceCollection()
        for found in self._peer.services:
            self.services.add_service(
                service := BleakGATTService(found, found.handle, _uuid(found))
            )
            for one in found.characteristics:
                can = list(gatt_char_props_to_strs(one.properties))
                self.services.add_characteristic(
                    BleakGATTCharacteristic(one, one.handle, _uuid(one), can, lambda: 20, service)
                )

    async def disconnect(self) -> None:
        await self.air.call(self._disconnect())

    async def write_gatt_char(self, characteristic: Any, data: Any, response: bool) -> None:
        if not self.is_connected:
            raise BleakError("Not connected")
        await self.air.call(characteristic.obj.write_value(bytes(data), response))

    async def start_notify(self, characteristic: Any, callback: NotifyCallback, **_: Any) -> None:
        def pass_on(data: bytes) -> None:
            if not self._arrived:
                self.air.loop.call_soon(self._hand_over)
            self._arrived.append((callback, bytearray(data)))

        await self.air.call(characteristic.obj.subscribe(pass_on))

    async def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise BleakError("No source needs any of this")

    pair = unpair = stop_notify = _unsupported
    read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = _unsupported

    async def _connect(self) -> None:
        async with self.air.connecting:
            if self.address not in self.air.peers:
                connection = await self.air.adapter.connect(Address(self.address), timeout=5)
                self.air.peers[self.address] = peer = Peer(connection)
                connection.on("disconnection", lambda _: self.air.peers.pop(self.address))
                await peer.request_mtu(self.air.mtu)
                for service in await peer.discover_services():
                    await service.discover_characteristics()
            self._peer = self.air.peers[self.address]
            self._peer.connection.on("disconnection", self._dropped)

    async def _disconnect(self) -> None:
        async with self.air.connecting:
            if self.is_connected:
                await self._peer.connection.disconnect()

    def _hand_over(self) -> None:
        """Many at once, since waking another thread costs as much as a notification."""
        arrived, self._arrived = self._arrived, []
        self._loop.call_soon_threadsafe(lambda: [callback(data) for callback, data in arrived])

    def _dropped(self, reason: int) -> None:
        if self._disconnected_callback:
            self._loop.call_soon_threadsafe(self._disconnected_callback)


def _uuid(attribute: Any) -> str:
    return normalize_uuid_str(attribute.uuid.to_hex_str("-"))
