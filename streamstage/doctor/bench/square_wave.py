"""Finding a wave that repeats, and measuring its harmonics."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from streamstage.base.blocks import Samples
from streamstage.signal.quality import LARGEST, MAINS, bridge

Phasors = NDArray[np.complex128]

FEWEST_PERIODS = 4
FASTEST = 25.0
"""Hz. A faster wave has too few harmonics in the EEG's band."""

_MOST_SAMPLES = 2**19
_TOP, _TOP_HZ, _MOST_HARMONICS = 0.4, 200.0, 1200  # the first is a share of the rate
_BESIDE_MAINS = 2.5  # Hz; a wrong rate moves the hum
_REPEATS = 0.5  # the least autocorrelation
_STEADY = 1.3  # the factor by which a period's size may differ from the usual one
_FLAT_TOP = 3  # equal samples


class Wave(NamedTuple):
    """A stretch in which the signal repeats."""

    samples: Samples
    period: float
    """In samples."""
    numbers: NDArray[np.int64]
    """Of the harmonics that were measured."""
    harmonics: Phasors
    """Each is half of the harmonic's amplitude."""
    errors: Samples
    """The size that noise alone gives a harmonic."""

    @property
    def noise(self) -> float:
        """The RMS of white noise that would explain `errors`."""
        return float(np.median(self.errors) * math.sqrt(self.samples.size / 1.5))

    @property
    def synchronous(self) -> bool:
        """Whether a period is whole samples, so that what folds back falls on the harmonics."""
        return abs(self.period - round(self.period)) * self.samples.size / self.period < 0.5

    def flat_tops(self) -> list[float]:
        """Those of its two extremes at which it rests in most periods."""
        found = []
        for extreme in (self.samples.min(), self.samples.max()):
            rests = ndimage.binary_erosion(self.samples == extreme, np.ones(_FLAT_TOP))
            periods = np.unique(np.flatnonzero(rests) // self.period).size
            found += [float(extreme)] * (periods > 0.6 * self.samples.size / self.period)
        return found

    def keeps_time(self) -> bool:
        """False if its edges wander, which blurs them as a low-pass would."""
        size = round(FEWEST_PERIODS * self.period)
        starts = np.arange(0, self.samples.size - size + 1, size // 2)
        clear = np.abs(self.harmonics) > 2 * self.errors * math.sqrt(self.samples.size / size)
        numbers = self.numbers[clear & (self.numbers % 2 == 1)]
        if starts.size < 2 or not numbers.size:
            return True
        parts = np.lib.stride_tricks.sliding_window_view(self.samples, size)[starts]
        each = _harmonics(parts, self.period, int(numbers[-1]) + 1)[:, numbers]
        each *= np.exp(-2j * np.pi * np.outer(starts, numbers) / self.period)
        return bool(np.mean(np.abs(each.mean(axis=0)) / np.abs(each).mean(axis=0)) > 0.9)


def find_wave(lead: Samples, rate: float) -> Wave | None:
    """None unless something slower than mains hum repeats, steadily and often enough."""
    lead = lead[:_MOST_SAMPLES]
    missing, samples = ~(np.abs(lead) < LARGEST), lead.copy()
    if missing.mean() > 0.5:
        return None
    bridge(samples, math.nan)
    if not np.ptp(samples) or (period := _rough_period(samples, rate)) is None:
        return None
    steady = _steady(samples, period)
    samples, missing = samples[steady], missing[steady]
    if samples.size < (FEWEST_PERIODS - 0.1) * period:
        return None
    period = _exact_period(samples, period, rate)
    _fill(samples, missing, period)
    count = _count(period, rate)
    halves = _harmonics(samples, 2 * period, 2 * count + 2)
    errors = ndimage.median_filter(np.abs(halves[3::2]), 9, mode="mirror") / math.sqrt(math.log(2))
    numbers = np.arange(1, count + 1)
    kept = ~_is_hum(numbers * rate / period, rate) | (numbers == 1)
    return Wave(samples, period, numbers[kept], halves[2::2][kept], errors[kept])


def _count(period: float, rate: float) -> int:
    return max(1, min(int(period * min(_TOP, _TOP_HZ / rate)), _MOST_HARMONICS))


def _is_hum(hz: Samples, rate: float, within: float = _BESIDE_MAINS) -> NDArray[np.bool_]:
    folded = [abs(mains - rate * round(mains / rate)) for mains in MAINS]
    return np.asarray((np.abs(hz[:, None] - folded) < within).any(axis=1))


def _harmonics(samples: Samples, period: float, count: int) -> Phasors:
    """From number 0 on, along the last axis."""
    window = signal.windows.hann(samples.shape[-1], sym=False)
    level = (samples @ window / window.sum())[..., None]
    turn = np.exp(-2j * np.pi / period)
    return np.asarray(signal.czt((samples - level) * window, count, turn) / window.sum())


def _rough_period(samples: Samples, rate: float) -> float | None:
    """By the autocorrelation, since a high-pass may leave little of the fundamental."""
    size, finer = fft.next_fast_len(2 * samples.size), 4 if rate < 1000 else 1
    window, hz = signal.windows.hann(samples.size), fft.rfftfreq(size, 1 / rate)
    power = np.abs(fft.rfft(signal.detrend(samples) * window, size)) ** 2
    power[(hz > 40) | (hz < 2.5 * rate / samples.size) | _is_hum(hz, rate)] = 0
    if not power.any():
        return None
    longest = finer * samples.size // (FEWEST_PERIODS - 1)
    taper = fft.irfft(np.abs(fft.rfft(window, size)) ** 2, finer * size)[:longest]
    likeness = fft.irfft(power, finer * size)[:longest] / taper
    likeness /= likeness[0]
    lags = signal.find_peaks(likeness, _REPEATS)[0]
    lags = lags[
        (lags > np.argmax(likeness < 0)) & (likeness[lags // 2] < likeness[lags] - _REPEATS)
    ]
    if not lags.size:
        return None
    first = lags[np.argmax(likeness[lags] > 0.85 * likeness[lags].max())]
    near = lags[(lags >= first) & (lags < 1.25 * first)]
    period = float(near[np.argmax(likeness[near])] / finer)
    return period if rate / period < 1.05 * FASTEST else None


def _steady(samples: Samples, period: float) -> slice:
    """The longest run of periods of the usual size, which leaves out settling and plugging in."""
    width = round(period * math.ceil(100 / period))
    sizes = samples[: samples.size // width * width].reshape(-1, width).std(axis=1)
    usual = np.percentile(sizes, 65)
    runs, count = ndimage.label((sizes < _STEADY * usual) & (sizes > usual / _STEADY))
    if not count:
        return slice(0)
    longest = np.flatnonzero(runs == 1 + np.argmax(np.bincount(runs)[1:]))
    end = None if longest[-1] == sizes.size - 1 else (longest[-1] + 1) * width
    return slice(longest[0] * width, end)


def _exact_period(samples: Samples, period: float, rate: float) -> float:
    """That which puts the most power on the odd harmonics."""
    size = fft.next_fast_len(8 * samples.size)
    window = signal.windows.hann(samples.size)
    power = np.abs(fft.rfft(signal.detrend(samples) * window, size)) ** 2
    power[_is_hum(fft.rfftfreq(size, 1 / rate), rate)] = 0
    numbers = np.arange(1, min(_count(period, rate), 61) + 1, 2)
    numbers = numbers[~_is_hum(numbers * rate / period, rate, _BESIDE_MAINS + 2) | (numbers == 1)]
    bins, step = size / period, 1 / numbers[-1]
    tried = bins + step * np.arange(-(reach := math.ceil(0.03 * bins / step) + 2), reach + 1)
    places = np.outer(tried, numbers)
    sums = ndimage.map_coordinates(power, places[None], order=3, mode="nearest") @ numbers
    at = int(np.clip(np.argmax(sums), 1, sums.size - 2))
    before, peak, after = sums[at - 1 : at + 2]
    shift = (before - after) / (2 * bend) if (bend := before - 2 * peak + after) < 0 else 0.0
    return float(size / (tried[at] + step * np.clip(shift, -1, 1)))


def _fill(samples: Samples, missing: NDArray[np.bool_], period: float) -> None:
    """From other periods, since a straight line across a lost edge would blur it."""
    holes = np.flatnonzero(missing)
    for periods in (1, -1, 2, -2, 3, -3):
        others = holes + round(periods * period)
        there = (others >= 0) & (others < samples.size)
        there[there] = ~missing[others[there]]
        samples[holes[there]] = samples[others[there]]
        holes = holes[~there]
