"""Admitting CURVE clients by their keys, through ZeroMQ's authentication protocol (ZAP)."""

import contextlib
import logging
import threading
from collections.abc import Iterable

import zmq
from zmq.utils import z85

from streamstage.base.naming import setting

log = logging.getLogger(__name__)


def admit_only(context: zmq.Context[zmq.Socket[bytes]], keys: Iterable[bytes]) -> None:
    """Refuse all but these public keys, in Z85, on a context's sockets until it is terminated.

    pyzmq's own authenticator needs an event loop that Windows does not have by default.
    """
    socket = context.socket(zmq.REP)
    socket.linger = 0
    socket.bind("inproc://zeromq.zap.01")
    arguments = socket, frozenset(keys)
    threading.Thread(target=_answer, args=arguments, name="admission", daemon=True).start()


def _answer(socket: zmq.Socket[bytes], keys: frozenset[bytes]) -> None:
    refused = b""
    with socket, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, request, _, _, _, mechanism, *credentials = socket.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            if key not in keys and key != refused:
                refused = key
                log.warning(
                    "Refused a client whose key is not in %s: %s", setting("clients"), key.decode()
                )
            verdict = (b"200", b"OK") if key in keys else (b"400", b"Unknown key")
            socket.send_multipart([version, request, *verdict, b"", b""])
