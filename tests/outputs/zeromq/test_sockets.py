import asyncio
import json
import os
import typing

import jsonschema
import msgspec
import pytest
import zmq
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st
from zmq.utils.monitor import recv_monitor_message

from streamstage import messages, subscribe
from streamstage.base.errors import InputError
from streamstage.outputs.zeromq.broadcast import Broadcast
from streamstage.outputs.zeromq.endpoints import parse_endpoint, query_endpoint
from streamstage.outputs.zeromq.keys import read_key_pair, read_public_keys, write_key_pair
from streamstage.outputs.zeromq.security import Security
from tests.commands import invoke, refusal
from tests.processes import free_port, wait_for
from tests.wire import SCHEMA, MadeUpDaemon, ask, check_message, gate, plain_socket, stage


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    with MadeUpDaemon(tmp_path_factory.mktemp("nights"), beds=("bed1", "bed10")) as daemon:
        daemon.add(5)
        daemon.beds["bed10"].night = None
        yield daemon


@pytest.fixture
def keys(tmp_path):
    for name in ("daemon", "clients/friend", "stranger"):
        invoke("keygen", tmp_path / name)
    return tmp_path


@pytest.mark.parametrize("kind", [*typing.get_args(messages.Message), messages.Silence])
def test_the_schema_has_exactly_the_fields_of_each_message(kind):
    described = SCHEMA["$defs"][kind.__struct_config__.tag]
    assert set(described["properties"]) == {"kind", *kind.__struct_fields__}
    added = {"lead", "faults", "electrodes", "blind", "endpoint", "left_behind"}
    added |= {"troubles", "warnings", "paused", "sleeper", "wake", "asleep"}
    assert set(described["properties"]) - set(described["required"]) <= added


def test_the_schema_refuses_a_guess_on_a_bad_signal_and_an_open_sham():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    check_message(msgspec.json.decode(msgspec.json.encode(stage(0))))
    for wrong in (msgspec.structs.replace(stage(0), quality="flat"), gate(sham=True)):
        with pytest.raises(jsonschema.ValidationError):
            check_message(msgspec.json.decode(msgspec.json.encode(wrong)))


def test_a_message_is_a_topic_and_json(ward):
    with plain_socket(zmq.SUB, ward.endpoint) as socket:
        wait_for(lambda: ward.publisher.send(stage(3)) or socket.poll(20))
        topic, body = socket.recv_multipart()
    assert topic == b"stage/bed1/"
    assert json.loads(body)["epoch"] == 3


def test_a_subscriber_that_never_reads_holds_up_neither_sending_nor_closing(tmp_path):
    daemon = MadeUpDaemon(tmp_path)
    with plain_socket(zmq.SUB, daemon.endpoint, rcvhwm=1, rcvbuf=1024) as stalled:
        with daemon:
            wait_for(lambda: daemon.report() or stalled.poll(20))
            for _ in range(40_000):
                daemon.publisher.send(stage(0))
        daemon.publisher.send(stage(1))
        with daemon:
            assert ask(daemon.query, {"query": "history"}) == {"messages": []}


def test_history_and_state_are_answered(ward):
    reply = ask(ward.query, {"query": "history", "bed": "bed1", "since": 3})
    assert [message["seq"] for message in reply["messages"]] == [3, 4]
    assert ask(ward.query, {"query": "history", "bed": "bed10"}) == {"messages": []}
    first, second = ask(ward.query, {"query": "state"})["beds"]
    assert (first["stage"]["epoch"], second["stage"]) == (4, None)
    with plain_socket(zmq.DEALER, ward.query) as dealer:
        dealer.send(b'{"query": "state", "bed": "bed10"}')
        assert len(dealer.recv_json()["beds"]) == 1


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ([b""], "not understood"),
        ([b"\xff\xfe"], "not understood"),
        ([b'{"query": "history", "bed": "\xff"}'], "not understood"),
        ([b"[" * 4000], "not understood"),
        ([b"{}", b"{}"], "one frame"),
        ([b" " * 2_000_000], "4096 bytes"),
        ({"query": "shutdown"}, "shutdown"),
        ({"query": "history"}, "bed1, bed10"),
        ({"query": "history", "bed": "bed2"}, "bed1, bed10"),
        ({"query": "history", "bed": "bed1", "since": -1}, "since"),
        ({"query": "history", "bed": "bed1", "since": 10**30}, "since"),
        ({"query": "history", "bed": "bed1", "sinse": 3}, "sinse"),
        ({"query": "history", "bed": "bed1", "night": "../night"}, "No night"),
        ({"query": "history", "bed": "bed1", "night": "2020-01-01T0000-bed1"}, "No night"),
    ],
)
def test_a_bad_query_gets_an_error_and_harms_nothing(ward, query, cause):
    assert cause in ask(ward.query, query)["error"]
    assert len(ask(ward.query, {"query": "history", "bed": "bed1"})["messages"]) == 5


@given(frames=st.lists(st.binary(max_size=40), min_size=1, max_size=3))
def test_any_bytes_get_an_error_reply(ward, frames):
    assert "Its log" not in ask(ward.query, frames)["error"]


