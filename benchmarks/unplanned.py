"""Kinds of interference for which there is no repair. Each takes EEG of 20 µV and spoils it.

The doubt's limits were chosen on `TUNING`. `RELATED` took no part in that, but resembles the steady
bumps and the bursts that the model trains on. `UNTOUCHED` took no part in either: if you tune on
it, move it to `TUNING` and write new kinds.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

from benchmarks.interferers import Rng, band_noise, wander
from streamstage.base.blocks import Samples

RATE = 128

Kind = Callable[[Samples, Samples, float, Rng], Samples]
"""From the EEG, its times and a strength of about 1."""


def _noise(time: Samples, low: float, high: float, rng: Rng) -> Samples:
    return band_noise(time.size, RATE, low, high, rng)


def _spells(time: Samples, every: float, lasting: float, rng: Rng) -> Samples:
    """1 for so many seconds from random moments, else 0."""
    onsets = (rng.random(time.size) < 1 / (every * RATE)).cumsum()
    return (onsets > np.append(np.zeros(n := round(lasting * RATE)), onsets[:-n])).astype(float)


def _events(time: Samples, every: float, shape: Samples, rng: Rng) -> Samples:
    sizes = (rng.random(time.size) < 1 / (every * RATE)) * rng.lognormal(0, 0.3, time.size)
    return signal.oaconvolve(sizes, shape)[: time.size]


def _phase(time: Samples, hertz: float, unsteady: float, rng: Rng) -> Samples:
    return 2 * np.pi * np.cumsum(hertz * (1 + unsteady * wander(time, 2, rng))) / RATE


def _adding(make: Callable[[Samples, Rng], Samples]) -> Kind:
    return lambda eeg, time, strength, rng: eeg + strength * make(time, rng)


_SECONDS = np.arange(3 * RATE) / RATE

TUNING: dict[str, Kind] = {
    "sweat": _adding(lambda t, r: 60 * _noise(t, 0.1, 0.5, r)),
    "breathing sway": _adding(lambda t, r: 50 * np.sin(_phase(t, 0.27, 0.05, r))),
    "chewing": _adding(
        lambda t, r: (
            25 * _noise(t, 15, 60, r) * (np.sin(_phase(t, 1.2, 0.1, r)) > 0) * _spells(t, 15, 6, r)
        )
    ),
    "tremor": _adding(lambda t, r: 20 * np.sin(_phase(t, 5, 0.1, r)) * (1 + wander(t, 3, r) / 2)),
    "a radio's frames": _adding(lambda t, r: 40 * (t * 8.33 % 1 < 0.13) * _spells(t, 20, 10, r)),
    "two levels": _adding(lambda t, r: 40 * ((r.random(t.size) < 2 / RATE).cumsum() % 2)),
    "crackle": _adding(lambda t, r: 50 * (r.random(t.size) < 0.03) * r.normal(size=t.size)),
    "sweeps": _adding(lambda t, r: 12 * signal.chirp(t % 7, 2, 7, 40)),
    "bursts of hiss": _adding(lambda t, r: 25 * r.normal(size=t.size) * _spells(t, 6, 0.7, r)),
    "kicks": _adding(
        lambda t, r: (100 * _noise(t, 0.5, 4, r) + 15 * _noise(t, 20, 60, r)) * (t % 23 < 1.5)
    ),
    "steady hiss": _adding(lambda t, r: 7 * r.normal(size=t.size)),
    "slow bumps": _adding(lambda t, r: 120 * _events(t, 4, np.hanning(RATE // 2), r)),
    "a fluttering gain": lambda x, t, s, r: x * np.exp(0.6 * s * wander(t, 1, r)),
    "coarse steps": lambda x, t, s, r: np.round(x / (20 * s)) * 20 * s,
}

RELATED: dict[str, Kind] = {
    "a motor": _adding(lambda t, r: 8 * _noise(t, 17, 24, r)),
    "rubbing": _adding(lambda t, r: 45 * _noise(t, 1, 12, r) * _spells(t, 10, 2, r)),
    "a keyed tone": _adding(lambda t, r: 25 * np.sin(2 * np.pi * 27 * t) * _spells(t, 2, 0.4, r)),
    "water in a hose": _adding(
        lambda t, r: 25 * _noise(t, 5, 9, r) * np.sin(_phase(t, 0.25, 0.05, r)).clip(0)
    ),
}

UNTOUCHED: dict[str, Kind] = {
    "a blinking light": _adding(lambda t, r: 30 * (t * 0.7 % 1 < 0.2)),
    "a swinging cable": _adding(
        lambda t, r: 90 * _events(t, 8, np.sin(17 * _SECONDS) * np.exp(-1.5 * _SECONDS), r)
    ),
    "a stimulator's trains": _adding(
        lambda t, r: 60 * np.diff(t * 18 // 1 % 2, prepend=0) * (t % 12 < 3)
    ),
    "a charging ramp": _adding(lambda t, r: 35 * signal.sawtooth(_phase(t, 0.45, 0.02, r))),
    "twitches": _adding(
        lambda t, r: 70 * _events(t, 0.6, np.diff(signal.windows.gaussian(16, 2)) * 3, r)
    ),
    "a wandering hum": _adding(lambda t, r: 12 * np.sin(_phase(t, 33, 0.15, r))),
    "hiccups": _adding(
        lambda t, r: 130 * _events(t, 5, np.sin(25 * _SECONDS) * np.exp(-7 * _SECONDS), r)
    ),
    "eyes that dart": _adding(
        lambda t, r: 70 * _events(t, 3, signal.windows.tukey(int(1.3 * RATE), 0.2), r)
    ),
    "a buzzing phone": _adding(
        lambda t, r: 30 * signal.square(_phase(t, 11, 0.2, r)) * (t % 9 < 1.2)
    ),
    "a rectifying contact": lambda x, t, s, r: x + s * np.abs(x),
    "an echo": lambda x, t, s, r: x - 0.6 * s * np.roll(x, 9),
    "a jittering clock": lambda x, t, s, r: np.interp(t + s * 0.006 * r.normal(size=t.size), t, x),
    "a squashing amplifier": lambda x, t, s, r: np.tanh(x * s / 20),
    "repeated packets": lambda x, t, s, r: np.where(
        np.repeat(r.random(x.size // 12) < 0.15 * s, 12), np.roll(x, 12), x
    ),
}
