"""The ZeroMQ PUB socket."""

import threading

import zmq

from streamstage.messages import Message, encode, topic
from streamstage.outputs.base import Output
from streamstage.outputs.zeromq.security import BoundSocket, Security

_BACKLOG = 10_000
_LARGEST_SUBSCRIPTION = 4096


class Broadcast(Output):
    """Publishes from any thread and never waits: a stalled subscriber alone loses messages."""

    def __init__(self, endpoint: str, security: Security) -> None:
        options: dict[int, int] = {zmq.SNDHWM: _BACKLOG, zmq.MAXMSGSIZE: _LARGEST_SUBSCRIPTION}
        self._bound = BoundSocket(zmq.PUB, endpoint, security, key="publish", options=options)
        self._lock = threading.Lock()
        self.endpoint = str(self._bound.endpoint)

    def send(self, message: Message) -> None:
        """Publish a message under its topic. Does nothing once closed."""
        frames = topic(message), encode(message)
        with self._lock:
            if not self._bound.socket.closed:
                # A send looks for new subscriptions only now and then; this makes it look.
                self._bound.socket.getsockopt(zmq.EVENTS)
                self._bound.socket.send_multipart(frames, zmq.DONTWAIT)

    def close(self) -> None:
        """Deliver what can be delivered within half a second, and free the address."""
        with self._lock:
            self._bound.close()
