"""Over UDP on loopback. The rate is given, but where its measuring is the matter."""

import contextlib
import socket

import numpy as np
import pytest

from replay.simulator import simulate_eeg
from streamstage.base.errors import InputError
from streamstage.sources import arrivals, make_source
from streamstage.sources.base import Identity, SourceLost
from streamstage.sources.osc import listener
from streamstage.sources.osc import source as module
from tests.commands import invoke
from tests.firmware_bridge.headbands import osc_bundle, osc_message
from tests.processes import wait_for
from tests.sources.bench import connect_until, take_rows
from tests.sources.headbands import Phone, daemon_on

NAN = float("nan")


@pytest.fixture(autouse=True)
def untimed(monkeypatch):
    """A test sends at its own pace, which is not to pass for loss."""
    monkeypatch.setattr(arrivals, "_TOLERANCE", 1e9)


def eeg(*values):
    return osc_message("/muse/eeg", "f" * len(values), *values)


@contextlib.contextmanager
def listening(phone, rate=256, **options):
    with contextlib.closing(make_source(phone.address, rate=rate, **options)) as source:
        source._listener = listener.Listener(source._place)
        yield source


def test_every_channel_arrives_with_nan_where_the_app_has_none():
    with listening(phone := Phone()) as source:
        phone.send(osc_bundle(eeg(1, 2, 3, 4, 5), eeg(NAN, 2, 3, 4, NAN), eeg(1, 2, 3, 4, 5)))
        montage = wait_for(source.connect)
        phone.send(eeg(6, 7, 8, 9))
        rows = take_rows(source, 4)
    assert [one.label for one in montage.channels] == ["TP9", "AF7", "AF8", "TP10", "AUX1"]
    assert montage.channels[0].limits == (0, 1682.8)
    np.testing.assert_array_equal(rows[1::2], [[NAN, 2, 3, 4, NAN], [6, 7, 8, 9, NAN]])


def petal(number, *values, topic="/PetalStream/eeg"):
    times = 1_766_000_000, 0.25, 5000, 0.5
    return osc_message(topic, "iifif" + "f" * len(values), number, *times, *values)


@pytest.mark.parametrize("name", ["/PetalStream", "/Renamed"])
def test_petals_electrodes_follow_its_five_fields_and_its_numbers_size_a_loss(name):
    numbers = [*range(500, 600), 603, 601, 603, *range(604, 610)]
    with listening(phone := Phone()) as source:
        phone.send(petal(7, 62.0, 30.0, 3.9, topic=f"{name}/telemetry"))
        phone.send(osc_bundle(*(petal(n, n, 2, 3, 4, 5, topic=f"{name}/eeg") for n in numbers)))
        montage = wait_for(source.connect)
        rows = take_rows(source, 110)
    assert [one.limits for one in montage.channels] == [None] * 5
    np.testing.assert_array_equal(rows[:, 0], [*range(500, 600), NAN, NAN, NAN, *range(603, 610)])
    assert (list(rows[0, 1:]), source.battery, source.bad_packets) == ([2, 3, 4, 5], 0.62, 0)


