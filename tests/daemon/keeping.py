"""A bed's nights without its source and thread, so that a test decides what arrives and when."""

import time

import numpy as np

from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.resuming import recent_nights
from streamstage.daemon.bed.saved_state import SavedState
from streamstage.daemon.bed.staging import Staging
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.bell import Bell
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.model.runtime import load_model
from streamstage.outputs.cues import CueDelivery
from streamstage.store.reader import open_night
from tests.signals import eeg_like

MUSE = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]


class Kept:
    """A source of one channel, `label`, or of several, `labels`, whose clock is `clock`.

    Its methods wait for the writer, unless `patient` is set to false.
    """

    def __init__(
        self,
        folder,
        *,
        rate=100,
        label="Fpz",
        labels=None,
        channel=None,
        keep=None,
        clock=None,
        live=True,
        model=None,
        speaker=None,
        sleeper=None,
        **settings,
    ):
        bed = BedConfig(source="lsl:test", sleeper=sleeper)
        channels = [Channel(one, rate, "uV") for one in labels or [label]]
        self.montage = choose_montage(channels, channel, origin="the test", keep=keep)
        self.clock = clock or time.time()
        self.messages, self.sham_nights = [], ShamNights(folder)
        self.on_publish = lambda message: None
        self.patient, self._folder, self._live = True, folder, live
        config, cues = Config(beds=[bed], **settings), CueDelivery(bed.name, speaker)
        for cue in config.cues:
            cues.add(cue)
        self._resources = Resources(bed, config, model or load_model(), cues, Bell(bed), {})

    def __enter__(self):
        folder = self._folder
        self.writer = Writer(Storage(folder, "bed1", beds=1), self._publish, lambda: None)
        self.writer.ask(lambda: self.writer.storage.claim(live=self._live)).result()
        given = self._resources, self.writer, SavedState(folder, "bed1"), self.sham_nights
        self.nights = Nights(*given, self._publish, live=self._live)
        self.staging = Staging(self.nights)
        self.staging.resume(recent_nights(folder)["bed1"])
        self.staging.connected(self.montage, False)
        return self

    def __exit__(self, *_):
        self.staging.close()
        self.writer.close()

    @property
    def error(self):
        self.settle()
        return self.writer.error

    def settle(self):
        if self.patient:
            self.writer.settle().result()

    def tick(self):
        self.staging.tick()
        if self.patient:
            self.writer.ask(self.writer.storage.tidy).result()

    def add_note(self, text, at=None):
        return self.nights.add_note(text, time.time() if at is None else at).result()

    def end(self):
        self.staging.end("it was asked to")
        self.settle()

    def receive(self, block, arrival):
        self.staging.receive([block], arrival, None)
        self.settle()

    def _publish(self, message):
        self.on_publish(message)
        self.messages.append(message)

    def feed(self, samples, *, missing=0, detached=0, chunk=None):
        rows = self.montage.pick(samples.reshape(len(samples), -1))
        for start in range(0, len(rows), chunk or len(rows)):
            part = rows[start : start + (chunk or len(rows))]
            self.clock += (missing + len(part)) / self.montage.rate
            self.receive(Block(part, None, missing, detached), self.clock)
            self.nights.hear(time.time())  # the source's clock runs ahead of ours
            missing = 0

    def of(self, kind):
        return [message for message in self.messages if message.kind == kind]


def several(seconds, rate=100, channels=5):
    """Samples by channels, each channel different."""
    return np.column_stack([eeg_like(seconds, rate, seed) for seed in range(channels)])


def stored_channels(folder, name="latest"):
    """A stored night's samples by channels, with NaN in its gaps."""
    with open_night(folder, name) as night:
        samples = np.full((night.length, len(night.montages[-1].channels)), np.nan)
        for row in night.sample_rows():
            samples[row.position : row.end] = row.samples
    return samples


def verdicts(epochs):
    """What stage messages and a `Stager`'s epochs have in common."""
    return [(e.onset, e.stage, e.probabilities, e.quality) for e in epochs]
