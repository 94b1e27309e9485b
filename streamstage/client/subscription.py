"""`subscribe`: the daemon's messages, complete and in order, with its silences and lapsed gates."""

import contextlib
import logging
import math
import os
import time
from collections import deque
from collections.abc import Generator, Sequence
from pathlib import Path

import zmq

from streamstage.base.errors import InputError
from streamstage.base.naming import names_keywords, setting
from streamstage.base.settings import spellings
from streamstage.client.leases import Leases
from streamstage.client.link import DaemonLink, reachable
from streamstage.client.order import StageOrder
from streamstage.messages import (
    GateMessage,
    Message,
    Silence,
    StageMessage,
    StatusMessage,
    format_time,
)
from streamstage.outputs.zeromq.endpoints import DEFAULT_PUBLISH

log = logging.getLogger(__name__)

_TICK = 0.05
_LONGEST_BACKLOG = 50_000


@names_keywords
def subscribe(
    endpoint: str | Sequence[str] = DEFAULT_PUBLISH,
    *,
    bed: str | None = None,
    history: bool = True,
    silence: float = 3.0,
    query: str | Sequence[str] | None = None,
    key: str | Path | None = None,
    server_key: str | Path | Sequence[str | Path] | None = None,
    cues: bool = False,
    outcomes: bool = False,
    events: bool = False,
) -> Generator[Message | Silence, None, None]:
    """Yield the messages of a daemon or of several, of one `bed` or all, until it is closed.

    Each bed's stages come once and in order, from the night's first unless `history` is false.
    What was missed is fetched from the daemon's query socket, or from `query`. A `Silence` comes
    after every `silence` seconds without a message from a daemon. A gate whose lease runs out is
    closed with the reason `lease_expired`. Cues come only with `cues`, what became of them only
    with `outcomes`, and falling asleep, waking up and the alarm only with `events`. `key` (the
    client's .key_secret file) and `server_key` (the daemon's .key file) encrypt the connection.
    With several endpoints, `query` and `server_key` may be lists in the same order.

    Raises ValueError for a bad option, or for a key that the daemon refuses.
    """
    if not silence > 0:
        raise InputError(
            f"{setting('silence', value=silence)} is not allowed. Give seconds above 0."
        )
    endpoints = [endpoint] if isinstance(endpoint, str) else list(endpoint)
    if not endpoints or len(set(map(reachable, endpoints))) < len(endpoints):
        raise InputError("Give one endpoint or more, and each of them once.")
    if isinstance(query, str) and len(endpoints) > 1:
        raise InputError(f"Each endpoint needs its own {setting('query')}, in the same order.")
    links = [
        DaemonLink(
            one,
            query=None if asked is None else str(asked),
            key=None if key is None else Path(key),
            server_key=None if theirs is None else Path(theirs),
        )
        for one, asked, theirs in zip(
            endpoints,
            _for_each(query, len(endpoints), "query"),
            _for_each(server_key, len(endpoints), "server_key"),
            strict=True,
        )
    ]
    daemons = [_Subscription(link, bed=bed, history=history, silence=silence) for link in links]
    optional = {"cue": cues, "outcome": outcomes, "event": events}
    also = [kind for kind, asked in optional.items() if asked]
    return _merged(daemons, also=also, one_bed=bed is not None)


def _for_each(
    given: str | Path | Sequence[str | Path] | None, count: int, name: str
) -> Sequence[str | Path | None]:
    if given is None or isinstance(given, str | os.PathLike):
        return [given] * count
    if len(given) != count:
        raise InputError(
            f"There are {count} endpoints and {len(given)} of {setting(name)}. Give one for each "
            "endpoint."
        )
    return given


def _merged(
    daemons: list["_Subscription"], *, also: Sequence[str], one_bed: bool
) -> Generator[Message | Silence, None, None]:
    """Daemons take turns, so that a busy one keeps no other waiting."""
    homes: dict[str, _Subscription | None] = {}
    with contextlib.ExitStack() as stack:
        for daemon in daemons:
            stack.callback(daemon.link.close)
            daemon.open(also=also)
        while True:
            idle = True
            for daemon in daemons:
                if message := daemon.next():
                    idle = False
                    if isinstance(message, StatusMessage):
                        _notice_namesake(homes, message, daemon)
                        for other in daemons if one_bed else ():
                            other.excused = other is not daemon
                    yield message
            if idle:
                sockets = [(one, zmq.POLLIN) for daemon in daemons for one in daemon.link.sockets]
                expiry = min(daemon.leases.next_expiry for daemon in daemons) - time.monotonic()
                zmq.zmq_poll(sockets, max(0, round(1000 * min(_TICK, expiry))))


