"""Runs of epochs for the guard to learn from, each as rows of core features."""

from collections.abc import Iterator

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.channels import Channel
from streamstage.base.stages import EPOCH_SECONDS, STAGEABLE
from streamstage.features.core import core_table
from streamstage.features.running import ENTROPIES, VARIANCES
from streamstage.model.guard import SPAN
from streamstage.pipeline.examination import mirrored
from streamstage.signal.lead_signal import LeadSignal
from streamstage.signal.repair.electrode import mend
from streamstage.training.default.augment import colour, device_filters, other_lead, white_noise
from streamstage.training.default.spectra import CENTRES, WIDTHS, fit_spectra, reshape
from streamstage.training.guard.open_inputs import Rng, open_input, worn

_RATES = (100, 125, 128, 128, 200, 250, 256)
_WITH_LINE, _WITH_MUSCLE = 0.25, 0.12
_SHORT = 0.2  # of the runs have only part of each epoch, as a quick look does


def features_of(samples: Samples, rate: int, seconds: float = EPOCH_SECONDS) -> Samples:
    """Of the epochs that would reach the guard, from the first `seconds` of each."""
    size = EPOCH_SECONDS * rate
    findings, raw = mend(
        samples[: samples.size // size * size].reshape(-1, size), Channel("", rate)
    )
    usable = [index for index, (quality, _) in enumerate(findings) if quality in STAGEABLE]
    signals, _ = LeadSignal(rate).condition(raw[usable], usable)
    return core_table(mirrored(signals, seconds) if seconds < 30 else signals)


def _seconds(rng: Rng) -> float:
    return rng.uniform(10, 25) if rng.random() < _SHORT else EPOCH_SECONDS


def open_runs(count: int, rng: Rng) -> Iterator[Samples]:
    """Of synthetic open inputs, some of which lose packets."""
    for rate in rng.choice(_RATES, count).tolist():
        samples = open_input(SPAN * EPOCH_SECONDS, rate, rng)
        if rng.random() < 0.08:
            lost = np.repeat(rng.random(samples.size // 12) < rng.uniform(0, 0.35), 12)
            samples[: lost.size][lost] = np.nan
        if len(rows := features_of(samples, rate, _seconds(rng))):
            yield rows


def worn_runs(eeg: Samples, rate: int, count: int, rng: Rng) -> Iterator[Samples]:
    """Of a real recording, from random places: as it is, or with a worn device's troubles."""
    size = min(SPAN * EPOCH_SECONDS * rate, eeg.size - 1)
    for first in rng.integers(eeg.size - size, size=count):
        part = eeg[first : first + size]
        part = worn(part, rate, rng) if rng.random() < 0.7 else part
        if len(rows := features_of(part, rate, _seconds(rng))):
            yield rows


def recoloured(features: Samples, rng: Rng, *, eeg: bool) -> Samples:
    """The features through another lead and device.

    Both kinds pass through here, or the traces that it leaves would give EEG away.
    """
    spectra = fit_spectra(features)
    kept = other_lead(spectra, rng) * colour(rng) if eeg else spectra
    noise = white_noise(kept, rng) if rng.random() < 0.4 else np.zeros_like(kept)
    passed = device_filters(rng)
    kept, noise = kept * passed, noise * (passed if rng.random() < 0.5 else 1)
    if eeg and rng.random() < _WITH_MUSCLE:
        noise = noise + _muscle(kept, rng) * passed
    if not eeg or rng.random() > _WITH_LINE:
        return reshape(features, spectra, kept, noise)
    line = np.zeros_like(kept)
    if rng.random() < 0.5:  # mains hum that a low rate has folded in, which may dwarf the EEG
        line[:, rng.choice([-1, -1, -1, -4])] = 10 ** rng.uniform(-1, 2) * _wander(len(line), rng)
    else:
        hertz = np.flatnonzero((CENTRES > 8) & (CENTRES < 45))
        line[:, rng.choice(hertz)] = 10 ** rng.uniform(-2, -0.2)
    line *= np.median(kept[:, CENTRES > 0.5].sum(axis=1))
    plain, lined = (reshape(features, spectra, kept, added) for added in (noise, noise + line))
    # Unlike noise, a steady wave spreads its energy more evenly than chance does.
    evening = rng.uniform(0.42, 0.73) if line[0, -1] else 0.42  # at half the rate, all peaks
    lined[:, ENTROPIES] += evening * np.expm1(plain[:, VARIANCES] - lined[:, VARIANCES]) ** 2
    return lined


def _wander(count: int, rng: Rng) -> Samples:
    """A factor on power, for each epoch, that changes slowly."""
    return np.exp(rng.normal(0, rng.uniform(0, 0.2), count).cumsum())


def _muscle(spectra: Samples, rng: Rng) -> Samples:
    """Broadband power that may bury the EEG, and unlike an amplifier's is never quite steady."""
    shape = WIDTHS / (1 + (rng.uniform(5, 25) / CENTRES) ** 2)
    power = np.median(spectra[:, CENTRES > 0.5].sum(axis=1)) * 10 ** rng.uniform(-0.7, 0.7)
    course = _wander(len(spectra), rng) * np.exp(
        rng.normal(0, rng.uniform(0.15, 0.6), len(spectra))
    )
    return power * course[:, None] * shape / shape.sum()
