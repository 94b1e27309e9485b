"""What may lie on top of the EEG, as power to be added to each epoch's spectrum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.training.default.spectra import CENTRES, WIDTHS, Array, high_pass, low_pass

_YARDSTICK = (CENTRES > 4) & (CENTRES < 13)


class Bursts(NamedTuple):
    """Power that fills only a part of each epoch."""

    spectra: Array
    duty: float
    """The share of the time that it fills."""
    in_median: float
    """The share of its power that the median over 4 s frames still shows."""


def alpha_in_sleep(spectra: Array, deep: NDArray[np.bool_], rng: np.random.Generator) -> Array:
    """Some sleepers keep an alpha rhythm in the `deep` epochs, and some all night."""
    present = deep if rng.random() < 0.75 else np.ones(len(deep))
    bump = _bump(rng.uniform(8.3, 11.2), rng.uniform(0.5, 1.2))
    return _sized(spectra, present, rng.uniform(-0.8, 0.5), 0.25, rng) * bump


def steady_bump(spectra: Array, rng: np.random.Generator) -> Array:
    """What is left of a line, a tone or a pulse wave, or a rhythm that nobody planned for."""
    centre = np.exp(rng.uniform(np.log(0.8), np.log(48))) if rng.random() < 0.5 else 0.0
    centre = centre or rng.uniform(15, 48)
    bump = _bump(centre, centre * rng.uniform(0.02, 0.2))
    if centre < 2:
        bump += rng.uniform(0, 0.4) * _bump(2 * centre, 0.2)
    size = rng.uniform(-1.3, 0.2) + np.interp(centre, [1, 4, 15, 30], [0.7, 0, -0.3, -0.5])
    return _sized(spectra, _spells(len(spectra), rng), size, 0.15, rng) * bump


def bursts(spectra: Array, asleep: NDArray[np.bool_], rng: np.random.Generator) -> Bursts:
    """What is left of pops or of snoring, or bursts in any other band."""
    present, kind = _spells(len(spectra), rng), rng.random()
    if kind < 0.4:
        band = WIDTHS / (1 + (CENTRES / rng.uniform(0.2, 3)) ** 2)
        size, duty, in_median = rng.uniform(-0.7, 1.2), 10 ** rng.uniform(-2, -0.8), rng.random()
    elif kind < 0.75:
        band = WIDTHS * high_pass(rng.uniform(18, 35), 4)
        size, duty, in_median = rng.uniform(-2, -0.2), rng.uniform(0.15, 0.5), 1.0
        present = present & (asleep | (rng.random() < 0.3))
    else:
        centre = np.exp(rng.uniform(0, np.log(35)))
        band = WIDTHS * high_pass(centre / 1.4, 3) * low_pass(centre * 1.4, 3)
        size, duty, in_median = rng.uniform(-1.3, 0.2), rng.uniform(0.03, 0.4), rng.random()
    return Bursts(_sized(spectra, present, size, 0.4, rng) * band / band.sum(), duty, in_median**2)


def undone_amplifier(rng: np.random.Generator) -> Array:
    """The power gain by which undoing a narrow amplifier colours its noise, about 1 at 10 Hz."""
    passed = high_pass(rng.uniform(0.5, 4), rng.choice([1, 2]))
    passed = passed * low_pass(np.exp(rng.uniform(np.log(1.5), np.log(40))), 1)
    passed /= np.interp(10, CENTRES, passed)
    return 1 / (passed + 10 ** rng.uniform(-2.5, -1))


def _bump(centre: float, width: float) -> Array:
    """A power of one about a frequency."""
    bump = np.exp(-0.5 * (CENTRES - centre) ** 2 / (width**2 + WIDTHS**2 / 8))
    return bump / bump.sum()


def _sized(
    spectra: Array,
    present: NDArray[np.generic],
    size: float,
    wobble: float,
    rng: np.random.Generator,
) -> Array:
    """A column of powers, about ten to the `size` times a usual epoch's theta and alpha."""
    usual = np.median(spectra[::3, _YARDSTICK].sum(axis=1))
    powers = usual * 10**size * np.exp(wobble * rng.normal(size=len(spectra)))
    return np.where(present, powers, 0)[:, None]


def _spells(count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """All the time, or on and off for minutes or hours."""
    if rng.random() < 0.5:
        return np.ones(count, bool)
    switches = rng.random(count) < 1 / rng.choice([20, 200])
    return (np.cumsum(switches) + rng.integers(2)) % 2 == 0