def test_a_number_of_petals_that_does_not_count_samples_costs_none():
    with listening(phone := Phone()) as source:
        phone.send(osc_bundle(*(petal(n // 12, n, 2, 3, 4) for n in range(120))))
        wait_for(source.connect)
        assert list(take_rows(source, 120)[:, 0]) == [*range(120)]


def test_a_sender_that_turns_out_to_go_below_zero_is_not_taken_for_railed():
    with listening(phone := Phone()) as source:
        phone.send(eeg(1, 2, 3, 4))
        wait_for(source.connect)
        phone.send(eeg(1, -2, 3, 4))
        with pytest.raises(SourceLost, match="another range"):
            take_rows(source, 3)
        phone.send(eeg(1, 2, 3, 4))
        source._gaps = None
        assert wait_for(source.connect).channels[0].limits is None


def test_a_bad_fit_marks_the_column_of_its_electrode():
    with listening(phone := Phone(), channel="AF8-TP10", store_channels="lead") as source:
        phone.send(osc_message("/muse/elements/horseshoe", "ffff", 4, 4, 2, 4), eeg(-1, 2, 3, 4))
        assert wait_for(source.connect).channels[0].limits is None
        assert wait_for(lambda: source.read(0.2))[0].detached == 0b10


def test_it_keeps_to_the_first_sender_until_the_night_is_over(caplog, monkeypatch):
    with listening(phone := Phone()) as source:
        stranger, neighbour = Phone(phone.port, "127.0.0.2"), Phone(phone.port)
        stranger.send(osc_message("/muse/batt", "iiii", 1, 0, 0, 0))
        phone.send(*[eeg(1, 1, 1, 1)] * 20)
        for other in stranger, neighbour:
            other.send(eeg(2, 2, 2, 2), osc_message("/Marker/1", "i", 1))
        phone.send(eeg(3, 3, 3, 3))
        wait_for(source.connect)
        assert list(take_rows(source, 21)[:, 0]) == [1] * 20 + [3]
        assert (source.battery, source.take_notes()) == (None, [])
        assert "ignoring what 127.0.0.2 sends" in caplog.text
        source.close()
        monkeypatch.setattr(module, "LONGEST_GAP", 0)
        assert source.connect() is None
        stranger.send(eeg(2, 2, 2, 2))
        wait_for(source.connect)
    assert source.identity.address == "127.0.0.2"


@pytest.mark.parametrize("same_night", [True, False])
def test_after_a_restart_only_a_night_that_goes_on_waits_for_its_phone(same_night):
    with listening(phone := Phone()) as source:
        source.keep_to(Identity("The app", "127.0.0.9"), same_night=same_night)
        phone.send(eeg(1, 1, 1, 1))
        connect_until(source, "Ignoring 127.0.0.1") if same_night else wait_for(source.connect)


def test_oversized_and_excess_datagrams_are_dropped_and_counted(monkeypatch):
    monkeypatch.setattr(listener, "MOST_BYTES", 3000)
    with listening(phone := Phone()) as source:
        phone.send(osc_bundle(*[eeg(9, 9, 9, 9)] * 500), b"rubbish", *[eeg(1, 1, 1, 1)] * 100)
        wait_for(lambda: source._listener.dropped == 91)
        wait_for(source.connect)
        assert take_rows(source, 10).tolist() == [[1] * 4] * 10
    assert source.bad_packets == 92


def test_silence_is_a_lost_signal_and_a_rate_that_turns_out_wrong_is_given_up(monkeypatch):
    with listening(phone := Phone(), rate=220) as source:
        phone.send(eeg(1, 1, 1, 1))
        assert wait_for(source.connect).rate == 220
        monkeypatch.setattr(module, "SILENCE_LIMIT", 0.1)
        with pytest.raises(SourceLost, match="no sample"):
            take_rows(source, 2)
        source._meter.rate = 256
        with pytest.raises(SourceLost, match="at 256 Hz"):
            source.read(0)


def test_marker_buttons_become_notes(tmp_path):
    with daemon_on(tmp_path, (phone := Phone()).address, rate=256) as daemon:
        bed = daemon.beds["bed1"]
        phone.play(simulate_eeg(["W"], rate=256)[:512])
        wait_for(lambda: bed.state().status.samples == 512)
        phone.send(osc_bundle(*(osc_message(f"/Marker/{n}", "i", 1) for n in (2, 2, 5))))
        notes = wait_for(lambda: len(notes := bed.record().notes) > 1 and notes)
    assert [note.text for note in notes] == ["Marker 2", "Marker 5"]
    assert notes[0].onset >= 2


def test_it_listens_on_loopback_unless_told_and_then_warns(monkeypatch, caplog):
    with listening(Phone()) as source:
        assert source._listener._socket.getsockname()[0] == "127.0.0.1"
        connect_until(source, "For a phone, give osc:0.0.0.0:")
    assert not caplog.text
    asked, bind = [], listener._bound
    monkeypatch.setattr(
        listener, "_bound", lambda at: asked.append(at) or bind(at._make(("127.0.0.1", 0)))
    )
    with contextlib.closing(make_source("osc:0.0.0.0:5000")) as source:
        connect_until(source, "firewall")
    assert asked == [("0.0.0.0", 5000)]
    assert "no authentication" in caplog.text


@pytest.mark.parametrize("address", ["osc:phone", "osc:0", "osc:70000", "osc:a..b:1", "zmax:host:"])
def test_a_misspelt_address_is_refused_with_an_example(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        make_source(address)


def test_a_port_in_use_is_refused():
    with socket.socket(type=socket.SOCK_DGRAM) as taken, pytest.raises(InputError, match="in use"):
        taken.bind(("127.0.0.1", 0))
        make_source(f"osc:{taken.getsockname()[1]}").connect()


def test_devices_says_what_to_type_into_the_app(monkeypatch):
    monkeypatch.setattr("streamstage.cli.devices.live_kinds", lambda: [module.OscSource])
    text = invoke("devices").stdout
    assert all(
        words in text for words in ("target IP", "5000", "osc:0.0.0.0:5000", "authentication")
    )
