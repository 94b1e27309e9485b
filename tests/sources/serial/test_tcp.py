"""What a night does to a link over TCP, with plain sockets on loopback as the device."""

import contextlib
import logging
import socket
import time

import numpy as np
import pytest

from streamstage.base.errors import InputError
from streamstage.signal.timing.timeline import Timeline
from streamstage.sources import make_source
from streamstage.sources.base import Identity, SourceLost
from streamstage.sources.serial import callers, reader, search, tcp, tcp_listen
from streamstage.sources.serial import source as stream
from tests.firmware_bridge.packets import PROTOCOLS
from tests.processes import free_port, wait_for
from tests.sources.bench import connect_until, frames, take
from tests.sources.headbands import daemon_on

both = pytest.mark.parametrize("bench", ["tcp", "tcp-listen"], indirect=True)
listening = pytest.mark.parametrize("bench", ["tcp-listen"], indirect=True)


class Bench:
    """A source, and the device's ends of its connections."""

    def __init__(self, kind, stack):
        self.kind, self.port, self.stack = kind, free_port(), stack
        self.address = f"{kind}:127.0.0.1:{self.port}"
        self.source = stack.enter_context(contextlib.closing(make_source(self.address)))
        if kind == "tcp":
            self.server = stack.enter_context(socket.create_server(("127.0.0.1", self.port)))
            self.server.setblocking(False)

    def connection(self, data=b"", *, host="127.0.0.1", meanwhile=None):
        """The next one that the device answers or makes, while the source does `meanwhile`."""

        def attempt():
            with contextlib.suppress(BlockingIOError, ConnectionRefusedError):
                if self.kind == "tcp":
                    return self.server.accept()[0]
                return socket.create_connection(("127.0.0.1", self.port), 60, (host, 0))
            (meanwhile or self.source.connect)()
            return None

        end = self.stack.enter_context(wait_for(attempt))
        end.settimeout(60)
        end.sendall(data)
        return end

    def streaming(self, data):
        end = self.connection(data)
        wait_for(self.source.connect)
        return end

    def break_off(self, words):
        with pytest.raises(SourceLost, match=words):
            take(self.source, 10**6)
        self.source.disconnect()


@pytest.fixture
def bench(request, monkeypatch):
    monkeypatch.setattr(search, "_BOOT_SECONDS", 0.1)
    monkeypatch.setattr(search, "_ASKED", ())
    monkeypatch.setattr(tcp, "SILENCE_LIMIT", 0.2)
    monkeypatch.setattr(tcp_listen, "HANDOVER", 0.2)
    monkeypatch.setattr(tcp_listen, "_TRY_SECONDS", 0.02)
    monkeypatch.setattr(reader, "_CATCHING_UP", 0.1)
    with contextlib.ExitStack() as stack:
        yield Bench(request.param, stack)


def hung_up(end):
    end.setblocking(False)
    try:
        return not end.recv(64)
    except OSError as error:
        return not isinstance(error, BlockingIOError)


def idle(source, seconds):
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        assert source.read(0.05) == []


@both
def test_bytes_cut_anywhere_and_garbage_cost_only_the_frames_that_they_touch(bench):
    rng = np.random.default_rng(1)
    end = bench.streaming(b"rst:0x1 (POWERON_RESET)\r\n" + frames(0, 20))
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    data = frames(20, 100)[:-9] + rng.bytes(700) + frames(150, 400)
    for at in range(0, len(data), 7):
        end.sendall(data[at : at + 7])
    expected = np.arange(400.0)
    expected[90:150] = np.nan
    np.testing.assert_array_equal(take(bench.source, 400), expected)
    assert bench.source.bad_packets == 1


@both
def test_a_stall_that_outlasts_a_cables_limit_loses_nothing(bench, monkeypatch):
    monkeypatch.setattr(reader, "SILENCE_LIMIT", 0.2)
    end = bench.streaming(frames(0, 100))
    take(bench.source, 100)
    idle(bench.source, 0.6)
    end.sendall(frames(100, 2000))
    np.testing.assert_array_equal(take(bench.source, 1900), np.arange(100, 2000))


