"""Slow-wave and sigma power of a lead as it was recorded, by stage.

The method is that of YASA's `bandpower` with its defaults, except that no window spans two epochs.
`benchmarks/powers_against_yasa.py` compares them.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.integrate import simpson
from scipy.signal import get_window

from streamstage.base.blocks import Samples
from streamstage.base.channels import Channel
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.opening import OpenMontage
from streamstage.signal.epochs import EpochCutter, missing_samples
from streamstage.signal.repair.electrode import mend
from streamstage.signal.timing.timeline import Timeline
from streamstage.store.reader import StoredNight

BANDS = {"slow_wave": (0.5, 4.0), "sigma": (12.0, 16.0), "total": (0.5, 40.0)}
"""Hz, with both edges."""
WINDOW_SECONDS = 4
MOST_MISSING = 0.05
"""Of a window."""

_WINDOWS_A_MINUTE = 28
_Epochs = Iterator[tuple[int, Samples]]


class Powers(NamedTuple):
    bands: dict[str, float]
    """In the square of the samples' unit."""
    minutes: float
    """Of the signal that they rest on."""


def band_powers(
    epochs: Iterable[tuple[int, Samples]], stages: Mapping[int, str], rate: float
) -> dict[str, Powers]:
    """By stage, from the numbers and samples of epochs, of which only those in `stages` count."""
    window = get_window("hamming", int(WINDOW_SECONDS * rate))
    frequencies = np.fft.rfftfreq(window.size, 1 / rate)
    frequencies = frequencies[frequencies <= BANDS["total"][1]]
    found: dict[str, list[NDArray[np.float64]]] = defaultdict(list)
    for number, samples in epochs:
        if number in stages and len(frames := _frames(samples, window.size)):
            spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
            found[stages[number]] += list(np.abs(spectra[:, : frequencies.size]) ** 2)
    powers = {}
    for stage, rows in found.items():
        scale = 2 / (rate * (window @ window) * _median_over_mean(len(rows)))
        density = scale * np.median(rows, axis=0)
        bands = {name: _area(density, frequencies, *BANDS[name]) for name in BANDS}
        powers[stage] = Powers(bands, round(len(rows) / _WINDOWS_A_MINUTE, 1))
    return powers


def recorded_epochs(opened: OpenMontage, lead: str, numbers: Container[int]) -> _Epochs:
    """These epochs of one lead of a recording, cut as they are for staging."""
    montage = opened.montage
    wiring = _wiring(montage, lead)
    channels = [replace(montage.channels[column], rate=opened.rate) for column in wiring]
    timeline = Timeline(montage.rate, live=False, overruled=montage.overruled)
    cutter = EpochCutter(opened.rate, len(wiring))
    for block in chain(opened.blocks(), [None]):
        for run in timeline.place(block) if block else timeline.flush():
            for rows in (missing_samples(run.missing, len(wiring)), run.samples[:, wiring]):
                for windows in cutter.cut(rows):
                    for index, raw in enumerate(windows.raw.swapaxes(0, 1), windows.index):
                        if index in numbers:
                            yield index, _lead(raw, channels)


def stored_epochs(night: StoredNight, lead: str, numbers: Iterable[int]) -> _Epochs:
    """These epochs of one lead of a stored night."""
    for number in numbers:
        rows, montage = night.samples(number * EPOCH_SECONDS, (number + 1) * EPOCH_SECONDS)
        if wiring := _wiring(montage, lead):
            yield number, _lead(rows.T[wiring], [montage.channels[column] for column in wiring])


def _wiring(montage: Montage, lead: str) -> list[int]:
    leads = zip(montage.leads, montage.wiring, strict=True)
    return next((list(wiring) for one, wiring in leads if one.signal.label == lead), [])


def _lead(raw: Samples, channels: Sequence[Channel]) -> Samples:
    """Spikes and filled packets become holes, or they would pass for power in every band."""
    first, *reference = (
        mend(*pair).samples[0] for pair in zip(raw[:, None], channels, strict=True)
    )
    return first - sum(reference)


def _frames(samples: Samples, size: int) -> Samples:
    """Windows that overlap by half, with small holes bridged and without those that lack more."""
    there = np.isfinite(samples)
    if not there.any():
        return np.empty((0, size))
    bridged = np.interp(np.arange(samples.size), np.flatnonzero(there), samples[there])
    frames, known = (sliding_window_view(x, size)[:: size - size // 2] for x in (bridged, there))
    return frames[known.mean(axis=1) >= 1 - MOST_MISSING]


def _median_over_mean(count: int) -> float:
    """What the median of so many periodograms is expected to be. It tends to ln 2."""
    even = 2 * np.arange(1.0, (count - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def _area(density: Samples, frequencies: NDArray[np.floating], low: float, high: float) -> float:
    """Half a bin of slack keeps the edges in where the rate is no whole number."""
    step = frequencies[1]
    within = (frequencies > low - step / 2) & (frequencies < high + step / 2)
    return float(simpson(density[within], dx=step))
