"""Through bleak, against virtual Nordic UART devices on bumble."""

import contextlib

import numpy as np
import pytest
from bumble.controller import Controller
from bumble.transport import open_transport

from replay.muse_emulators import MuseEmulator
from replay.virtual_muse import VirtualMuse
from replay.virtual_uart import VirtualUart
from streamstage.base.errors import InputError
from streamstage.sources import make_source
from streamstage.sources.base import SourceLost
from streamstage.sources.serial import ble, search, uart
from tests.commands import invoke
from tests.edf_files import write_edf
from tests.processes import free_port, wait_for
from tests.sources.bench import connect_until, frames, take
from tests.sources.emulated import WAVE, replaying
from tests.sources.headbands import quick_air


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(ble, "_TRY_SECONDS", 0.02)
    monkeypatch.setattr(search, "_BOOT_SECONDS", 0.1)
    monkeypatch.setattr(search, "_ASKED", ())
    with quick_air(monkeypatch) as air:
        yield air


def source_on(name=""):
    return contextlib.closing(make_source(f"ble:{name}"))


def connect(source, device, data):
    wait_for(lambda: source.connect() or device.listened_to)
    device.write(data)
    return wait_for(source.connect)


def test_the_smallest_packets_carry_it_and_a_drop_is_sized_by_the_counter(air):
    air.mtu, device = 23, VirtualUart(air, "Headband")
    with source_on() as source:
        connect(source, device, frames(0, 500))
        np.testing.assert_array_equal(take(source, 500), np.arange(500))
        device.drop()
        with pytest.raises(SourceLost, match="the link dropped"):
            take(source, 1)
        source.disconnect()
        connect(source, device, frames(730, 830))
        (block,) = source.read(1)
    assert (block.missing, block.continues, source.bad_packets) == (230, True, 0)
    wait_for(lambda: device.connection is None)


def test_devices_lists_them_and_one_that_hides_its_service_is_found_by_name(air):
    own, _ = (VirtualUart(air, name) for name in ("Band-1", "Band-2"))
    hidden = VirtualUart(air, "UART Service", unlisted=True)
    VirtualMuse(air, "Muse-1", MuseEmulator())
    listed = invoke("devices").stdout
    assert [word for word in listed.split() if word.startswith("ble:")] == [
        "ble:Band-1",
        "ble:Band-2",
    ]
    assert "run tcp:HOST:PORT" in listed and "run tcp-listen:" in listed
    with source_on() as source, pytest.raises(InputError, match=r"2 Bluetooth.*ble:Band-2"):
        wait_for(source.connect)
    for name, device in ("band-1", own), (own.address, own), ("UART Service", hidden):
        with source_on(name) as source:
            assert connect(source, device, frames(0, 20))
    with source_on("Muse-1") as source:
        connect_until(source, "no Nordic UART service")


def test_it_keeps_to_its_device_when_another_of_the_same_name_appears(air):
    own = VirtualUart(air, "Headband")
    with source_on("Headband") as source:
        connect(source, own, frames(0, 20))
        own.switch(on=False)
        source.disconnect()
        other = VirtualUart(air, "Headband")
        connect_until(source, other.address)
        own.switch(on=True)
        assert connect(source, own, frames(0, 20))


def test_a_bed_that_falls_too_far_behind_reads_what_was_held_and_connects_anew(air, monkeypatch):
    monkeypatch.setattr(uart, "MOST_BYTES", 1000)
    device = VirtualUart(air, "Headband")
    with source_on() as source:
        connect(source, device, frames(0, 20))
        device.write(frames(20, 3000))
        wait_for(lambda: source._uart.session.overflowed)
        assert 200 < len(take(source, 200)) < 500
        with pytest.raises(SourceLost, match="more than could be read"):
            take(source, 1)


def test_replay_is_a_device_on_an_adapter_of_its_own(air, tmp_path, monkeypatch):
    port = free_port()

    async def plug_in():
        hci = await open_transport(f"tcp-server:127.0.0.1:{port}")
        Controller("second", host_source=hci.source, host_sink=hci.sink, link=air.link)
        return hci

    hci, path = air.run(plug_in()), write_edf(tmp_path / "a.bdf", WAVE, 256)
    options = "--to", "ble:Bench", "--adapter", f"tcp-client:127.0.0.1:{port}"
    with replaying(monkeypatch, path, *options), source_on("Bench") as source:
        wait_for(source.connect)
        np.testing.assert_allclose(take(source, len(WAVE)), WAVE, atol=0.02)
    air.loop.call_soon_threadsafe(hci.server.close)
    air.run(hci.close())
