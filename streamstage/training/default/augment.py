"""A night as another sleeper, lead or recorder might have given it."""

import numpy as np
from numpy.typing import NDArray

from streamstage.features.running import COEFFICIENTS, ENTROPIES, MEDIAN_SHARES, VARIANCES
from streamstage.training.default import interference
from streamstage.training.default.spectra import (
    CENTRES,
    WIDTHS,
    Array,
    gather_in_bursts,
    high_pass,
    low_pass,
    reshape,
)

_KNOTS = np.array([0.1, 0.7, 2, 6, 10, 13.5, 20, 35, 50])
"""Hz. Random curves over frequency are drawn at these points, and joined by straight lines."""
_CURVES = np.array([np.interp(np.log(CENTRES), np.log(_KNOTS), at) for at in np.eye(len(_KNOTS))])
_KNOT_SPREAD = np.array([2.0, 1.2, 0.8, 0.8, 1.0, 1.0, 1.0, 1.5, 2.0])
_TILT = np.log(np.maximum(CENTRES, 0.5) / 6)
_MUSCLE = high_pass(22, 2) * WIDTHS
_SLOW, _THETA = np.searchsorted(CENTRES, [0.75, 6])
_STEEP = 0.1

_COLOUR = 0.4
_CONTRAST = 0.15
_SLOW_LOSS = 0.3
_ENTROPY = 0.12
_NOISY = 0.35
_FADING = 0.6
_UNVARIED = 0.45
_GAIN_STEPS = 0.25
_NARROW = 0.06
_CHEAP_NOISE = 3.0  # a real NeuroSky's noise is half as large as a sleeper's signal
_UNDONE = 0.25
_ALPHA = 0.1
_BUMPS = 0.12
_BURSTS = 0.12


def vary(
    features: Array,
    spectra: Array,
    stages: NDArray[np.int64],
    rng: np.random.Generator,
    *,
    narrow: bool = False,
) -> Array:
    """One random variant of a night's core features, given their fitted spectra.

    `stages` number W, N1, N2, N3 and REM from 0, and are -1 where unknown. They say only where
    alpha and snoring may lie. A `narrow` variant is always that of a cheap amplifier.
    """
    if not narrow and rng.random() < _UNVARIED:
        return features
    kept = other_lead(spectra, rng) * colour(rng)
    if rng.random() < 0.2:
        kept += _muscle(kept, rng)
    added = np.zeros_like(kept)
    if rng.random() < _ALPHA:
        added += interference.alpha_in_sleep(kept, (stages == 2) | (stages == 3), rng)
    if rng.random() < _BUMPS:
        added += interference.steady_bump(kept, rng)
    bursts = interference.bursts(kept, stages > 0, rng) if rng.random() < _BURSTS else None
    passed = _narrow_band(rng) if narrow else device_filters(rng)
    if narrow:
        added = added * passed + _CHEAP_NOISE * white_noise(kept * passed, rng)
    elif rng.random() < _NOISY:
        noise = white_noise(kept, rng)
        if rng.random() < _UNDONE:
            noise *= interference.undone_amplifier(rng) / 4
        if rng.random() < _FADING:  # the signal fades, and the amplifier's noise stays
            fading = _step(len(kept), -0.9, rng)
            kept, added = kept * fading, added * fading
        if rng.random() < _FADING / 2:
            noise *= _step(len(kept), 0, rng)
        added = added * passed + (noise * passed if rng.random() < 0.5 else noise)
    else:
        added *= passed
    kept *= passed
    varied = reshape(features, spectra, kept, added + bursts.spectra * passed if bursts else added)
    if bursts:
        gather_in_bursts(varied, kept + added, bursts.spectra * passed, *bursts[1:])
    _blur(varied, rng)
    if passed[_SLOW] < _STEEP * passed[_THETA]:
        _leak(varied, rng)
    # An electrode loosens, or is pressed back.
    for _ in range(rng.poisson(_GAIN_STEPS * min(1, len(varied) / 200))):
        varied[rng.integers(len(varied)) :, VARIANCES] += rng.normal(-0.4, 1.1)
    return varied


def other_lead(spectra: Array, rng: np.random.Generator) -> Array:
    """Each band swings more or less over the night.

    Slow waves and eye movements are largest on the forehead, so below 3 Hz it is mostly less.
    """
    contrast = _CONTRAST * rng.normal(size=len(_KNOTS)) - _SLOW_LOSS * rng.random() * (_KNOTS < 3)
    logs = np.log(spectra)
    return spectra * np.exp(contrast @ _CURVES * (logs - np.median(logs[::4], axis=0)))


