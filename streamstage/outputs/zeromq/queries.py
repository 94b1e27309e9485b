"""The query socket: a night's history, the current state, and orders that change them."""

import functools
import logging
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq
from msgspec import UNSET, UnsetType

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.base.settings import find_name
from streamstage.base.worker import run_into
from streamstage.messages import StageMessage, encode, format_time
from streamstage.outputs.base import Output
from streamstage.outputs.view import AlarmWish, BedView
from streamstage.outputs.zeromq.security import BoundSocket, Security
from streamstage.store.beliefs import Belief
from streamstage.store.reader import open_night
from streamstage.store.record import Unblind

log = logging.getLogger(__name__)

LARGEST_QUERY = 4096
"""Bytes. A larger query gets an error reply."""
_LARGEST_FRAME = 16 << 20
"""Bytes. ZeroMQ drops the connection of a client that sends more, unread."""
LIMIT, RELOAD_LIMIT = 9.0, 240.0
"""Seconds within which a query is answered, if only with an error."""
_MOST_THREADS = 600  # an order for every bed at once
_MOST_AHEAD, _MOST_KEPT = 256, 2 * LARGEST_QUERY
"""Queries that one client may have waiting behind a slow one, and the bytes of each."""
_BUSY = encode({"error": "Too many queries are waiting. Try again."})
_OVERDUE = encode(
    {"error": "The daemon is held up, perhaps by its disk. It may still do what was asked."}
)
_EXAMPLE = '{"query": "history", "bed": "bed1", "since": 0} or {"query": "state"}'


class _Query(msgspec.Struct, tag_field="query", forbid_unknown_fields=True, kw_only=True):
    bed: str | None = None


class _History(_Query, tag="history"):
    since: Annotated[int, msgspec.Meta(ge=0, le=2**53)] = 0
    night: str | None = None


class _State(_Query, tag="state"):
    pass


class _AboutNight(_Query, kw_only=True):
    night: str | UnsetType | None = UNSET


class _AddNote(_AboutNight, tag="note"):
    text: str
    time: Annotated[datetime, msgspec.Meta(tz=True)] | None = None


class _Sleeper(_AboutNight, tag="sleeper"):
    sleeper: str | None
    was: str | UnsetType | None = UNSET


class _Unblinding(_AboutNight, tag="unblind"):
    by: str


class _Reload(_Query, tag="reload"):
    pass


class _Pausing(_AboutNight, tag="pause"):
    paused: bool = True


class _Alarm(_Query, tag="alarm"):
    action: Literal[AlarmWish, "set"]
    window: str | None = None
    timezone: str | None = None


_Order = _AddNote | _Sleeper | _Unblinding | _Reload | _Pausing | _Alarm
_decode = msgspec.json.Decoder(_History | _State | _Order).decode


@dataclass
class _Asked:
    envelope: list[bytes]
    query: _History | _State | _Order | InputError
    reply: Future[bytes] | None = None
    deadline: float = math.inf