@pytest.mark.parametrize(
    ("publish", "query"),
    [
        ("localhost:7000", "tcp://127.0.0.1:7001"),
        ("tcp://[::1]:7000", "tcp://[::1]:7001"),
        ("ipc://stages", "ipc://stages-query"),
    ],
)
def test_queries_go_to_the_next_port(publish, query):
    assert query_endpoint(publish) == query
    assert parse_endpoint(publish).is_local


@pytest.mark.parametrize("text", ["5570", "tcp://127.0.0.1", "udp://127.0.0.1:1", "a:70000", ""])
def test_a_misspelt_endpoint_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        parse_endpoint(text)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_beyond_loopback_needs_keys_or_insecure(host, keys):
    endpoint = parse_endpoint(f"tcp://{host}:5570")
    with pytest.raises(InputError, match=r"keygen.*--insecure"):
        Security().check(endpoint)
    with pytest.raises(InputError, match="--clients"):
        Security(key=keys / "daemon.key_secret").check(endpoint)
    Security(insecure=True).check(endpoint)
    Security(key=keys / "daemon.key_secret", clients=keys / "clients").check(endpoint)


def test_an_address_in_use_is_refused_and_what_is_there_is_left_alone(ward, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("kept")
    first = Broadcast("ipc://live", Security())
    for endpoint in (ward.endpoint, "ipc://notes", "ipc://live"):
        with pytest.raises(InputError, match=r"in use.*--publish"):
            Broadcast(endpoint, Security())
    first.close()
    assert (tmp_path / "notes").read_text() == "kept"


def test_keygen_makes_private_standard_files_and_never_overwrites(keys):
    secret = keys / "daemon.key_secret"
    assert os.name != "posix" or secret.stat().st_mode & 0o077 == 0
    assert zmq.auth.load_certificate(secret) == read_key_pair(secret)
    assert "secret" not in (keys / "daemon.key").read_text()
    assert "exists already" in refusal("keygen", keys / "daemon")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_keys_can_be_joined_in_one_file_saved_on_windows(tmp_path, encoding):
    files = [write_key_pair(tmp_path / name)[0] for name in "ab"]
    joined = "".join(file.read_text() for file in files).replace("\n", "\r\n")
    (tmp_path / "allowed.txt").write_bytes(joined.encode(encoding))
    assert read_public_keys(tmp_path / "allowed.txt") == read_public_keys(tmp_path)
    assert len(read_public_keys(tmp_path)) == 2


@pytest.mark.parametrize(
    ("key", "clients", "cause"),
    [
        ("daemon.key", "clients", "no secret key"),
        ("daemon.key_secret", "empty", "no public key"),
        ("daemon.key_secret", "nowhere", "cannot be read"),
    ],
)
def test_wrong_key_files_are_refused(keys, key, clients, cause):
    (keys / "empty").mkdir()
    with pytest.raises(InputError, match=cause):
        Broadcast(f"tcp://127.0.0.1:{free_port()}", Security(keys / key, keys / clients))


@pytest.fixture
def encrypted(keys, monkeypatch):
    # As on Windows, where the default event loop cannot watch a socket.
    monkeypatch.setattr(
        asyncio.SelectorEventLoop, "add_reader", asyncio.AbstractEventLoop.add_reader
    )
    security = Security(keys / "daemon.key_secret", keys / "clients")
    with MadeUpDaemon(keys, security=security) as daemon:
        daemon.add(2)
        yield daemon


def test_a_listed_key_gets_stages_and_history(encrypted, keys):
    own = {"key": keys / "clients/friend.key_secret", "server_key": keys / "daemon.key"}
    for message in subscribe(encrypted.endpoint, silence=0.05, **own):
        encrypted.report()
        if message.kind == "stage":
            assert message == stage(0)
            break


@pytest.mark.parametrize("with_key", [True, False])
@pytest.mark.parametrize("kind", [zmq.SUB, zmq.DEALER])
def test_an_unlisted_key_or_none_gets_neither_stages_nor_history(encrypted, keys, kind, with_key):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        if with_key:
            socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
            socket.curve_serverkey = read_public_keys(keys / "daemon.key")[0]
        with socket.get_monitor_socket() as monitor:
            socket.connect(encrypted.endpoint if kind == zmq.SUB else encrypted.query)
            socket.subscribe(b"") if kind == zmq.SUB else socket.send(b'{"query": "history"}')
            events = []
            while zmq.EVENT_DISCONNECTED not in events:
                encrypted.add(1)
                events.append(recv_monitor_message(monitor)["event"])
            socket.disable_monitor()
        encrypted.add(1)
        assert zmq.EVENT_HANDSHAKE_SUCCEEDED not in events
        assert not socket.poll(200)


def test_a_refused_subscriber_is_told_why(encrypted, keys):
    own = {"key": keys / "stranger.key_secret", "server_key": keys / "daemon.key"}
    with pytest.raises(InputError, match="refused this key"):
        list(subscribe(encrypted.endpoint, **own))
    assert any("server_key=" in m.detail for m in subscribe(encrypted.endpoint, silence=0.2))
