"""How far an epoch's shape lies from all that the default model learned from, whatever the cause.

It serves every bundle. One odd epoch is usually a movement, so an oddness that lasts counts most.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, vector_subkernel

Floats = NDArray[np.float32]

WEIGHTS = Path(__file__).with_name("novelty.npz")

# Nats by which an epoch is less likely than a usual one. Above _AT_ONCE it is unfamiliar by itself.
# Once the running mean is above _LASTING, so is every epoch above _STILL.
_AT_ONCE, _LASTING, _STILL = 30.0, 10.0, 4.0
_MOST, _STEP = 20.0, 0.15  # the most that an epoch adds to that mean, and its weight in it


class Strangeness(NamedTuple):
    """Of one signal, in nats."""

    now: float = 0.0
    standing: float = 0.0
    """The running mean."""

    def after(self, surprise: float) -> "Strangeness":
        """With the next epoch's surprise."""
        return Strangeness(surprise, self.standing + _STEP * (min(surprise, _MOST) - self.standing))

    @property
    def unfamiliar(self) -> bool:
        """Whether the epoch is `noisy` at best."""
        return self.now > _AT_ONCE or (self.standing > _LASTING and self.now > _STILL)


class Novelty(NamedTuple):
    """A mixture of Gaussians over the numbers that `shapes` gives."""

    centres: Floats
    whitenings: Floats
    """For each Gaussian, the matrix whose columns turn a deviation into standard ones."""
    heights: Floats
    """The log density at each centre, over that of the median epoch in training."""

    def surprise(self, shape: Samples) -> float:
        """By how many nats the shape is less likely than the median epoch in training."""
        return self.surprises(np.array([shape], float))[0]

    def surprises(self, shapes: Samples) -> list[float]:
        """The same for each row. A level after the shape is passed over."""
        found = np.empty(len(shapes))
        _surprises(shapes, *self, np.empty(self.centres.shape[1], np.float32), found)
        return list(found.tolist())

    def save(self, path: Path) -> None:
        """Write the weights, as plain arrays."""
        np.savez_compressed(path, allow_pickle=False, **self._asdict())


@functools.cache
def load_novelty(path: Path = WEIGHTS) -> Novelty:
    """The shipped mixture, or one that was saved."""
    with np.load(path, allow_pickle=False) as arrays:
        return Novelty(*(arrays[name] for name in Novelty._fields))


@lean_kernel
def _surprises(
    shapes: Samples,
    centres: Floats,
    whitenings: Floats,
    heights: Floats,
    white: Floats,
    found: Samples,
) -> None:
    for row in range(len(shapes)):
        total = 0.0
        for value in shapes[row][: white.size]:
            total += value
        found[row] = math.inf
        if math.isfinite(total):
            found[row] = _surprise(shapes[row], centres, whitenings, heights, white)


@vector_subkernel
def _surprise(
    shape: Samples, centres: Floats, whitenings: Floats, heights: Floats, white: Floats
) -> float:
    """By the likeliest Gaussian alone, which far from all of them is as good as their sum."""
    best = -1e30
    for g in range(len(heights)):
        for k in range(white.size):
            white[k] = 0
        for i in range(white.size):
            row, deviation = whitenings[g, i], np.float32(shape[i] - centres[g, i])
            for k in range(white.size):
                white[k] += row[k] * deviation
        squares = np.float32(0)
        for k in range(white.size):
            squares += white[k] * white[k]
        best = max(best, heights[g] - 0.5 * squares)
    return -best
