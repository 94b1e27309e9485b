"""Through bleak, against virtual Muses on bumble."""

import contextlib
import sys
from types import SimpleNamespace

import bleak
import numpy as np
import pytest
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakDBusError,
)

from firmware_bridge.athena import SENSORS, AthenaDecoder
from replay.muse_emulators import AthenaEmulator, MuseEmulator
from replay.simulator import simulate_eeg
from replay.virtual_muse import VirtualMuse
from streamstage.base.blocks import Block
from streamstage.base.errors import InputError
from streamstage.sources import make_source
from streamstage.sources.base import Identity, SourceLost
from streamstage.sources.bluetooth import radio
from streamstage.sources.muse import inbox, link
from streamstage.sources.muse import source as module
from tests.firmware_bridge.captures import notifications
from tests.processes import wait_for
from tests.sources.bench import connect_until, take_rows
from tests.sources.headbands import GENERATIONS, daemon_on, on_muse, quick_air, started

ROWS = on_muse(simulate_eeg(["N2"], seed=1, rate=256))

both = pytest.mark.parametrize("kind", GENERATIONS.values())


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(module, "_TRY_SECONDS", 0.02)
    with quick_air(monkeypatch) as air:
        yield air


def muse(name=""):
    return contextlib.closing(make_source(f"muse:{name}"))


def connect(source, worn, first=ROWS[:24]):
    wait_for(lambda: source.connect() or worn.headband.streaming)
    worn.play(first)
    return wait_for(source.connect)


@pytest.mark.parametrize(
    ("kind", "start", "kept_alive"),
    [(MuseEmulator, "h p21 s d", True), (AthenaEmulator, "v6 s h p21 s dc001 dc001 L1", False)],
)
def test_it_is_started_as_known_clients_do_and_halted(air, kind, start, kept_alive, monkeypatch):
    monkeypatch.setattr(link, "KEEP_ALIVE", 0.02)
    worn = VirtualMuse(air, "MuseS-0B12", kind(battery=0.4))
    heard = worn.headband.commands
    with muse() as source:
        montage = connect(source, worn)
        source.read(0)
        wait_for(lambda: source._link.started)
        source.read(0.2)
        wait_for(lambda: heard.count("k") > 1 or not kept_alive)
    assert [one.label for one in montage.channels] == ["TP9", "AF7", "AF8", "TP10"]
    assert source.battery == pytest.approx(0.4)
    assert [text for text in heard if text != "k"] == [*start.split(), "h"]
    assert ("k" in heard) == kept_alive
    wait_for(lambda: worn.connection is None)


@both
def test_losses_have_their_exact_size_while_the_counters_wrap(air, kind):
    worn, sent = VirtualMuse(air, "Muse-1", kind(counter=2**16 - 40)), ROWS.copy()
    sent[240:1200] = sent[2400:2424] = sent[4800:6864] = np.nan
    with muse() as source:
        connect(source, worn, sent)
        np.testing.assert_allclose(take_rows(source, len(sent)), sent, atol=0.25)
    assert source.bad_packets == 0