def _notice_namesake(
    homes: dict[str, "_Subscription | None"], status: StatusMessage, daemon: "_Subscription"
) -> None:
    """A bed that was stopped may go on in another daemon."""
    if status.stopped:
        homes.pop(status.bed, None)
    elif homes.setdefault(status.bed, daemon) not in (daemon, None):
        log.warning(
            'Several daemons have a bed "%s", so its stages and gates are those of several '
            "sleepers. Give each daemon's bed a name of its own, as in \"streamstage run --bed "
            'NAME".',
            status.bed,
        )
        homes[status.bed] = None


class _Subscription:
    def __init__(self, link: DaemonLink, *, bed: str | None, history: bool, silence: float) -> None:
        self.link, self.leases = link, Leases()
        self.excused = False
        """Whether the one bed that is wanted has been heard from another daemon."""
        self._bed = bed
        self._history = history
        self._silence = silence
        self._orders: dict[str, StageOrder] = {}
        self._ready: deque[tuple[float, Message]] = deque()
        self._other_beds: set[str] = set()
        self._stopped = False
        self._emptied = self._heard = self._reported = -math.inf

    def open(self, *, also: Sequence[str]) -> None:
        self.link.open(self._bed, also=also)
        self._emptied = self._heard = time.monotonic()

    def next(self) -> Message | Silence | None:
        self._collect()
        return self._next(time.monotonic())

    def _collect(self) -> None:
        """Empty the socket. Its messages came after it was last empty, which bounds their age."""
        if len(self._ready) > _LONGEST_BACKLOG:
            return
        now = time.monotonic()
        messages, emptied = self.link.receive()
        for message in messages:
            self._take(message, now)
        if emptied:
            self._emptied = now
        for bed, request, stages in self.link.answers(now, heard=self._heard):
            self._queue(self._orders[bed].answered(request, stages))
        for bed, order in self._orders.items():
            if not self.link.is_asking(bed) and (wanted := order.request()):
                self.link.ask(bed, wanted, now)

    def _take(self, message: Message, now: float) -> None:
        if self._bed is not None and message.bed not in spellings(self._bed):
            self._other_beds.add(message.bed)
            return
        self._heard = now
        if message.bed not in self._orders:
            self._orders[message.bed] = StageOrder(history=self._history)
        if isinstance(message, StageMessage):
            self._queue(self._orders[message.bed].heard_stage(message))
            return
        if isinstance(message, StatusMessage):
            self._stopped = message.stopped
            self.link.use_query_port(message.query_port)
            self._orders[message.bed].heard_status(message.night, message.epochs)
        self._ready.append((self._emptied, message))

    def _queue(self, stages: list[StageMessage]) -> None:
        self._ready.extend((self._emptied, stage) for stage in stages)

    def _next(self, now: float) -> Message | Silence | None:
        if closing := self.leases.expire(now):
            return closing
        while self._ready:
            received, message = self._ready.popleft()
            if not isinstance(message, GateMessage):
                return message
            if admitted := self.leases.admit(message, received=received, now=now):
                return admitted
        if now - max(self._heard, self._reported) < self._silence or self.excused:
            return None
        self._reported = now
        if self.link.handshake_failed:
            self.link.redial()
        seconds = round(now - self._heard, 1)
        return Silence(
            time=format_time(time.time()),
            seconds=seconds,
            detail=self._explanation(),
            endpoint=str(self.link.endpoint),
        )

    def _explanation(self) -> str:
        daemon = f"The daemon at {self.link.endpoint}"
        if self.link.handshake_failed:
            return f"{daemon} broke off the handshake. Check {setting('key', 'server_key')}."
        if self._other_beds and not self._orders:
            beds = ", ".join(sorted(self._other_beds))
            return f'{daemon} says nothing of "{self._bed}". Its beds are: {beds}.'
        if not self._orders:
            return f"No daemon is heard at {self.link.endpoint}. Is `streamstage run` running?"
        return f"{daemon} has stopped." if self._stopped else f"{daemon} has gone silent."
