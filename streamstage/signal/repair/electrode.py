"""One electrode's samples, judged and repaired before any difference is taken."""

from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.channels import Channel
from streamstage.base.stages import STAGEABLE, Fault, Quality, united, worst
from streamstage.signal.quality import DAMAGED_SHARE, LARGEST, is_counter, judge
from streamstage.signal.repair.glitches import LONGEST_FILL, blank_glitches
from streamstage.signal.repair.wild import blank_wild

_COUNTED = 2.0  # seconds; for less, a slow wave too can only rise


class Mended(NamedTuple):
    """What the raw samples say, before hum, noise and the guard count."""

    quality: Quality
    faults: tuple[Fault, ...]
    samples: Samples
    """A copy, in µV where the unit is known, with NaN for what is missing, garbage or a glitch."""


def mend(raw: Samples, channel: Channel, detached: int = 0) -> Mended:
    """Take any stretch of a channel, of which `detached` samples had no contact."""
    samples = raw.copy()
    quality, missing = judge(samples, channel.rate, channel.limits, detached)
    faults: list[Fault] = ["packet_loss"] if missing else []
    if missing:
        samples[np.abs(samples) >= LARGEST] = np.nan
    if quality in STAGEABLE and samples.size >= _COUNTED * channel.rate and is_counter(samples):
        quality, faults = "no_contact", [*faults, "not_eeg"]
    if quality in STAGEABLE:
        spiked, filled = blank_glitches(samples, round(LONGEST_FILL * channel.rate))
        if (wild := blank_wild(samples)) or spiked or filled:
            faults += ["wild_samples"] if wild else []
            faults += ["spikes"] if spiked else []
            faults += ["filled_packets"] if filled else []
            quality, missing = judge(samples, channel.rate, channel.limits, detached)
        if quality == "noisy" and missing + detached <= DAMAGED_SHARE * samples.size:
            faults.append("clipping")
    if detached:
        faults.append("poor_contact")
    if (scale := channel.scale) != 1:
        samples *= scale
    return Mended(quality, tuple(faults), samples)


def difference(one: Mended, other: Mended) -> Mended:
    """Of two electrodes. It is no better than the worse of them."""
    quality = one.quality if other.quality == "good" else worst((one.quality, other.quality))
    return Mended(quality, united(one.faults, other.faults), one.samples - other.samples)
