"""One bed's connection, on a thread of its own, which alone ever waits for the broker."""

import contextlib
import functools
import logging
import math
import threading
import time
from collections import deque
from concurrent.futures import Future, wait
from pathlib import Path

from msgspec.structs import replace

from streamstage.base.worker import Worker
from streamstage.messages import EventMessage, StatusMessage
from streamstage.outputs.mqtt.broker import Broker, Session
from streamstage.outputs.mqtt.last_night import last_night
from streamstage.outputs.mqtt.topics import Topics, event_payload
from streamstage.outputs.view import BedView

log = logging.getLogger(__name__)

EVENT_SECONDS = 3.0
"""For which an event is worth sending. Lights must not follow one that is older."""
RETRY_SECONDS = 2.0

_PROBE_SECONDS = 5.0
_FIGURES_SECONDS = 300.0
_LAST_FIGURES_SECONDS = 1.5


class Publisher(threading.Thread):
    """It sends how the bed stands now, wherever that differs from what the broker was told.

    Each bed has a connection of its own, because a connection has only one last will.
    """

    def __init__(self, bed: BedView, topics: Topics, broker: Broker, folder: Path) -> None:
        super().__init__(name=f"mqtt {bed.name}", daemon=True)
        self.failure: str | None = None
        self._bed, self._topics, self._broker, self._folder = bed, topics, broker, folder
        self._configurations = functools.cache(topics.configurations)
        self._events: deque[tuple[float, EventMessage]] = deque(maxlen=64)
        self._stirred, self._stopping, self._removed = threading.Event(), threading.Event(), False
        self._reader = Worker(f"last night of {bed.name}")
        self._reading: Future[None] | None = None
        self._figures: dict[str, str] = {}
        self._read_for: tuple[object, ...] = (None,)
        self._read_at = -math.inf

    def stir(self, event: EventMessage | None = None) -> None:
        """Say that the bed may have changed. Like `stop` it is for any thread, and never waits."""
        if event:
            self._events.append((time.time(), event))  # a suspend ages it too
        self._stirred.set()

    def stop(self, *, removed: bool = False) -> None:
        """Have it say `offline` and end. Of a bed that was `removed`, it leaves nothing."""
        self._removed |= removed
        self._stopping.set()
        self._stirred.set()

    def run(self) -> None:
        while True:
            try:
                self._serve()
                break
            except Exception as error:
                self._fail(error)
            self._events.clear()
            if self._stopping.wait(RETRY_SECONDS):
                break
        self._reader.close()

    def _serve(self) -> None:
        topics, told = self._topics, dict[str, str]()
        session = self._broker.connect(topics.id, will=(topics.availability, "offline"))
        with contextlib.ExitStack() as stack:
            stack.callback(session.abort)
            session.sign_in()
            probed = -math.inf
            while not self._stopping.is_set():
                self._stirred.clear()
                news = self._events or self._wanted() != told
                if news or time.monotonic() - probed >= _PROBE_SECONDS:
                    self._send(session, told)
                    probed = time.monotonic()
                self._stirred.wait(_PROBE_SECONDS)
            if not self._removed:
                wait([self._reader.post(self._read)], _LAST_FIGURES_SECONDS)
            self._send(session, told)
            session.leave()

    def _send(self, session: Session, told: dict[str, str]) -> None:
        session.probe()
        if self.failure or not told:
            log.info("%s: publishing to the broker at %s", self._bed.name, self._broker.address)
        self.failure, wanted = None, self._wanted()
        for topic in [topic for topic in told if topic not in wanted]:
            session.publish(topic, "", retain=True)
            del told[topic]
        for topic, payload in wanted.items():
            if told.get(topic) != payload:
                session.publish(topic, payload, retain=True)
                told[topic] = payload
        while self._events:
            at, event = self._events.popleft()
            if abs(time.time() - at) < EVENT_SECONDS:
                session.publish(self._topics.event, event_payload(event), retain=False)

    def _wanted(self) -> dict[str, str]:
        """All that is retained. `online` comes last, lest an earlier run's state pass for new."""
        topics, state, stopped = self._topics, self._bed.state(), self._stopping.is_set()
        if self._removed:
            return {}
        if stopped:
            state = replace(state, status=replace(state.status, stopped=True))
        else:
            self._follow_night(state.status)
        return (
            self._configurations(state.classes)
            | topics.states(state, time.time())
            | self._figures
            | {topics.availability: "offline" if stopped else "online"}
        )

    def _follow_night(self, status: StatusMessage) -> None:
        """Read the figures anew while nobody sleeps, and when the alarm rings."""
        occasion = (
            status.wake and status.wake.state,
            status.asleep,
            status.night,
            status.recording,
        )
        changed = occasion != self._read_for or time.monotonic() - self._read_at > _FIGURES_SECONDS
        due = changed and (not status.asleep or occasion[0] != self._read_for[0])
        if (due or not self._reading) and (not self._reading or self._reading.done()):
            self._read_for, self._read_at = occasion, time.monotonic()
            self._reading = self._reader.post(self._read)

    def _read(self) -> None:
        """On the reader's thread, so that a slow disk holds up no stage or event."""
        try:
            self._figures = self._topics.last_night(last_night(self._folder, self._bed.name))
        except Exception:
            log.exception("%s: last night's figures could not be read", self._bed.name)
        self._stirred.set()

    def _fail(self, error: Exception) -> None:
        expected = isinstance(error, OSError)
        cause = getattr(error, "strerror", None) or str(error) if expected else repr(error)
        news = self.failure is None
        self.failure = (
            f"The MQTT broker at {self._broker.address} cannot be used: {cause}. It is tried "
            "again, and the night is recorded all the same."
        )
        if news:
            log.warning("%s: %s", self._bed.name, self.failure, exc_info=not expected)
