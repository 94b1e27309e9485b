"""The output that the daemon adds for `[mqtt]`. It subscribes to nothing."""

import threading
import time
from collections.abc import Mapping
from pathlib import Path

from streamstage.messages import EventMessage, Message, StageMessage, StatusMessage
from streamstage.outputs.base import Output
from streamstage.outputs.mqtt.broker import Broker
from streamstage.outputs.mqtt.publisher import Publisher
from streamstage.outputs.mqtt.settings import MqttSettings
from streamstage.outputs.mqtt.topics import Topics
from streamstage.outputs.view import BedView

_FAREWELL_SECONDS = 3.0


class MqttOutput(Output):
    """A broker that is not there is waited for, since the night does not need it."""

    def __init__(self, settings: MqttSettings, beds: Mapping[str, BedView], folder: Path) -> None:
        self._settings, self._beds, self._folder = settings, beds, folder
        self._broker = Broker(settings)
        self._publishers: dict[str, Publisher] = {}
        self._lock, self._closed = threading.Lock(), False

    @property
    def warnings(self) -> dict[str, str]:
        """Why the broker cannot be used, while it cannot."""
        with self._lock:
            failure = next(filter(None, (one.failure for one in self._publishers.values())), None)
        return {"broker_lost": failure} if failure else {}

    def send(self, message: Message) -> None:
        # Even the moment of a gate's or a cue's message would say something of a blind night.
        if not isinstance(message, StageMessage | StatusMessage | EventMessage):
            return
        with self._lock:
            name, bed = message.bed, self._beds.get(message.bed)
            if self._closed:
                return
            if bed is None:
                if removed := self._publishers.pop(name, None):
                    removed.stop(removed=True)
                return
            if name not in self._publishers:
                topics = Topics(self._settings, name)
                self._publishers[name] = Publisher(bed, topics, self._broker, self._folder)
                self._publishers[name].start()
            self._publishers[name].stir(message if isinstance(message, EventMessage) else None)

    def close(self) -> None:
        """Say `offline`, but wait only a few seconds for a broker that does not answer."""
        with self._lock:
            self._closed = True
        for publisher in self._publishers.values():
            publisher.stop()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        for publisher in self._publishers.values():
            publisher.join(max(0.0, deadline - time.monotonic()))
