"""A subscriber's sockets: the subscription, its handshakes, and history queries in flight."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.settings import spellings
from streamstage.client.order import Request
from streamstage.messages import Message, StageMessage, decode, encode
from streamstage.outputs.zeromq.endpoints import Endpoint, parse_endpoint, query_endpoint
from streamstage.outputs.zeromq.keys import read_key_pair, read_public_keys

log = logging.getLogger(__name__)

_KINDS = ("stage", "preview", "gate")
_BATCH = 20_000
_QUERY_SECONDS = 5.0
_QUERY_TRIES = 2
_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class _Reply(msgspec.Struct):
    messages: list[StageMessage] = []
    error: str | None = None


@dataclass
class _Question:
    request: Request
    socket: zmq.Socket[bytes]
    sent: float
    tries: int


class DaemonLink:
    """Checks its options when made, and connects in `open`. Nothing blocks."""

    def __init__(
        self, endpoint: str, *, query: str | None, key: Path | None, server_key: Path | None
    ) -> None:
        self.endpoint = reachable(endpoint)
        self._query = reachable(query or query_endpoint(endpoint))
        self._query_is_given = query is not None
        self._keys = read_keys(key, server_key)
        self._queries: dict[str, _Question] = {}
        self.handshake_failed = False

    def open(self, bed: str | None, *, also: Sequence[str]) -> None:
        """Subscribe to one bed or all, `also` for these kinds. Every bed's status is taken."""
        self._context = zmq.Context()
        self._subscriber = self._socket(zmq.SUB)
        self._monitor = self._subscriber.get_monitor_socket(
            _FAILED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        kinds = (*_KINDS, *also)
        beds = [f"{name}/" for name in spellings(bed)] if bed else [""]
        for topic in (*(f"{kind}/{one}" for kind in kinds for one in beds), "status/"):
            self._subscriber.subscribe(topic)
        try:
            self._subscriber.connect(str(self.endpoint))
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot connect to {self.endpoint}: {error}. Check the address."
            ) from None

    def close(self) -> None:
        """Close every socket at once."""
        self._context.destroy(linger=0)

    def redial(self) -> None:
        """Connect afresh after a failed handshake, which ZeroMQ does not always retry."""
        with contextlib.suppress(zmq.ZMQError):
            self._subscriber.disconnect(str(self.endpoint))
        self._subscriber.connect(str(self.endpoint))

    def use_query_port(self, port: int | None) -> None:
        """Follow the daemon's word on where it answers, unless the caller has said where."""
        if port and not self._query_is_given:
            host = self.endpoint.place if self.endpoint.port else "127.0.0.1"
            self._query = Endpoint(host, port)

    @property
    def sockets(self) -> list[zmq.Socket[bytes]]:
        """Those on which a message or an answer may come."""
        return [self._subscriber, *(query.socket for query in self._queries.values())]

    def receive(self) -> tuple[list[Message], bool]:
        """The messages that have arrived, and whether those are all."""
        self._check_handshakes()
        messages: list[Message] = []
        for _ in range(_BATCH):
            if not self._subscriber.poll(0):
                return messages, True
            try:
                messages.append(decode(self._subscriber.recv_multipart()[-1]))
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                log.warning("Left out a message that is not understood: %s", error)
        return messages, False

    def is_asking(self, bed: str) -> bool:
        """Whether a query about the bed is in flight."""
        return bed in self._queries

    def ask(self, bed: str, request: Request, now: float, *, tries: int = 1) -> None:
        """Send a history query."""
        socket = self._socket(zmq.REQ)
        socket.connect(str(self._query))
        query = {"query": "history", "bed": bed, "night": request.night, "since": request.since}
        socket.send(encode(query))
        self._queries[bed] = _Question(request, socket, now, tries)

    def answers(self, now: float, *, heard: float) -> list[tuple[str, Request, list[StageMessage]]]:
        """The finished queries. One is given up only if the daemon, last `heard`, ignores it."""
        finished = []
        for bed, query in list(self._queries.items()):
            if query.socket.poll(0):
                finished.append((bed, query.request, _stages(query.socket.recv())))
            elif heard - query.sent < _QUERY_SECONDS:
                continue
            elif query.tries < _QUERY_TRIES:
                query.socket.close()
                self.ask(bed, query.request, now, tries=query.tries + 1)
                continue
            else:
                log.warning(
                    "No answer from %s. Give the address at which the daemon answers queries with "
                    "%s.",
                    self._query,
                    setting("query"),
                )
                finished.append((bed, query.request, []))
            self._queries.pop(bed).socket.close()
        return finished

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.ipv6 = self.endpoint.place.startswith("[") or self._query.place.startswith("[")
        # A daemon whose machine lost power never closes the connection.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        return socket

    def _check_handshakes(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise InputError(
                    f"The daemon at {self.endpoint} refused this key. Put its .key file in the "
                    "daemon's folder of clients, and restart the daemon."
                )
            self.handshake_failed = bool(event & _FAILED)


def reachable(text: str) -> Endpoint:
    """An address to connect to, for which the daemon's own "every interface" stands in too."""
    endpoint = parse_endpoint(text)
    everywhere = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
    return Endpoint(everywhere.get(endpoint.place, endpoint.place), endpoint.port)


def read_keys(key: Path | None, server_key: Path | None) -> tuple[bytes, bytes, bytes] | None:
    if key is None and server_key is None:
        return None
    if key is None or server_key is None:
        raise InputError(
            f"Encryption needs both {setting('key')} (this client's .key_secret file) and "
            f"{setting('server_key')} (the daemon's .key file)."
        )
    first, *others = read_public_keys(server_key)
    if others:
        raise InputError(f"{server_key} holds several keys. Give the daemon's .key file alone.")
    return (*read_key_pair(key), first)


def _stages(answer: bytes) -> list[StageMessage]:
    try:
        reply = msgspec.json.decode(answer, type=_Reply)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        reply = _Reply(error=str(error))
    if reply.error:
        log.warning("The daemon gave no history: %s", reply.error)
    return reply.messages
