"""A headband on LSL, and what a test hears of a daemon of either version."""

import json
import time
import uuid

import numpy as np
import pylsl

from replay.simulator import simulate_eeg, simulate_night
from tests.processes import free_port

RATE = 256
EPOCH = 30 * RATE
LABELS = ("TP9", "AF7", "AF8", "TP10")
CLASSES = ("W", "N1", "N2", "N3", "REM")


class Headband:
    """The stream of a Muse. Its night lies in the past, so it can be sent at any pace.

    With `ahead` it begins when it is first sent, and outruns the clock as a fast replay does. Gates
    and cues need that, since they are not for old signal. A `script` gives each epoch's stage.
    """

    def __init__(self, epochs, *, rate=RATE, ahead=False, script=None):
        name = uuid.uuid4().hex
        self.source = f"lsl:{name}"
        info = pylsl.StreamInfo(name, "EEG", len(LABELS), rate, "float32", f"Muse{name}")
        channels = info.desc().append_child("channels")
        for label in LABELS:
            channel = channels.append_child("channel")
            for field, value in {"label": label, "unit": "microvolts", "type": "EEG"}.items():
                channel.append_child_value(field, value)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=3600)
        night, _ = simulate_night(epochs=epochs, rate=rate)
        if script:
            night = simulate_eeg(script, rate=rate)[: len(night)]
        # Each electrode sees the same sleep, with a little of its own, so no two leads are equal.
        leads = [
            gain * night + 0.1 * simulate_night(seed=seed, epochs=epochs, rate=rate)[0]
            for seed, gain in enumerate((-0.3, 0.8, 0.7, -0.2), 1)
        ]
        self.samples = np.column_stack(leads).astype(np.float32)
        self._rate, self._start = rate, None if ahead else pylsl.local_clock() - 30 * epochs

    def send(self, start, end):
        """Send from one epoch, or part of one, up to another. After its end the night repeats."""
        if self._start is None:
            self._start = pylsl.local_clock()
        positions = np.arange(round(start * 30 * self._rate), round(end * 30 * self._rate))
        samples = self.samples[positions % len(self.samples)]
        self._outlet.push_chunk(samples, (self._start + positions / self._rate).tolist())

    def is_heard(self):
        """Whether a daemon takes the stream. A killed one counts until something is sent to it."""
        return self._outlet.have_consumers()


def loopback():
    return f"tcp://127.0.0.1:{free_port()}"


def heard(subscriber):
    """The messages on a plain SUB socket."""
    while True:
        yield json.loads(subscriber.recv_multipart()[1])


def until(messages, condition=lambda _: True, **fields):
    """The messages up to the first that fits. The limit only keeps a test from hanging."""
    seen, deadline = [], time.monotonic() + 120
    for message in messages:
        seen.append(message)
        if fields.items() <= message.items() and condition(message):
            return seen
        if time.monotonic() > deadline:
            break
    raise AssertionError(f"No message fitted {fields}. The last were {seen[-3:]}")


def until_connected(messages):
    """The messages until a daemon without a night names its lead, and so gets what is sent."""
    return until(messages, lambda status: status["channel"], kind="status")


def of_kind(kind, messages):
    return [message for message in messages if message["kind"] == kind]
