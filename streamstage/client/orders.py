"""Telling a running daemon something, over its query socket."""

import time as clock
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import zmq

from streamstage.base.errors import InputError
from streamstage.base.naming import names_keywords, setting
from streamstage.client.link import reachable, read_keys
from streamstage.messages import encode, format_time
from streamstage.outputs.zeromq.endpoints import DEFAULT_PUBLISH, query_endpoint

DEFAULT_QUERY = query_endpoint(DEFAULT_PUBLISH)

_CONNECT_SECONDS = 3.0


@names_keywords
def note(
    text: str,
    *,
    bed: str | None = None,
    time: datetime | float | None = None,
    query: str = DEFAULT_QUERY,
    key: str | Path | None = None,
    server_key: str | Path | None = None,
) -> float:
    """Log an event in a bed's running night, and return its signal time in seconds.

    It happened at the moment of the call, or at `time`: a datetime or Unix seconds. `query` is
    the daemon's query socket, and the keys are as for `subscribe`. Raises ValueError if no daemon
    answers or the note is refused.
    """
    if time is None and reachable(query).is_local:  # another machine's clock may differ
        time = clock.time()
    try:
        when = (
            None
            if time is None
            else format_time(time.timestamp() if isinstance(time, datetime) else time)
        )
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(
            f"{setting('time', value=time)} is not a time. Give a datetime, or Unix seconds."
        ) from error
    order = {"query": "note", "bed": bed, "text": text, "time": when}
    return ask(order, query, key=key, server_key=server_key)["note"]["onset"]


def ask(
    order: dict[str, Any],
    query: str,
    *,
    key: str | Path | None = None,
    server_key: str | Path | None = None,
    patience: float = 15.0,
) -> dict[str, Any]:
    """Send one query, and return its answer or raise its error."""
    endpoint = reachable(query)
    keys = read_keys(Path(key) if key else None, Path(server_key) if server_key else None)
    try:
        request = encode(order)
    except UnicodeEncodeError as error:
        raise InputError(
            "That text is not valid Unicode. Check the terminal's encoding."
        ) from error
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.immediate, socket.ipv6 = 0, 1, endpoint.place.startswith("[")
        if keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
        socket.connect(str(endpoint))
        if not socket.poll(round(1000 * _CONNECT_SECONDS), zmq.POLLOUT):
            raise InputError(
                f"No daemon answers at {endpoint}. Is `streamstage run` running? Check "
                f"{setting('query')} and any keys. A daemon usually answers on the port after the "
                "one that it publishes on."
            )
        socket.send(request)
        if not socket.poll(round(1000 * patience)):
            raise InputError(f"The daemon at {endpoint} has not answered. See its log.")
        answer = msgspec.json.decode(socket.recv())
    if "error" in answer:
        raise InputError(answer["error"])
    return answer
