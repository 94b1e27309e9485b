"""What a change of spectrum does to the core features, worked out from the features alone.

Feature tables hold no signal to filter. But eleven of their columns are powers in overlapping
bands, which fix a coarse spectrum for each epoch. A filter or a noise is applied to that
spectrum, and each column moves by as much as its band does.
"""

from functools import cache

import numpy as np
import pywt
from numpy.typing import NDArray

from streamstage.features.running import (
    COEFFICIENTS,
    EDGE,
    ENTROPIES,
    MEDIAN_SHARES,
    SHARES,
    SPECTRAL_ENTROPY,
    VARIANCES,
)

Array = NDArray[np.float64]

_EDGES = np.concatenate(
    [
        [0, 0.02, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5.5, 7, 8, 10, 12, 13, 14.5, 16],
        [19, 22, 26, 30, 34, 38, 42, 46, 49, 50],
    ]
)
CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
"""Hz. A spectrum is the power in each of these bins."""
WIDTHS = np.diff(_EDGES)

_SHARE_BANDS = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45), (0, 50))
_MEDIAN_BANDS = ((0.5, 4), (4, 8), (8, 12), (12, 16), (16, 30))
# Columns of the response matrix.
_WAVELET, _SHARE, _TOTAL, _MEDIAN = slice(0, 6), slice(6, 11), 11, slice(12, 17)
_GAUSSIAN_ENTROPY = np.log(COEFFICIENTS) - 0.73
_FIT_ROUNDS = 12


def fit_spectra(features: Array) -> Array:
    """A spectrum (epochs, bins) with about the band powers of each row of core features."""
    response = _response()[:, : _TOTAL + 1]
    variances = np.exp(features[:, VARIANCES])
    shares = np.column_stack([features[:, SHARES], np.ones(len(features))]) + 1e-12
    spectra = variances[:, 2:3] * WIDTHS / (1 + (CENTRES / 1.5) ** 2)
    for _ in range(_FIT_ROUNDS):
        bands = spectra @ response
        # Shares have no scale; theta and alpha lend them one that drift does not touch.
        scale = bands[:, 7:9].sum(axis=1) / shares[:, 1:3].sum(axis=1)
        misfit = np.log(np.column_stack([variances, shares * scale[:, None]]) / bands)
        spectra *= np.exp(((misfit / bands) @ response.T) / ((1 / bands) @ response.T))
    return spectra


def reshape(features: Array, spectra: Array, kept: Array, noise: Array) -> Array:
    """The features once the signal's `spectra` have become `kept`, and `noise` is added."""
    response = _response()
    before, signal, added = spectra @ response, kept @ response, noise @ response
    gain = (signal + added) / before
    changed = features.copy()
    changed[:, VARIANCES] += np.log(gain[:, _WAVELET])
    changed[:, SHARES] *= gain[:, _SHARE] / gain[:, _TOTAL, None]
    # Noise is added to the medians themselves, since the fit knows nothing of a spindle's peak.
    medians, fitted = features[:, MEDIAN_SHARES], before[:, _MEDIAN]
    scale = fitted[:, 1:3].sum(axis=1, keepdims=True) / medians[:, 1:3].sum(axis=1, keepdims=True)
    medians = medians * scale * signal[:, _MEDIAN] / fitted + added[:, _MEDIAN]
    changed[:, MEDIAN_SHARES] = medians / medians.sum(axis=1, keepdims=True)
    # Steady noise evens out the bursts that lower a level's entropy.
    purity = signal[:, _WAVELET] / (signal + added)[:, _WAVELET]
    changed[:, ENTROPIES] += (_GAUSSIAN_ENTROPY - features[:, ENTROPIES]) * (1 - purity**1.5)
    (old_entropy, old_edge), (entropy, edge) = _summarise(spectra), _summarise(kept + noise)
    changed[:, SPECTRAL_ENTROPY] += entropy - old_entropy
    edges = (features[:, EDGE] + 0.5) * (edge + 0.5) / (old_edge + 0.5) - 0.5
    changed[:, EDGE] = np.clip(np.round(2 * edges) / 2, 0.5, 50)
    return changed


