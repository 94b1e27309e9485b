"""One connection to the broker, for one thread. Nothing waits in it to be delivered later.

All is sent at QoS 0, which neither paho nor the broker queues. Bytes can still lie in the socket of
a broker that has frozen, so callers `probe` first, and only then decide what to send.
"""

import contextlib
import selectors
import socket
import ssl
import struct
import sys
import time
from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from streamstage.base.errors import InputError
from streamstage.outputs.mqtt.settings import MqttSettings, address_of, read_password

ANSWER_SECONDS = 5.0

_KEEPALIVE = 30  # seconds; the broker sends the last will after 45 without a probe
_AT_ONCE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class _ClosingSocket(ssl.SSLSocket):
    """paho leaves a socket open whose handshake has failed."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Broker:
    """Where it is and how to sign in. Making one reads its files, and connects to nothing."""

    def __init__(self, settings: MqttSettings) -> None:
        self.address = address_of(settings)
        self._username, self._password = settings.username, read_password(settings)
        authority = settings.tls if isinstance(settings.tls, str) else None
        try:
            self._tls = ssl.create_default_context(cafile=authority) if self.address.tls else None
        except (OSError, ValueError) as error:
            raise InputError(
                f"tls in [mqtt] names {authority}, which cannot be used: {error}. Give the PEM "
                "file of the authority that signed the broker's certificate, or true."
            ) from error
        if self._tls:
            self._tls.sslsocket_class = _ClosingSocket

    def connect(self, client_id: str, will: tuple[str, str]) -> "Session":
        """Raises `OSError`. An earlier session under this id is ended by the broker."""
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.connect_timeout = ANSWER_SECONDS
        client.will_set(*will, retain=True)
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(self.address.host, self.address.port, _KEEPALIVE)
        return Session(client, will[0])


class Session:
    """Every method but `abort` raises `OSError` if the broker fails or is too slow."""

    def __init__(self, client: Client, own_topic: str) -> None:
        self._client, self._topic = client, own_topic
        self._answers: list[ReasonCode | None] = []
        client.on_connect = lambda _, __, ___, reason, ____: self._answers.append(reason)
        client.on_unsubscribe = lambda *_: self._answers.append(None)

    def sign_in(self) -> None:
        """Wait until the broker has let it in."""
        with contextlib.suppress(ConnectionError):
            self._wait(lambda: bool(self._answers))
        if not self._answers:
            raise ConnectionError("it closed the connection at once. Check the port, and tls")
        if (reason := self._answers.pop()) and reason.is_failure:
            password = self._client.password or ""  # cmd's `echo word > file` writes a space too
            hint = ", whose line begins or ends with a space" * (password != password.strip())
            raise PermissionError(f'it says "{reason}". Check username and password_file{hint}')

    def probe(self) -> None:
        """Return once the broker has read all that was sent, and is known to be reading."""
        self._answers.clear()
        self._client.unsubscribe(self._topic)  # always answered, and no subscriber sees it
        self._wait(lambda: bool(self._answers))

    def publish(self, topic: str, payload: str, *, retain: bool) -> None:
        """Send it now."""
        self._client.publish(topic, payload, qos=0, retain=retain)
        self._wait(lambda: not self._client.want_write())

    def leave(self) -> None:
        """End without the last will."""
        self.probe()
        self._client.disconnect()

    def abort(self) -> None:
        """Close, and have the system discard what it has not yet sent."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with connection, contextlib.suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _AT_ONCE)

    def _wait(self, done: Callable[[], bool]) -> None:
        """paho's own loop cannot watch a socket whose number is over 1023, as in a large ward."""
        client, deadline = self._client, time.monotonic() + ANSWER_SECONDS
        while connection := client.socket():
            if done():
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"it has not answered for {ANSWER_SECONDS:g} s")
            with selectors.DefaultSelector() as selector:
                writing = selectors.EVENT_WRITE if client.want_write() else 0
                selector.register(connection, selectors.EVENT_READ | writing)
                selector.select(0.2)
            if client.loop_read() or client.loop_write():
                break
        raise ConnectionError(
            "it closed the connection. If that goes on, see whether another daemon has a bed of "
            "the same name"
        )
