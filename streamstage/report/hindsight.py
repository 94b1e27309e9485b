"""When sleep and REM began, by a model's stages and by what it made of the epochs after them.

A scorer's first epoch of a stage is a decision. A model's is often a stray one, and a latency
that rests on it can be wrong by hours. `benchmarks/morning.py` chooses and measures the rules.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples


class Rule(NamedTuple):
    """What must follow an epoch for it to count as the first of its stage."""

    epochs: int
    """Over so many, from that epoch on, the stage's probability is averaged."""
    level: float
    """The mean must reach this share of the night's highest, as a poor lead is never sure."""
    reach: int | None = None
    """If nothing counts within so many epochs of the very first, that one stands."""


ONSET = Rule(epochs=6, level=0.6, reach=240)
FIRST_REM = Rule(epochs=4, level=0.7)


def first_believed(
    staged: NDArray[np.bool_], chances: Samples, certain: NDArray[np.bool_], rule: Rule
) -> int | None:
    """The first of the `staged` epochs that the rule accepts or that a person made `certain`.

    `chances` holds the stage's probability in each epoch, and NaN where there is none.
    """
    candidates = np.flatnonzero(staged)
    if not candidates.size:
        return None
    known, window = ~np.isnan(chances), np.ones(rule.epochs)
    sums, counts = (
        np.convolve(values, window)[candidates + rule.epochs - 1]
        for values in (np.where(known, chances, 0), known)
    )
    means = sums / np.maximum(counts, 1)
    first = candidates[np.argmax((means >= rule.level * means.max()) | certain[candidates])]
    too_far = rule.reach is not None and first - candidates[0] > rule.reach
    return int(candidates[0] if too_far else first)