def gather_in_bursts(
    features: Array, steady: Array, bursts: Array, duty: float, in_median: float
) -> None:
    """Correct features that took `bursts` for steady noise on top of the `steady` spectra."""
    added = bursts @ _response()
    share = added / (added + steady @ _response())
    # The entropy falls by the divergence of the energy's share in the bursts from their time's.
    within = np.minimum(duty + (1 - duty) * share[:, _WAVELET], 1 - 1e-9)
    without = 1 - within
    features[:, ENTROPIES] -= within * np.log(within / duty) + without * np.log(
        without / (1 - duty)
    )
    medians = features[:, MEDIAN_SHARES] * (1 - (1 - in_median) * share[:, _MEDIAN])
    features[:, MEDIAN_SHARES] = medians / medians.sum(axis=1, keepdims=True)


def high_pass(corner: float, order: int) -> Array:
    """The power gain of a Butterworth filter in each bin."""
    return 1 / (1 + (corner / CENTRES) ** (2 * order))


def low_pass(corner: float, order: int) -> Array:
    """The power gain of a Butterworth filter in each bin."""
    return 1 / (1 + (CENTRES / corner) ** (2 * order))


def _summarise(spectra: Array) -> tuple[Array, Array]:
    """Spectral entropy and 95 % edge, as the short-time transform would see them."""
    seen, lines = _as_seen()
    shares = spectra @ seen
    shares /= shares.sum(axis=1, keepdims=True)
    entropy = -(shares * np.log(shares / lines + 1e-30)).sum(axis=1)
    below = np.clip((0.95 - shares.cumsum(axis=1)) / (shares + 1e-30) + 1, 0, 1)
    return entropy, below @ lines / 2 - 0.25


@cache
def _as_seen() -> tuple[Array, Array]:
    """How the bins spread over groups of the transform's lines, and each group's size."""
    starts = np.unique(np.round(_EDGES[:-1] * 2).astype(int))
    groups = np.add.reduceat(_lines("hanning", 200), starts, axis=1)
    return groups, np.diff(starts, append=101).astype(float)


def _tones() -> Array:
    """Sixteen frequencies across each bin."""
    return _EDGES[:-1, None] + WIDTHS[:, None] * (np.arange(16) + 0.5) / 16


def _lines(window: str, length: int) -> Array:
    """The power that each bin puts on each line of a windowed transform."""
    taper = getattr(np, window)(length + 1)[:-1]
    waves = taper * np.exp(2j * np.pi * _tones()[..., None] * np.arange(length) / 100)
    power = np.abs(np.fft.fft(waves)) ** 2
    lines = np.arange(length // 2 + 1)
    return (power[..., lines] + power[..., -lines]).mean(axis=1) / (length * (taper**2).sum())


def _wavelet_response() -> Array:
    wavelet, tones = pywt.Wavelet("db4"), _tones()
    passed, levels = np.ones_like(tones), []
    for level in range(5):
        delays = np.exp(-2j * np.pi * tones[..., None] * 2**level * np.arange(8) / 100)
        levels.append(passed * np.abs(delays @ wavelet.dec_hi) ** 2)
        passed = passed * np.abs(delays @ wavelet.dec_lo) ** 2
    # A variance does not see what stays constant for the 30 s.
    levels.append(passed * (1 - np.sinc(30 * tones) ** 2))
    return np.mean(levels[::-1], axis=2).T


@cache
def _response() -> Array:
    """(bins, bands): how much of each bin's power reaches each band of the core set."""
    short, long = _lines("hanning", 200), _lines("hamming", 400)
    long *= 1 - np.sinc(4 * CENTRES[:, None]) ** 2
    shares = [short[:, int(2 * low) : 2 * high + 1].sum(axis=1) for low, high in _SHARE_BANDS]
    medians = [np.trapezoid(long[:, int(4 * low) : 4 * high + 1]) for low, high in _MEDIAN_BANDS]
    return np.column_stack([_wavelet_response(), *shares, *medians])