def colour(rng: np.random.Generator) -> Array:
    """A smooth gain over frequency, with a tilt."""
    curve = (_KNOT_SPREAD * rng.normal(size=len(_KNOTS))) @ _CURVES
    return np.exp(_COLOUR * (curve + 0.75 * rng.normal() * _TILT))


def _muscle(spectra: Array, rng: np.random.Generator) -> Array:
    """Power above 20 Hz that comes and goes over some twenty minutes, whatever the stage."""
    usual = np.median(spectra[:, CENTRES > 22].sum(axis=1)) / _MUSCLE.sum()
    knots = rng.normal(rng.normal(-0.5, 0.7), 1, size=len(spectra) // 40 + 2)
    course = np.interp(np.arange(len(spectra)) / 40, np.arange(len(knots)), knots)
    return usual * np.exp(course)[:, None] * _MUSCLE


def white_noise(spectra: Array, rng: np.random.Generator) -> Array:
    """An amplifier's or converter's noise, from 6 to 56 % of a usual epoch's amplitude."""
    power = np.median(spectra[:, CENTRES > 0.5].sum(axis=1)) * 10 ** rng.uniform(-2.5, -0.5)
    return power * np.exp(0.03 * rng.normal(size=(len(spectra), 1))) * WIDTHS / 50


def _step(count: int, mean: float, rng: np.random.Generator) -> Array:
    """A power gain for each epoch that jumps once, by a natural logarithm of about `mean`."""
    return np.exp(rng.normal(mean, 1.1) * (np.arange(count) >= rng.integers(count)))[:, None]


def device_filters(rng: np.random.Generator) -> Array:
    """The live pipeline's high-pass and resampler, which tables lack, and a device's filters."""
    passed = np.ones(len(CENTRES))
    if rng.random() < 0.6:
        passed = passed * high_pass(0.16, 1)
    if rng.random() < 0.4:
        passed = passed * low_pass(47, 30)
    if rng.random() < _NARROW:  # as a NeuroSky: asleep too, or its band would come to mean wake
        return passed * high_pass(rng.uniform(1.5, 3.5), rng.choice([1, 2])) * _muffled(rng)
    if rng.random() < 0.3:
        passed = passed * high_pass(rng.uniform(0.2, 1.2), rng.choice([1, 2, 4]))
    if rng.random() < 0.25:
        leak = 10 ** rng.uniform(-4, -2)
        passed = passed * (low_pass(rng.uniform(25, 45), rng.choice([2, 4, 8])) + leak)
    return passed


def _narrow_band(rng: np.random.Generator) -> Array:
    passed = high_pass(rng.uniform(1.5, 4), rng.choice([1, 2]))
    return passed * _muffled(rng) if rng.random() < 0.4 else passed


def _muffled(rng: np.random.Generator) -> Array:
    return low_pass(rng.uniform(15, 45), rng.choice([1, 2, 3]))


def _leak(features: Array, rng: np.random.Generator) -> None:
    """Behind a steep high-pass, the lowest level holds much that leaks in at an epoch's ends.

    That comes in bursts, as blinks do. If only real headbands showed it, it would mean wake.
    """
    leaked = rng.uniform(0, 0.5) * rng.gamma(1.5, 1 / 1.5, len(features))
    features[:, VARIANCES.start] += leaked
    shortfall = np.log(COEFFICIENTS[0]) - features[:, ENTROPIES.start]
    features[:, ENTROPIES.start] -= shortfall * np.expm1(np.minimum(leaked, 1))


def _blur(features: Array, rng: np.random.Generator) -> None:
    """What spectra leave out: other waveforms, another phase, a bridged packet."""
    shortfall = np.log(COEFFICIENTS) - features[:, ENTROPIES]
    spread = _ENTROPY * np.array([1.5, 1, 1, 1, 1, 1.5])
    features[:, ENTROPIES] -= shortfall * np.expm1(rng.normal(0, spread))
    features[:, VARIANCES] += 0.03 * rng.normal(size=(len(features), 6)) * [2, 2, 1, 1, 1, 1]
    features[:, MEDIAN_SHARES] *= np.exp(0.03 * rng.normal(size=5))
