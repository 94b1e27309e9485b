"""What a night adds to EEG, in µV. It shares no code with the repairs that it is to test."""

import numpy as np
from scipy import signal

from streamstage.base.blocks import Samples

Rng = np.random.Generator


def wander(time: Samples, seconds: float, rng: Rng) -> Samples:
    """A smooth course of about 1 RMS, which turns every so many seconds."""
    periods = 2 * seconds * rng.uniform(0.6, 2.5, 4)
    coarse = np.arange(0, time[-1] + 1, 0.25)
    course = np.sin(2 * np.pi * coarse[:, None] / periods + rng.uniform(0, 7, 4)).sum(axis=1)
    return np.interp(time, coarse, course / np.sqrt(2))


def band_noise(size: int, rate: int, low: float, high: float, rng: Rng) -> Samples:
    """Of 1 RMS."""
    edges = low, min(high, 0.48 * rate)
    sections = signal.butter(4, edges, "bandpass", fs=rate, output="sos")
    noise = signal.sosfilt(sections, rng.normal(size=size))
    return noise / noise.std()


def line(
    time: Samples,
    rate: int,
    rng: Rng,
    *,
    hertz: float,
    rms: float,
    drift: float = 0,
    swell: float = 0,
    overtones: int = 0,
) -> Samples:
    """It drifts by `drift` Hz over minutes, and swells by the share `swell` over seconds."""
    phase = 2 * np.pi * np.cumsum(hertz + drift * wander(time, 90, rng)) / rate
    wave = sum(np.sin(k * phase + k) / k for k in range(1, overtones + 2))
    return np.sqrt(2) * rms * wave * (1 + swell * wander(time, 10, rng))


def pops(
    time: Samples,
    rate: int,
    rng: Rng,
    *,
    height: float,
    every: float,
    rise: float,
    decay: float,
    rebound: float = 0,
) -> Samples:
    """At random moments, of either sign, each with its own height, rise and decay.

    `rise` and `decay` are time constants. A `rebound` is an amplifier's high-pass, in Hz.
    """
    added, onset = np.zeros(time.size), rng.uniform(0, every)
    while (first := int(onset * rate) + 1) < time.size:
        size, up, down = np.array([height, rise, decay]) * np.exp(rng.normal(0, 0.3, 3))
        since = time[first : first + int(10 * down * rate)] - onset
        shape = -np.expm1(-since / max(up, 1e-6)) * np.exp(-since / down)
        added[first : first + since.size] += rng.choice([-1, 1]) * size * shape / shape.max()
        onset += 0.3 + rng.exponential(every - 0.3)
    if rebound:
        added = signal.lfilter(*signal.butter(1, rebound, "high", fs=rate), added)
    return added


def snoring(
    time: Samples,
    rate: int,
    rng: Rng,
    *,
    rms: float,
    band: tuple[float, float],
    breath: float,
    share: float,
    unsteady: float = 0.08,
    silent: float = 0,
    pitched: bool = False,
) -> Samples:
    """For `share` of each `breath`, but for the `silent` ones. A pitched snore is a flutter."""
    loudness, onset = np.zeros(time.size), rng.uniform(0, breath)
    while (first := int(onset * rate)) < time.size:
        length = int(share * breath * rate * rng.uniform(0.8, 1.2))
        shape = signal.windows.tukey(length, rng.uniform(0.1, 1)) * rng.lognormal(0, 0.25)
        loudness[first : first + length] += shape[: time.size - first] * (rng.random() >= silent)
        onset += breath * (1 + 0.1 * np.sin(onset / 200)) * rng.lognormal(0, unsteady)
    if not pitched:
        return rms * loudness * band_noise(time.size, rate, *band, rng)
    pitch = np.mean(band) + np.ptp(band) / 4 * wander(time, 1, rng)
    return rms * loudness * np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(pitch) / rate)


PULSES = {
    "notched": lambda x: (
        np.exp(-0.5 * ((x - 0.3) / 0.09) ** 2) + 0.4 * np.exp(-0.5 * ((x - 0.6) / 0.11) ** 2)
    ),
    "steep": lambda x: x**2 * np.exp(-x / 0.11) * (1 - x**4),
    "round": lambda x: np.sin(2 * np.pi * x) + 0.3 * np.sin(4 * np.pi * x + 0.5),
    "sine": lambda x: np.sin(2 * np.pi * x),
}


def pulse(
    time: Samples,
    rate: int,
    rng: Rng,
    *,
    height: float,
    per_minute: float,
    shape: str,
    unsteady: float = 0.03,
) -> Samples:
    """`height` from trough to peak. Beats vary by chance, with breath, and over minutes."""
    beats = [-rng.random()]
    while (last := beats[-1]) < time[-1]:
        varied = unsteady * (rng.normal() + np.sin(1.6 * last) + np.sin(last / 13))
        beats.append(last + 60 / per_minute * (1 + varied + 0.08 * np.sin(last / 700)))
    wave = PULSES[shape](np.interp(time, beats, np.arange(len(beats))) % 1)
    return height * (wave - wave.mean()) / np.ptp(wave) * (1 + 0.1 * np.sin(1.6 * time))