@both
def test_eight_hours_on_the_counters_are_one_night_of_960_epochs(air, kind, tmp_path):
    """Only a packet a minute, and the last minute, are sent. A benchmark sends them all."""
    worn, size = VirtualMuse(air, "Muse-1", kind()), kind.packet_samples
    end = on_muse(simulate_eeg(["N3"] * 2, seed=1, rate=256))
    with daemon_on(tmp_path, "muse:") as daemon:
        bed, packets = daemon.beds["bed1"], []
        for _ in range(479):
            packets += worn.headband.encode(ROWS[:size])
            worn.headband.skip(60 * 256 // size - 1)
        started(worn).send(packets)
        worn.play(end)
        wait_for(lambda: bed.state().status.epochs >= 960)
        status, last = bed.state().status, bed.record().stages[-1]
    assert status.samples == 479 * size + len(end)
    assert status.samples + status.lost_samples == 8 * 3600 * 256
    assert (last.epoch, last.stage) == (959, "N3")


@pytest.mark.parametrize(("name", "count"), [("p21", 15_532), ("firmware-2026", 7088)])
def test_a_real_athenas_notifications_arrive_whole(air, shared, name, count):
    capture, decoder = notifications(shared, name), AthenaDecoder()
    expected = np.vstack([batch.values for one in capture for batch in decoder.feed(*one)])
    worn = VirtualMuse(air, "MuseS-1", AthenaEmulator(), shown=SENSORS[:1])
    with muse() as source:
        wait_for(lambda: source.connect() or worn.headband.streaming)
        worn.send(capture)
        wait_for(source.connect)
        np.testing.assert_array_equal(take_rows(source, count), expected)
    assert source.battery == decoder.battery


def test_the_time_of_arrival_sizes_a_gap_in_which_an_athenas_clock_was_reset(air, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 100.0)
    monkeypatch.setattr(link, "time", clock)
    worn = VirtualMuse(air, "MuseS-1", AthenaEmulator())
    with muse() as source:
        connect(source, worn, ROWS[:2400])
        take_rows(source, 2400)
        clock.monotonic = lambda: 104.0
        worn.send(AthenaEmulator().encode(ROWS[:24]))
        assert wait_for(lambda: source.read(0.2))[0].missing == 4 * 256 - 4


@both
def test_a_link_that_falls_silent_is_halted_and_made_anew(air, kind, monkeypatch):
    worn = VirtualMuse(air, "Muse-1", kind())
    with muse() as source:
        connect(source, worn)
        with monkeypatch.context() as patch, pytest.raises(SourceLost, match="no sample"):
            patch.setattr(module, "SILENCE_LIMIT", 0.1)
            take_rows(source, 25)
        source.close()
        assert not worn.headband.streaming
        connect(source, worn, ROWS[24:48])
        np.testing.assert_allclose(take_rows(source, 24), ROWS[24:48], atol=0.25)


def test_a_counter_that_begins_anew_is_no_gap_that_would_end_the_night(air):
    worn = VirtualMuse(air, "Muse-1", MuseEmulator(counter=1000))
    with muse() as source:
        connect(source, worn)
        take_rows(source, 24)
        worn.send(MuseEmulator().encode(ROWS[:24]))
        assert not np.isnan(take_rows(source, 24)).any()


def test_an_adapter_that_cuts_an_athenas_packets_short_is_named(air, monkeypatch):
    air.mtu = 23
    worn = VirtualMuse(air, "MuseS-1", AthenaEmulator())
    with muse() as source:
        wait_for(lambda: source.connect() or worn.headband.streaming)
        worn.play(ROWS[:240])
        wait_for(lambda: source._link.decoder.bad_packets)
        monkeypatch.setattr(module, "SILENCE_LIMIT", 0)
        connect_until(source, "Bluetooth 4.2")


def test_a_muse_that_hides_its_sensors_is_halted_and_then_rebooted(air):
    worn = VirtualMuse(air, "Muse-1", MuseEmulator(), shown=())
    with muse() as source:
        wait_for(lambda: source.connect() or "*1" in worn.headband.commands)
    assert worn.headband.commands[0] == "h"
    assert "*0" not in worn.headband.commands


def test_two_in_range_are_listed_and_a_name_or_an_address_chooses(air):
    own, other = (VirtualMuse(air, name, MuseEmulator()) for name in ("Muse-1A2B", "MuseS-3C4D"))
    VirtualMuse(air, "Toothbrush", MuseEmulator())
    assert len(list(module.MuseSource.survey())) == 4
    assert "    streamstage run muse:MuseS-3C4D" in module.MuseSource.survey()
    listed = f"{own.address}.*muse:Muse-1A2B.*{other.address}.*muse:MuseS-3C4D"
    with muse() as source, pytest.raises(InputError, match=f"2 Muses are in range.*{listed}"):
        wait_for(source.connect)
    for name in "muse-1a2b", "1A2B", own.address:
        with muse(name) as source:
            connect(source, own)
    assert not other.headband.commands


def test_a_headband_that_the_phone_holds_gets_its_remedy(air, caplog):
    VirtualMuse(air, "Muse-1", MuseEmulator()).switch(on=False)
    with muse() as source:
        connect_until(source, "close the Muse app on the phone")
    assert "close the Muse app" in caplog.text
    assert "close the Muse app" in next(module.MuseSource.survey())


def unavailable(reason):
    return BleakBluetoothNotAvailableError("", BleakBluetoothNotAvailableReason[reason])


@pytest.mark.parametrize(
    ("system", "failure", "remedy"),
    [
        ("win32", unavailable("NO_BLUETOOTH"), "Plug in a USB one"),
        ("win32", unavailable("POWERED_OFF"), "Switch it on"),
        ("win32", PermissionError(), "Allow desktop apps"),
        ("darwin", unavailable("DENIED_BY_USER"), "Allow your terminal"),
        ("linux", BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "group"),
        ("linux", BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "BlueZ"),
    ],
)
def test_bluetooth_that_cannot_be_used_gets_its_remedy(air, monkeypatch, system, failure, remedy):
    air.failure = failure
    monkeypatch.setattr(sys, "platform", system)
    with muse() as source, pytest.raises(InputError, match=remedy):
        wait_for(source.connect)
    assert remedy in next(module.MuseSource.survey())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's Bluetooth is kept from tests")
def test_bleak_itself_without_a_bluetooth_service_gets_the_remedy():
    with muse() as source, pytest.raises(InputError, match="systemctl start bluetooth"):
        wait_for(source.connect)


def test_a_passing_failure_of_bluetooth_is_tried_again(air):
    worn = VirtualMuse(air, "Muse-1", MuseEmulator())
    air.failure = BleakDBusError("org.bluez.Error.InProgress", [])
    with muse() as source:
        connect_until(source, "InProgress")
        air.failure = None
        assert connect(source, worn)


def test_the_link_of_a_killed_daemon_is_taken_over(air):
    worn = VirtualMuse(air, "Muse-1", AthenaEmulator())
    radio.submit(bleak.BleakClient(worn.address).connect()).result()
    with muse() as source:
        connect_until(source, "Waiting for a Muse")
        source.keep_to(Identity("Muse-1", worn.address), same_night=True)
        assert connect(source, worn)


def test_a_partners_muse_never_continues_the_night_even_after_a_restart(air, tmp_path):
    def night_of(worn):
        started(worn).play(ROWS[:768])
        wait_for(lambda: bed.state().status.state == "streaming")
        return wait_for(lambda: bed.state().status.night)

    own = VirtualMuse(air, "Muse-1A2B", MuseEmulator())
    with daemon_on(tmp_path, "muse:") as daemon:
        bed = daemon.beds["bed1"]
        night = night_of(own)
        partner = VirtualMuse(air, "Muse-1A2B", MuseEmulator())
        own.switch(on=False)
        wait_for(lambda: partner.address in bed.state().status.detail)
    with daemon_on(tmp_path, "muse:") as daemon:
        bed = daemon.beds["bed1"]
        wait_for(lambda: partner.address in bed.state().status.detail)
        assert f"Waiting for Muse-1A2B ({own.address})" in bed.state().status.detail
        own.switch(on=True)
        assert night_of(own) == night
    assert own.headband.commands[-1] == "h"
    assert not partner.headband.commands
    with daemon_on(tmp_path, f"muse:{partner.address}") as daemon:
        bed = daemon.beds["bed1"]
        night_of(partner)
        wait_for(lambda: bed.state().status.night not in (None, night))


def test_the_beds_of_a_ward_each_get_their_own_headband(air, tmp_path):
    worn = [VirtualMuse(air, f"Muse-{n}", kind()) for n, kind in enumerate(GENERATIONS.values(), 1)]
    with daemon_on(tmp_path, "muse:1", "muse:2", "muse:absent") as daemon:
        for count, one in zip((240, 480), worn, strict=True):
            started(one).play(ROWS[:count])
        beds = daemon.beds.values()
        wait_for(lambda: [bed.state().status.samples for bed in beds] == [240, 480, 0])


def test_what_a_stalled_bed_has_no_room_for_counts_as_lost(monkeypatch):
    monkeypatch.setattr(inbox, "MOST_SAMPLES", 20)
    box = inbox.Inbox()
    for _ in range(5):
        box.put(Block(np.zeros((12, 4)), missing=1))
    assert [len(block.samples) for block in box.take()] == [12, 12]
    box.put(Block(np.zeros((12, 4))))
    assert box.take()[0].missing == 39
