"""Slow-wave and sigma power of a lead as it was recorded, by stage.

The method is that of YASA's `bandpower` with its defaults, except that no window spans two epochs.
`benchmarks/powers_against_yasa.py` compares them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.integrate import simpson
from scipy.signal import get_window

from streamstage.base.blocks import Samples
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.opening import OpenMontage
from streamstage.signal.epochs import EpochCutter, missing_samples
from streamstage.signal.timing.timeline import Timeline
from streamstage.store.reader import StoredNight

BANDS = {"slow_wave": (0.5, 4.0), "sigma": (12.0, 16.0), "total": (0.5, 40.0)}
"""Hz, with both edges."""
WINDOW_SECONDS = 4

_Epochs = Iterator[tuple[int, Samples]]


def band_powers(
    epochs: Iterable[tuple[int, Samples]], stages: Mapping[int, str], rate: float
) -> dict[str, dict[str, float]]:
    """By stage and band, in the square of the samples' unit. Windows with a hole are left out.

    `epochs` are numbers and samples, and only those in `stages` are used.
    """
    window = get_window("hamming", int(WINDOW_SECONDS * rate))
    frequencies = np.fft.rfftfreq(window.size, 1 / rate)
    frequencies = frequencies[frequencies <= BANDS["total"][1]]
    found: dict[str, list[NDArray[np.float64]]] = defaultdict(list)
    for number, samples in epochs:
        if number in stages:
            frames = sliding_window_view(samples, window.size)[:: window.size - window.size // 2]
            frames = frames[np.isfinite(frames).all(axis=1)]
            spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
            found[stages[number]] += list(np.abs(spectra[:, : frequencies.size]) ** 2)
    powers = {}
    for stage, rows in found.items():
        if rows:
            scale = 2 / (rate * (window @ window) * _median_over_mean(len(rows)))
            density = scale * np.median(rows, axis=0)
            powers[stage] = {name: _area(density, frequencies, *BANDS[name]) for name in BANDS}
    return powers


def recorded_epochs(opened: OpenMontage, lead: str) -> _Epochs:
    """One lead of a recording, cut as it is for staging."""
    montage = opened.montage
    chosen = next(one for one in montage.leads if one.signal.label == lead)
    timeline = Timeline(montage.rate, live=False, overruled=montage.overruled)
    cutter = EpochCutter(opened.rate)
    for block in chain(opened.blocks(), [None]):
        for run in timeline.place(block) if block else timeline.flush():
            for rows in (missing_samples(run.missing), chosen.extract(run.samples)[:, None]):
                yield from ((window.index, window.raw[0].copy()) for window in cutter.cut(rows))


def stored_epochs(night: StoredNight, lead: str, numbers: Iterable[int]) -> _Epochs:
    """These epochs of one lead of a stored night."""
    for number in numbers:
        rows, montage = night.samples(number * EPOCH_SECONDS, (number + 1) * EPOCH_SECONDS)
        for one in montage.leads:
            if one.signal.label == lead:
                yield number, one.extract(rows)


def _median_over_mean(count: int) -> float:
    """What the median of so many periodograms is expected to be. It tends to ln 2."""
    even = 2 * np.arange(1.0, (count - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def _area(density: Samples, frequencies: NDArray[np.floating], low: float, high: float) -> float:
    """Half a bin of slack keeps the edges in where the rate is no whole number."""
    step = frequencies[1]
    within = (frequencies > low - step / 2) & (frequencies < high + step / 2)
    return float(simpson(density[within], dx=step))
