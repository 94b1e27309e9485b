"""A device's recording made from a reference's, on another clock."""

from functools import cache

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from tests.edf_files import write_edf
from tests.signals import eeg_like

_FINE = 8


@cache
def sleeper(seed, seconds=1200):
    """Simulated EEG at 100 Hz."""
    return eeg_like(seconds, seed=seed)


def on_device(source, offset, ppm, seconds, rate=125, *, source_rate=100, share=0.5):
    """Inverted and filtered, and with the rest of its power from the source played backwards."""
    fine = resample_poly(source - source.mean(), _FINE, 1)
    own = np.arange(round(seconds * rate)) / rate
    grid = np.arange(len(fine)) / (_FINE * source_rate)
    shared = np.interp(offset + own * (1 + ppm / 1e6), grid, fine, left=0, right=0)
    mixed = np.sqrt(share) * shared + np.sqrt(1 - share) * np.interp(own, grid, fine[::-1])
    return -sosfilt(butter(1, [0.3, 35], "band", fs=rate, output="sos"), mixed)


def write_pair(folder, offset=97.3, ppm=150, seconds=900, **how):
    """The paths of a device's recording and of its reference."""
    device = write_edf(folder / "band.edf", on_device(sleeper(0), offset, ppm, seconds, **how), 125)
    return device, write_edf(folder / "psg.edf", {"EEG C4-M1": sleeper(0)})
