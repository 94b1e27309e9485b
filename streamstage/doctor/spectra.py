"""What EEG shows of the front end that it came through. docs/front-end.md has the measurements."""

import math
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.signal.butterworth import response
from streamstage.signal.quality import MAINS

_STRETCH = 20.0  # seconds
_REPEATED = 3  # samples for each value, from which every count is met
_FLAT, _STEADY = 2.5, 1.45  # dB


class Floor(NamedTuple):
    """White noise that never lets up."""

    rms: float
    """From 0 to 40 Hz."""
    whole: float
    """RMS up to half the rate."""
    below_eeg: float
    """dB under the density at 4 to 12 Hz."""


class _Frames(NamedTuple):
    hz: Samples
    power: Samples
    """Densities, by frame and frequency."""

    def band(self, low: float, high: float) -> Samples:
        return self.power[:, (self.hz >= low - 1e-3) & (self.hz <= high + 1e-3)]

    def level(self, low: float, high: float) -> Samples:
        """In dB for each frame. A mean of logarithms, which a steady tone hardly moves."""
        return np.asarray(_decibels(self.band(low, high)).mean(axis=1) + 2.5)


def step_of(samples: Samples) -> float | None:
    """The size of a count, in samples without holes. None if it is too fine to show."""
    values, counts = np.unique(samples, return_counts=True)
    gaps = np.diff(values)
    real = gaps > 1e-9 * np.abs(values).max(initial=0.0)  # not a difference's rounding
    if not real.any() or samples.size < _REPEATED * (real.sum() + 1):
        return None
    # Weighted by how often both neighbours occur, so that rare values leave no false gaps.
    gaps, weights = gaps[real], np.minimum(counts[1:], counts[:-1])[real]
    order = np.argsort(gaps)
    shares = np.cumsum(weights[order]) / weights.sum()
    usual = gaps[order][np.searchsorted(shares, 0.4)]
    return float(gaps[np.abs(gaps / usual - 1) < 0.3].mean())


def lacks_slow_waves(samples: Samples, rate: float, undone: FrontEnd) -> bool:
    """Whether 0.1 to 0.3 Hz is weaker, beside 0.8 to 2 Hz, than in EEG of this length."""
    if (seconds := samples.size / rate) < 15:
        return False
    frames = _frames(samples, rate, 10, 2.5, undone)
    slowest, slow = (_decibels(frames.band(*hz).mean(axis=1)) for hz in ((0.1, 0.3), (0.8, 2)))
    return bool(np.median(slowest - slow) < -0.8 - 10.2 * math.sqrt(_STRETCH / seconds))


def lacks_fast_waves(samples: Samples, rate: float, undone: FrontEnd) -> bool:
    """Whether it falls from 16 to 38 Hz, even where it falls least, more steeply than EEG does."""
    frames = _frames(samples, rate, 1, 0.5, undone)
    falls = _by_stretch(frames.level(13, 19) - frames.level(33, min(43, 0.45 * rate))).mean(axis=1)
    return bool(np.percentile(falls, 5) > 9.5 + 12 * math.sqrt(_STRETCH * rate / samples.size))


def noise_floor(samples: Samples, rate: float) -> Floor | None:
    """None unless the quietest stretches are as flat and as steady as an amplifier's noise.

    Muscles give as much, but they come and go, and fall off at the highest frequencies.
    """
    frames, top = _frames(samples, rate, 1, 0.5, FrontEnd()), min(45, 0.45 * rate)
    places = _by_stretch(np.arange(len(frames.power)))
    loudness = frames.level(25, top)[places].mean(axis=1)
    quiet = places[loudness <= np.percentile(loudness, 30)].ravel()
    frames = frames._replace(power=frames.power[quiet])
    fast = frames.level(25, top)
    others = [frames.level(17, 27), frames.level(33, top)]
    others += [frames.level(0.33 * rate, 0.4 * rate)] if rate > 150 else []
    if np.ptp([np.median(level) for level in (fast, *others)]) > _FLAT:
        return None
    band = frames.band(20, top)
    swell = _decibels((band / np.median(band, axis=0)).mean(axis=1))
    if np.median(_by_stretch(swell).std(axis=1)) > _STEADY:
        return None
    level = float(fast.mean())
    density, eeg = 10 ** (level / 10), float(np.median(frames.level(4, 12)))
    return Floor(math.sqrt(40 * density), math.sqrt(rate / 2 * density), eeg - level)


def _frames(
    samples: Samples, rate: float, seconds: float, step: float, undone: FrontEnd
) -> _Frames:
    from scipy.signal import spectrogram

    size = round(seconds * rate)
    hz, _, power = spectrogram(
        samples, rate, "hann", size, size - round(step * rate), detrend="linear"
    )
    kept = (hz > 0) & (np.abs(hz[:, None] - MAINS).min(axis=1) > 3)
    power = power[kept].T / np.abs(response(undone, hz[kept])) ** 2
    return _Frames(hz[kept], power + 1e-20 * power.max() + np.finfo(float).tiny)


def _by_stretch(levels: np.ndarray) -> np.ndarray:
    """Of frames half a second apart."""
    width = min(round(2 * _STRETCH) - 1, levels.size)
    return levels[: levels.size // width * width].reshape(-1, width)


def _decibels(power: Samples) -> Samples:
    return np.asarray(10 * np.log10(power))
