"""Where on the slow wave a night's spindles ride, which tells its polarity after the fact."""

import math
from collections.abc import Sequence

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.report.scalp import StagedLeads
from streamstage.signal.butterworth import response
from streamstage.signal.quality import LARGEST, bridge

SPINDLE_STAGES = ("N2", "N3", "S2", "S3", "S4", "DEEP", "NREM", "LIGHT")
USUAL_PHASE = 30.0
"""Degrees after the positive peak, on a frontal lead that is upright."""

_FEWEST_EPOCHS, _MOST_EPOCHS = 60, 400
_SURE = 4.0  # standard errors
_OPPOSITE = 120.0  # degrees from the usual phase; a high-pass that nobody declared explains less
_SLOW, _SIGMA = (0.5, 2.0), (12.0, 16.0)
_POINTS = 512


def coupling(epoch: Samples, front_end: FrontEnd) -> complex:
    """Of 30 s without holes: the phase at which power at 12 to 16 Hz peaks, and how clearly."""
    spectrum = np.fft.rfft((epoch - epoch.mean()) * np.hanning(epoch.size) ** 0.25)

    def analytic(band: tuple[float, float]) -> np.ndarray:
        bins = np.arange(*(round(hz * EPOCH_SECONDS) for hz in band))
        kept = np.zeros(_POINTS, complex)
        kept[bins] = spectrum[bins] / response(front_end, bins / EPOCH_SECONDS)
        return np.fft.ifft(kept)

    slow, sigma = analytic(_SLOW), np.abs(analytic(_SIGMA))
    spread = float(slow.std() * sigma.std())
    return complex(np.mean(slow * (sigma - sigma.mean())) / spread) if spread else 0j


def stored_couplings(leads: StagedLeads, stages: Sequence[str | None]) -> list[complex]:
    """Of epochs from all over the night."""
    epochs = [at for at, stage in enumerate(stages) if stage in SPINDLE_STAGES]
    if len(epochs) < _FEWEST_EPOCHS:
        return []
    found = []
    for epoch in epochs[:: math.ceil(len(epochs) / _MOST_EPOCHS)]:
        _, samples, _, front_end = leads.around(epoch)
        if np.mean(np.abs(samples) < LARGEST) > 0.9:
            bridge(samples, math.nan)
            found.append(coupling(samples, front_end))
    return found


def spindle_phase(couplings: Sequence[complex]) -> float | None:
    """In whole degrees. None with under 30 minutes of sleep, or where chance could have made it."""
    if len(couplings) < _FEWEST_EPOCHS:
        return None
    mean, error = np.mean(couplings), np.std(couplings) / math.sqrt(2 * len(couplings))
    return float(np.angle(mean, deg=True).round()) if abs(mean) > _SURE * error else None


def contradicts(phase: float | None) -> bool:
    """Whether the lead must have been the other way up than it was taken to be."""
    return phase is not None and abs((phase - USUAL_PHASE + 180) % 360 - 180) > _OPPOSITE