@both
def test_a_device_that_reboots_is_taken_back_while_its_old_connection_lingers(bench):
    old = bench.streaming(frames(5000, 5100))
    take(bench.source, 100)
    bench.connection(frames(0, 100), meanwhile=lambda: bench.source.read(0.05))
    bench.break_off("new connection|called anew")
    wait_for(bench.source.connect)
    (block,) = bench.source.read(1)
    assert list(block.samples[:, 0]) == [*range(100)] and block.missing < 60 * 250
    wait_for(lambda: hung_up(old))


@both
def test_a_connection_that_stays_silent_is_given_up_and_made_anew(bench, monkeypatch):
    old = bench.streaming(frames(0, 100))
    with monkeypatch.context() as patch:
        patch.setattr(tcp, "SILENCE_LIMIT", 9)
        patch.setattr(reader, "LONGEST_STALL", 0.3)
        bench.break_off("no sample")
    wait_for(lambda: hung_up(old))
    bench.streaming(frames(0, 100))


@both
@pytest.mark.parametrize("lost", [0, 30, 3000])
def test_a_bridges_counter_sizes_the_gap_between_two_connections(bench, lost):
    bench.streaming(frames(0, 100)).close()
    timeline = Timeline(250)
    timeline.place(bench.source.read(1)[0], arrival=100.0)
    bench.break_off("closed")
    timeline.reconnected()
    bench.streaming(frames(100 + lost, 200 + lost))
    timeline.place(bench.source.read(1)[0], arrival=101.5 + lost / 250)
    timeline.flush()
    assert timeline.position == 200 + lost


@pytest.mark.parametrize("bench", ["tcp"], indirect=True)
def test_a_night_that_begins_after_a_break_does_not_begin_with_its_gap(bench):
    bench.streaming(frames(0, 100)).close()
    bench.break_off("closed")
    bench.streaming(frames(3000, 3100))
    timeline = Timeline(250)
    timeline.place(bench.source.read(1)[0], arrival=100.0)
    timeline.flush()
    assert timeline.position == 100


@pytest.mark.parametrize("bench", ["tcp"], indirect=True)
@pytest.mark.parametrize(
    ("arrivals", "lost"),
    [
        ([104.0, None, *[108.0] * 19], 0),  # a trickle between two stalls, then all the rest
        ([104.0, None, 108.0, 108.4, 108.8], 1800),  # the same, and the rest never comes
        ([104.0, 104.9, 105.8, *[106.0] * 12], 0),  # a link that is slower than the device
        ([104.4, 104.8, 105.2], 1000),  # a device that stopped counting
    ],
)
def test_late_samples_follow_a_gap_only_if_they_stay_late_at_their_own_pace(bench, arrivals, lost):
    bench.streaming(frames(0, 100))
    (block,), timeline, sent = bench.source.read(1), Timeline(250), 0
    for arrival in 100.0, *arrivals:
        if arrival:
            timeline.place(block, arrival=arrival)
            sent += 100
        else:
            timeline.flush()
    timeline.flush()
    assert timeline.position == sent + lost


@both
def test_what_a_device_kept_through_a_break_does_not_count_as_lost_too(bench):
    p2 = PROTOCOLS["p2"]
    bench.streaming(p2.stream(range(256))).close()
    timeline = Timeline(256)
    timeline.place(bench.source.read(1)[0], arrival=100.0)
    bench.break_off("closed")
    timeline.reconnected()
    end = bench.streaming(p2.stream(range(24)))
    end.sendall(p2.stream(range(1000), 24))
    for block in bench.source.read(1):
        timeline.place(block, arrival=104.0)
    timeline.flush()
    assert (len(block.samples), timeline.position) == (1023, 255 + 1023 + block.missing)


@both
def test_a_flood_of_garbage_is_named_and_held_in_bounds(bench):
    end = bench.connection()
    end.setblocking(False)

    def flooded():
        with contextlib.suppress(BlockingIOError):
            end.send(b"\xfe\x01" * 2**20)
        assert bench.source.connect() is None
        assert len(bench.source._line.heard) < 2**21
        return "no protocol that is known" in bench.source.detail

    wait_for(flooded)
    assert "--baud" not in bench.source.detail


@pytest.mark.parametrize("bench", ["tcp"], indirect=True)
def test_a_device_may_turn_to_the_new_call_just_after_its_stall_has_ended(bench, monkeypatch):
    monkeypatch.setattr(tcp, "_SWITCH_SECONDS", 60)
    old = bench.streaming(frames(0, 100))
    take(bench.source, 100)
    new = bench.connection(meanwhile=lambda: bench.source.read(0.05))
    old.sendall(frames(100, 200))
    old.close()
    bench.break_off("closed")
    new.sendall(frames(200, 300))
    wait_for(bench.source.connect)
    assert list(take(bench.source, 100)) == [*range(200, 300)]


