"""This computer's Bluetooth: the thread that uses it, the search for devices, and its failures."""

import asyncio
import contextlib
import functools
import sys
import threading
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from bleak import BleakAdapter, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError

from streamstage.base.errors import InputError
from streamstage.sources.base import Identity

SCAN_SECONDS = 3.0
PATIENCE = 20.0
"""Seconds after which a call to the system's Bluetooth is taken to hang."""

_LOCK = threading.Lock()
_PERMISSION = {
    "darwin": "Allow your terminal under System Settings > Privacy & Security > Bluetooth.",
    "win32": "Allow desktop apps under Settings > Privacy & security > Radios and Other devices.",
    "linux": 'Add this user to the group "bluetooth", and log in again.',
}

Result = TypeVar("Result")


class Sighting(NamedTuple):
    """A device in range."""

    identity: Identity
    device: BLEDevice
    services: Sequence[str] = ()
    """Those that it advertises."""


class _Radio:
    """All beds share one event loop and each scan, since BlueZ allows a program only one."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self.scan: asyncio.Task[list[Sighting]] | None = None
        threading.Thread(target=self.loop.run_forever, name="bluetooth", daemon=True).start()


@functools.cache
def _radio() -> _Radio:
    return _Radio()


def submit(work: Coroutine[Any, Any, Result]) -> Future[Result]:
    """Start work on the Bluetooth thread."""
    with _LOCK:
        return asyncio.run_coroutine_threadsafe(work, _radio().loop)


async def scan() -> list[Sighting]:
    """The devices that advertise. Raises `InputError` if Bluetooth cannot be used."""
    radio = _radio()
    if radio.scan is None or radio.scan.done():
        radio.scan = asyncio.create_task(_scan())
        radio.scan.add_done_callback(lambda task: task.exception())  # all who waited may be gone
    return await asyncio.shield(radio.scan)


async def left_connected(identity: Identity, service: str) -> Sighting | None:
    """A device that does not advertise because the system kept the link of a killed daemon."""
    with contextlib.suppress(Exception):  # not every system can tell
        async with asyncio.timeout(PATIENCE):
            for device in await (await BleakAdapter.get()).get_connected_devices([service]):
                if device.address == identity.address:
                    return Sighting(identity, device)
    return None


async def _scan() -> list[Sighting]:
    try:
        async with asyncio.timeout(SCAN_SECONDS + PATIENCE):
            seen = await BleakScanner.discover(SCAN_SECONDS, return_adv=True)
    except Exception as error:
        if remedy := _remedy(error):
            raise InputError(remedy) from error
        raise
    found = []
    for device, advert in seen.values():
        name = "".join(filter(str.isprintable, advert.local_name or device.name or ""))
        services = [uuid.lower() for uuid in advert.service_uuids]
        found.append(Sighting(Identity(name or device.address, device.address), device, services))
    return sorted(found, key=lambda sighting: sighting.identity)


def _remedy(error: Exception) -> str | None:
    reason = error.reason.name if isinstance(error, BleakBluetoothNotAvailableError) else ""
    bus = error.dbus_error if isinstance(error, BleakDBusError) else ""
    if reason.startswith("DENIED") or "AccessDenied" in bus or isinstance(error, PermissionError):
        return f"This program may not use Bluetooth. {_PERMISSION.get(sys.platform, '')}".strip()
    if reason == "POWERED_OFF" or bus.endswith("NotReady"):
        return "Bluetooth is switched off. Switch it on in this computer's settings."
    if reason.startswith("NO_"):
        return (
            "This computer has no Bluetooth LE adapter. Plug in a USB one, or for a Muse let a "
            "phone pass the signal on with osc:."
        )
    no_bus = sys.platform == "linux" and isinstance(error, FileNotFoundError | ConnectionError)
    if no_bus or bus.endswith(("ServiceUnknown", "NameHasNoOwner", "NoSuchUnit")):
        return (
            "No Bluetooth service runs on this computer. See that it has an adapter, install "
            "BlueZ, and start it: systemctl start bluetooth."
        )
    return None
