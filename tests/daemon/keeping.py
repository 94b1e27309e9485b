"""A bed's nights without its source and thread, so that a test decides what arrives and when."""

import time

import numpy as np

from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.daemon.bed.cue_delivery import CueDelivery
from streamstage.daemon.bed.nights import Nights
from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.resources import Resources
from streamstage.daemon.sham_nights import ShamNights
from streamstage.model.runtime import load_model
from streamstage.store.reader import open_night
from tests.signals import eeg_like

MUSE = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]


class Kept:
    """A source of one channel, `label`, or of several, `labels`, whose clock is `clock`."""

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
        stimulator=None,
        **settings,
    ):
        bed = BedConfig(source="lsl:test")
        channels = [Channel(one, rate, "uV") for one in labels or [label]]
        self.montage = choose_montage(channels, channel, origin="the test", keep=keep)
        self.clock = clock or time.time()
        self.messages = []
        self.on_publish = lambda message: None
        config = Config(beds=[bed], **settings)
        kit = Resources(bed, config, model or load_model(), stimulator or CueDelivery(bed.name))
        shelf = Storage(folder, bed.name, beds=1, live=live)
        self.keeper = Nights(kit, shelf, ShamNights(folder), publish=self._publish)

    def __enter__(self):
        self.keeper.open()
        self.keeper.connected(self.montage, False)
        return self

    def __exit__(self, *_):
        self.keeper.close()

    def _publish(self, message):
        self.on_publish(message)
        self.messages.append(message)

    def feed(self, samples, *, missing=0, detached=0, chunk=None):
        rows = self.montage.pick(samples.reshape(len(samples), -1))
        for start in range(0, len(rows), chunk or len(rows)):
            part = rows[start : start + (chunk or len(rows))]
            self.clock += (missing + len(part)) / self.montage.rate
            self.keeper.receive([Block(part, None, missing, detached)], self.clock, None)
            self.keeper.heard, missing = time.time(), 0  # the source's clock runs ahead of ours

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