@pytest.mark.parametrize("bench", ["tcp"], indirect=True)
def test_a_device_that_answers_and_never_sends_is_called_anew_and_an_absent_one_awaited(
    bench, monkeypatch
):
    monkeypatch.setattr(stream, "LONGEST_STALL", 0.2)
    mute = bench.connection()
    bench.connection()
    assert hung_up(mute)
    bench.server.close()
    connect_until(bench.source, "Connection refused")


@listening
@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2"])
def test_a_second_caller_is_hung_up_on_and_gets_no_turn_in_a_stall(bench, host, caplog):
    own, sent = bench.streaming(frames(0, 100)), 100
    take(bench.source, 100)
    other = bench.connection(frames(9000, 9100), host=host)
    while not hung_up(other):
        own.sendall(frames(sent, sent + 10))
        assert list(take(bench.source, 10)) == [*range(sent, sent + 10)]
        sent += 10
    bench.connection(frames(9000, 9100), host=host)
    idle(bench.source, 0.5)
    own.sendall(frames(sent, sent + 10))
    assert take(bench.source, 10)[0] == sent
    assert caplog.text.count("hanging up on") == 1


@listening
def test_another_host_is_taken_only_once_the_night_is_over(bench, monkeypatch):
    bench.source.keep_to(Identity("The device", "127.0.0.2"), same_night=True)
    bench.connection(frames(0, 100))
    connect_until(bench.source, "at 127.0.0.2 to call again. Ignoring 127.0.0.1")
    monkeypatch.setattr(tcp_listen, "LONGEST_GAP", 0)
    bench.streaming(frames(0, 100))
    assert bench.source.identity.address == "127.0.0.1"


@listening
def test_callers_that_send_no_protocol_neither_pile_up_nor_keep_the_device_out(bench):
    strangers = []
    for at in range(3 * callers.MOST_WAITING):
        strangers.append(bench.connection(b"GET / HTTP/1.1\r\n\r\n" * (at % 2), host="127.0.0.3"))
        if at % 8 == 7:
            bench.source.connect()
    assert sum(not hung_up(one) for one in strangers) <= callers.MOST_WAITING + 1
    bench.streaming(frames(0, 100))
    assert (take(bench.source, 100)[-1], bench.source.identity.address) == (99, "127.0.0.1")


def test_a_listener_is_on_loopback_says_that_it_has_no_authentication_and_frees_its_port(caplog):
    caplog.set_level(logging.INFO)
    port = free_port()
    for _ in range(2):
        with contextlib.closing(make_source(f"tcp-listen:{port}")) as source:
            connect_until(source, f"tcp-listen:0.0.0.0:{port}")
            assert source._callers._server.getsockname() == ("127.0.0.1", port)
            with pytest.raises(InputError, match="in use"):
                make_source(f"tcp-listen:{port}").connect()
    assert "no authentication" in caplog.text and "no authentication" in source.detail


@listening
def test_the_daemon_loses_no_call_that_comes_as_the_last_connection_ends(bench, tmp_path):
    with daemon_on(tmp_path, bench.address) as daemon:
        bed = daemon.beds["bed1"]
        bench.connection(frames(0, 1000), meanwhile=int)
        wait_for(lambda: bed.state().status.samples == 1000)
        bench.connection(frames(1500, 2500))
        wait_for(lambda: bed.state().status.samples == 2000)
        status = bed.state().status
    assert status.reconnects == 1 and status.lost_samples >= 500
    socket.create_server(("127.0.0.1", bench.port)).close()


@pytest.mark.parametrize(
    ("address", "remedy"),
    [
        ("serial:socket://localhost:7000", "give tcp:localhost:7000 in place of"),
        ("serial:rfc2217://localhost:7000", "plain bytes over the network, give tcp:HOST:PORT"),
        ("tcp:", "such as tcp:7000"),
        ("tcp:headband.local", "tcp:HOST:PORT"),
        ("tcp-listen:70000", "from 1 to 65535"),
    ],
)
def test_what_is_no_address_is_refused_with_what_to_write(address, remedy):
    with pytest.raises(InputError, match=remedy):
        make_source(address)