class QueryServer(Output):
    """Answers REQ and DEALER clients, each in the order of its queries.

    Its own thread never waits. What needs a bed or the disk gets a thread and a time limit.
    """

    def __init__(
        self,
        endpoint: str,
        security: Security,
        beds: Mapping[str, BedView],
        data_dir: Path,
        *,
        reload: Callable[[], list[str]] = list,
    ) -> None:
        self._beds, self._data_dir, self._reload = beds, data_dir, reload
        options: dict[int, int] = {zmq.MAXMSGSIZE: _LARGEST_FRAME, zmq.RCVHWM: 4, zmq.SNDHWM: 64}
        self._bound = BoundSocket(zmq.ROUTER, endpoint, security, key="query", options=options)
        self.endpoint = str(self._bound.endpoint)
        self.port = self._bound.endpoint.port
        self._trusted = self._bound.endpoint.is_local or security.key is not None
        self._asked: dict[bytes, deque[_Asked]] = defaultdict(deque)
        self._threads = threading.Semaphore(_MOST_THREADS)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="queries", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop answering and free the address."""
        self._closing.set()
        self._thread.join()
        self._bound.close()

    def _serve(self) -> None:
        socket = self._bound.socket
        while not self._closing.is_set():
            if socket.poll(5 if self._asked else 200):
                self._take(socket.recv_multipart(copy=False))
            for client, waiting in list(self._asked.items()):
                while waiting and (reply := self._advance(waiting[0])):
                    socket.send_multipart([*waiting.popleft().envelope, reply], zmq.DONTWAIT)
                if not waiting:
                    del self._asked[client]

    def _take(self, parts: list[zmq.Frame]) -> None:
        frames = [part.bytes for part in parts]
        # A REQ client's envelope ends with an empty frame; a DEALER may send none.
        body = frames.index(b"") + 1 if b"" in frames else 1
        try:
            asked = _Asked(frames[:body], _parse(frames[body:]))
            if isinstance(asked.query, _Order):
                self._permit(parts[-1])
        except InputError as error:
            asked = _Asked(frames[:body], error)
        waiting = self._asked[frames[0]]
        if not waiting or (len(waiting) < _MOST_AHEAD and sum(map(len, frames)) <= _MOST_KEPT):
            waiting.append(asked)
        else:
            self._bound.socket.send_multipart([*asked.envelope, _BUSY], zmq.DONTWAIT)

    def _advance(self, asked: _Asked) -> bytes | None:
        """The reply, once there is one."""
        query = asked.query
        if asked.reply:
            overdue = _OVERDUE if time.monotonic() >= asked.deadline else None
            return asked.reply.result() if asked.reply.done() else overdue
        if isinstance(query, InputError):
            return encode({"error": str(query)})
        if self._needs_no_wait(query):
            return self._reply(query)
        if not self._threads.acquire(blocking=False):
            return _BUSY
        asked.reply = Future()
        asked.reply.add_done_callback(lambda _: self._threads.release())
        asked.deadline = time.monotonic() + (RELOAD_LIMIT if isinstance(query, _Reload) else LIMIT)
        job = asked.reply, functools.partial(self._reply, query)
        threading.Thread(target=run_into, args=job, name="query", daemon=True).start()
        return None

    def _needs_no_wait(self, query: _History | _State | _Order) -> bool:
        if isinstance(query, _History):
            bed = self._beds.get(query.bed or "")
            return query.night in (None, bed and bed.state().status.night)
        if isinstance(query, _Alarm):
            return query.action not in ("set", "rearm")
        return isinstance(query, _State)

    def _permit(self, frame: zmq.Frame) -> None:
        if not self._trusted:
            raise InputError(
                "This socket is open to the network without keys, so it changes nothing. Start "
                f"the daemon with {setting('key', 'clients')}, or set {setting('query')} to an "
                "address on 127.0.0.1."
            )
        try:
            frame.get("Socket-Type")
        except zmq.ZMQError:  # a web page's request can pass for ZeroMQ's oldest protocol
            raise InputError("Changes need a client of ZeroMQ 4 or later.") from None

    def _reply(self, query: _History | _State | _Order) -> bytes:
        try:
            return encode(self._answer(query))
        except InputError as error:
            return encode({"error": str(error)})
        except Exception:
            log.exception("A query could not be answered.")
            return encode({"error": "The daemon failed to answer. Its log has the cause."})

    def _answer(self, query: _History | _State | _Order) -> object:
        if isinstance(query, _Reload):
            return {"changes": self._reload()}
        if isinstance(query, _State):
            beds = self._beds.values() if query.bed is None else [self._bed(query.bed)]
            return {"beds": [bed.state() for bed in beds]}
        bed = self._bed(query.bed)
        if isinstance(query, _History):
            return {"messages": self._history(bed, query.night, query.since)}
        if isinstance(query, _AddNote):
            at = query.time.timestamp() if query.time else None
            return {"note": bed.add_note(query.text, at, Belief(night=query.night))}
        if isinstance(query, _Sleeper):
            bed.set_sleeper(query.sleeper, Belief(night=query.night, was=query.was))
        elif isinstance(query, _Unblinding):
            bed.edit(Unblind(time=format_time(time.time()), by=query.by), Belief(night=query.night))
        elif isinstance(query, _Pausing):
            bed.set_paused(query.paused, Belief(night=query.night))
        elif query.action == "set" and query.window is not None:
            bed.set_alarm(query.window, query.timezone)
        elif query.action != "set" and query.window is None:
            bed.tell_alarm(query.action)
        else:
            raise InputError(
                'Give a "window" such as "06:30-07:00" with "set", and only with that.'
            )
        return {"status": bed.state().status}

    def _bed(self, name: str | None) -> BedView:
        beds = dict(self._beds.items())
        if name is None and len(beds) == 1:
            (name,) = beds
        if not (found := find_name(name, beds)):
            cause = (
                'There are several beds, so say which "bed" is meant'
                if name is None
                else f'There is no bed "{name}"'
            )
            raise InputError(f"{cause}. The beds are: {', '.join(beds)}.")
        return beds[found]

    def _history(self, bed: BedView, night: str | None, since: int) -> list[StageMessage]:
        current = bed.record(since)
        if night is None or (current and current.info.id == night):
            return current.stages if current else []
        return self._stored(bed.name, night, since)

    def _stored(self, bed: str, night: str, since: int) -> list[StageMessage]:
        unknown = InputError(
            f'No night "{night}" of {bed} can be read. Give the "night" of one of its messages.'
        )
        if night == "latest":
            raise unknown  # The store would open every night to find it.
        try:
            with open_night(self._data_dir, night) as stored:
                record = stored.record(since)
        except InputError as error:
            log.debug("History of %s: %s", night, error)
            raise unknown from None  # The store's message names paths on this machine.
        if (record.info.id, record.info.bed) != (night, bed):
            raise unknown
        return record.stages


def _parse(frames: list[bytes]) -> _History | _State | _Order:
    if len(frames) != 1 or len(frames[0]) > LARGEST_QUERY:
        raise InputError(f"A query is one frame of at most {LARGEST_QUERY} bytes: {_EXAMPLE}.")
    try:
        return _decode(frames[0])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"The query is not understood ({error}). Send {_EXAMPLE}.") from None
