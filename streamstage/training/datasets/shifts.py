"""Noticing that a scoring would fit its recording much better if it were moved in time.

No model is asked, so this works with any features and before training. Where the scored stage
changes the features change too, and the measure is how closely those changes coincide.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from streamstage.base.blocks import Samples
from streamstage.base.stages import EPOCH_SECONDS

_NEAR_BETTER, _FAR_BETTER = 1.3, 1.8
"""How many times better a shift must fit than none. Among the many far ones, chance finds more."""
_FEWEST_EPOCHS, _FEWEST_CHANGES = 100, 8
_AROUND = 21
"""Epochs whose mean is taken off each, so that slow trends fit no shift better than another."""
_MOST_COMPONENTS = 24


def better_shift(features: Samples, labels: NDArray[np.int64]) -> int | None:
    """Seconds to add to the scoring's times, in whole epochs, if that fits much better."""
    usable, scored = np.asarray(~np.isnan(features).all(axis=1)), labels >= 0
    features = features[usable][:, np.isfinite(features[usable]).all(axis=0)]
    changes = np.count_nonzero(np.diff(labels[scored]))
    if min(len(features), scored.sum()) < _FEWEST_EPOCHS or changes < _FEWEST_CHANGES:
        return None
    ranks = features.argsort(axis=0).argsort(axis=0)[:, features.std(axis=0) > 0]
    if not ranks.size:
        return None
    ours = _changes(ranks, usable, 0.1)
    theirs = _changes(labels[scored, None] == np.unique(labels[scored]), scored, 0.2)
    size = fft.next_fast_len(2 * len(labels), real=True)
    cross = fft.rfft(ours, size)[:, None] * fft.rfft(theirs, size).conj()
    fits = (fft.irfft(cross, size) ** 2).sum(axis=(0, 1))
    shifts = np.rint(fft.fftfreq(size, 1 / size))
    better = fits > fits[0] * np.where(np.abs(shifts) <= _AROUND // 2, _NEAR_BETTER, _FAR_BETTER)
    return int(shifts[(fits * better).argmax()]) * EPOCH_SECONDS or None


def shift_warning(night: str, seconds: int, reference: str | None) -> str:
    """What to tell of a result of `better_shift`."""
    remedy = (
        f"Check its start time, and that it was made on {reference}."
        if reference
        else "If it was made on another recording, give that with --reference. Otherwise correct "
        "its start time."
    )
    return (
        f"The scoring of {night} would fit much better if it were shifted {abs(seconds):,} s "
        f"{'later' if seconds > 0 else 'earlier'}, so it may not be aligned with the "
        f"recording, or be of another night. {remedy}"
    )


def _changes(values: NDArray[np.generic], known: NDArray[np.bool_], floor: float) -> Samples:
    """Uncorrelated rows of how the columns depart from their neighbours, 0 where not `known`.

    A direction with less than `floor` of the largest one's spread is not raised to full size.
    """
    rows = np.zeros((values.shape[1], len(known)))
    rows[:, known] = values.T
    near = np.ones(_AROUND)
    counts = np.maximum(np.convolve(known, near, "same"), 1)
    rows = (rows - np.array([np.convolve(row, near, "same") for row in rows]) / counts) * known
    powers, directions = np.linalg.eigh(rows @ rows.T)
    scaled = directions / np.sqrt(np.abs(powers) + floor**2 * powers[-1])
    return np.asarray(scaled.T[-_MOST_COMPONENTS:] @ rows)
