"""One stored epoch of one lead or channel, made fit to score by eye."""

from typing import Any

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.channels import make_lead
from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.outputs.page.trace import rounded
from streamstage.signal.quality import LARGEST
from streamstage.store.reader import StoredNight

BAND = (0.3, 35.0)
"""In Hz, as the AASM recommends for EEG."""
MARGIN_SECONDS = 8
"""Read on both sides of an epoch, for the filter to settle in."""
ENOUGH_RATE = 200


def read_epoch(night: StoredNight, epoch: int, label: str) -> dict[str, Any]:
    """The lead or channel with this label, or else the first lead, and the labels there are.

    Its `values` lie `step` seconds apart, in µV where it has a `unit`.
    """
    if epoch >= night.epochs:
        raise InputError(
            f"Epoch {epoch} is not on disk. The night's file has {night.epochs} epochs, from 0."
        )
    start, end, rate = epoch * EPOCH_SECONDS, (epoch + 1) * EPOCH_SECONDS, night.info.rate
    frames, montage = night.samples(start - MARGIN_SECONDS, end + MARGIN_SECONDS)
    channels = (make_lead(montage.channels, (at,)) for at in range(len(montage.channels)))
    signals = {one.signal.label: one for one in (*montage.leads, *channels)}
    chosen = signals.get(label, montage.leads[0])
    first = night.position(start - MARGIN_SECONDS)
    stride = max(1, int(rate // ENOUGH_RATE))
    shown = slice(night.position(start) - first, night.position(end) - first, stride)
    return {
        "label": chosen.signal.label,
        "labels": list(signals),
        "unit": chosen.signal.unit,
        "step": stride / rate,
        "values": rounded(band_passed(chosen.extract(frames), rate)[shown]),
    }


def band_passed(samples: Samples, rate: float) -> Samples:
    """The display band, with no shift in time. NaN stays where samples are missing.

    It is done by FFT because importing scipy.signal would hold up a running daemon.
    """
    present = np.abs(samples) < LARGEST
    if not present.any():
        return np.full(len(samples), np.nan)
    places = np.arange(len(samples))
    bridged = np.interp(places, places[present], samples[present])
    bridged -= np.linspace(bridged[0], bridged[-1], len(bridged))  # so that the ends meet
    hertz = np.fft.rfftfreq(len(samples), 1 / rate)
    low, high = BAND
    gain = hertz**4 / (hertz**4 + low**4) / (1 + (hertz / high) ** 16)
    return np.where(present, np.fft.irfft(np.fft.rfft(bridged) * gain, len(samples)), np.nan)
