"""LSL outlets that keep sending whatever becomes of the daemon, and know how old each sample is."""

import functools
import math
import threading
import time
from typing import NamedTuple

import numpy as np
import pylsl

from tests.signals import eeg_like
from tests.wire import outlet

RATE = 100
FAST = 12
"""Times real time, for a replay: an epoch takes 2.5 s."""


@functools.cache
def _eeg():
    return eeg_like(1800, RATE, seed=4)


class Wearing(NamedTuple):
    """One stretch of sending, in Unix time."""

    origin: float
    """The stamp of its first sample."""
    began: float
    """When that was sent."""
    speed: float


class Headband:
    """Silent until `put_on`. Somebody must call `send` a few times a second."""

    def __init__(self, name):
        self.name, self.wearing = name, None
        self.until = math.inf
        """The second of signal at which it holds still."""
        self.bursts = []
        """The seconds of signal at which the sleeper moves."""
        self._outlet = outlet(name, rate=RATE, source_id=name, unit="microvolts")
        self._eeg, self._lock = _eeg(), threading.Lock()
        self._seconds = self._sent = self._looked = self._lsl_origin = 0

    @property
    def connected(self):
        """An outlet notices that its reader has gone only when it sends."""
        return self._outlet.have_consumers()

    def put_on(self, *, backlog=0.0, speed=1):
        """Begin with so many seconds from the past. Above real time, stamps run ahead."""
        with self._lock:
            now, self._lsl_origin = time.time(), pylsl.local_clock() - backlog
            self._seconds, self._sent, self._looked = backlog, 0, now
            self.wearing = Wearing(now - backlog, now, speed)

    def take_off(self):
        with self._lock:
            self.wearing = None

    def send(self):
        """What is due. A replay that nobody reads slows to real time, lest the gap end a night."""
        with self._lock:
            if not self.wearing:
                return
            now, speed = time.time(), self.wearing.speed if self.connected else 1
            self._seconds = min(self._seconds + speed * (now - self._looked), self.until)
            self._looked = now
            places = np.arange(self._sent, int(self._seconds * RATE))
            if places.size:
                stamps = self._lsl_origin + places / RATE
                self._outlet.push_chunk(self._samples(places)[:, None], stamps.tolist())
                self._sent += places.size

    def close(self):
        self.take_off()
        self._outlet = None

    def _samples(self, places):
        samples, seconds = self._eeg[places % self._eeg.size], places / RATE
        for burst in self.bursts:
            moving = (burst <= seconds) & (seconds < burst + 1)
            samples = samples + moving * 80 * np.sin(2 * np.pi * 27 * seconds)
        return samples.astype(np.float32)
