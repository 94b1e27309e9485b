"""Fitting the mixture by which an epoch is familiar or not. It sees EEG only, and no fault."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from streamstage.base.blocks import Samples
from streamstage.features.running import ALWAYS, SHAPE, shapes
from streamstage.model.novelty import Novelty
from streamstage.training.default.augment import colour, device_filters, other_lead, white_noise
from streamstage.training.default.spectra import CENTRES, WIDTHS, fit_spectra, reshape
from streamstage.training.guard.open_inputs import Rng

_GAUSSIANS, _ROUNDS = 40, 25
_FINEST = 4e-3  # of a number's variance, so that no Gaussian hangs on a recorder's fine print
_VARIED, _NOISY, _ALPHA = 0.65, 0.3, 0.12


def fit_novelty(
    nights: Sequence[Samples],
    recordings: Sequence[Samples],
    *,
    pieces: int = 900,
    gaussians: int = _GAUSSIANS,
    seed: int = 0,
) -> Novelty:
    """From the core features of `nights`, of which pieces are varied, and of `recordings`."""
    rng, drawn = np.random.default_rng(seed), []
    for night in (nights[at % len(nights)] for at in range(pieces)):
        piece = night[rng.integers(len(night), size=50)]
        drawn.append(_varied(piece, rng) if rng.random() < _VARIED else piece)
    rows = completed(shapes(np.vstack([*drawn, *recordings]))[:, :SHAPE], rng)
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    mixture = GaussianMixture(
        gaussians, reg_covar=_FINEST, max_iter=_ROUNDS, init_params="k-means++", random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the last rounds would change little
        mixture.fit((rows - mean) / spread)
    whitenings = mixture.precisions_cholesky_ / spread[:, None]
    heights = np.log(mixture.weights_) + np.log(np.einsum("gii->gi", whitenings)).sum(axis=1)
    parts = mean + spread * mixture.means_, whitenings, heights
    novelty = Novelty(*(np.ascontiguousarray(part, np.float32) for part in parts))
    novelty.heights[:] += np.median([novelty.surprise(row) for row in rows[::7]])
    return novelty


def completed(rows: Samples, rng: Rng) -> Samples:
    """Shapes in which those that a table's missing columns leave open are drawn by regression."""
    lacking = np.isnan(rows[:, ALWAYS:]).any(axis=1)
    known, filled = np.column_stack([rows[:, :ALWAYS], np.ones(len(rows))]), rows.copy()
    expected = known @ np.linalg.lstsq(known[~lacking], rows[~lacking, ALWAYS:])[0]
    misses = (rows[:, ALWAYS:] - expected)[~lacking]
    filled[lacking, ALWAYS:] = expected[lacking] + rng.choice(misses, int(lacking.sum()))
    return filled


def _varied(features: Samples, rng: Rng) -> Samples:
    """Through another lead and device, and sometimes with alpha that lasts through sleep."""
    spectra = fit_spectra(features)
    kept = other_lead(spectra, rng) * colour(rng)
    added = white_noise(kept, rng) * (rng.random() < _NOISY)
    if rng.random() < _ALPHA:
        peak = WIDTHS * np.exp(-0.5 * ((CENTRES - rng.uniform(8, 11.5)) / 0.9) ** 2)
        power = np.median(kept[:, CENTRES > 0.5].sum(axis=1)) * 10 ** rng.uniform(-1.3, -0.2)
        added += power * rng.lognormal(0, 0.3, (len(kept), 1)) * peak / peak.sum()
    passed = device_filters(rng)
    return reshape(features, spectra, kept * passed, added * (passed if rng.random() < 0.6 else 1))
