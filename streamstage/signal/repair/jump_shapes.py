"""What a steep place in a signal may be: a pop, or else a spike, a blink or a glance."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples

Floats = NDArray[np.float32]

SIDE = 20
"""Steps to either side of a place that its shape spans."""
ORDER = 6
"""Of the filter that whitens the steps."""
RISES = (0.0, 0.005, 0.011, 0.022, 0.045)
"""Seconds, as time constants."""

_ROUNDED, _SMOOTH = (0.005, 0.009), (0.016, 0.024, 0.036, 0.055)  # as standard deviations
_BUMPS = (0.003, 0.007, 0.011, 0.017, 0.027, 0.042, 0.065)
_LIDS, _BLINKS = (0.008, 0.014), (0.04, 0.07, 0.11, 0.16)  # how fast they close, and how long
_DECAYS = (0.05, 0.12, 0.3, 1.5)
_BLINKING = 12  # a decay of fewer rises may be a blink's


class Shapes(NamedTuple):
    """With a column for each shape, the pops first."""

    steps: Floats
    products: Floats
    """What each pair of a filter's taps adds to a shape's energy, which spares filtering all."""
    pops: Samples
    """A row for each pop: its first and end, its rise, and 1 if a quick blink comes close to it."""


@functools.lru_cache(maxsize=8)
def shapes_at(rate: float) -> Shapes:
    """For a signal with so many steps a second."""
    places, shapes, pops = np.arange(-SIDE - 1, SIDE), [], []

    def rounded(time: Samples, width: float, decay: float = math.inf) -> Samples:
        return np.exp(-time.clip(0) / decay) / (1 + np.exp((-1.7 * time / width).clip(max=50)))

    for shift, decay in itertools.product(np.arange(-3.25, 2, 0.5), _DECAYS):
        time = (places - shift) / rate
        for rise in RISES:
            shapes.append(-np.expm1(-time.clip(0) / (rise + 1e-9)) * np.exp(-time.clip(0) / decay))
            end = math.ceil(shift + 1.5 * rise * rate) + 1
            pops.append((math.floor(shift), end, rise, decay < _BLINKING * rise))
        for start in (shift, shift + 0.25) if shift % 1 < 0.5 else (shift,):
            # A jump within a block of a fast source moves that block's mean only part of the way.
            shapes.append((places - start).clip(0, 1) * np.exp(-time.clip(0) / decay))
            pops.append((math.floor(shift), math.ceil(shift) + 2, 0.0, False))
        for width in _ROUNDED:
            shapes.append(rounded(time, width, decay))
            reach = 2.5 * width * rate
            first, end = math.floor(shift - reach), math.ceil(shift + reach) + 1
            pops.append((first, end, 0.0, decay < 2 * _BLINKING * width))
    for shift in range(-6, 7):
        time = (places - shift) / rate
        shapes += [rounded(time, width, decay) for width in _SMOOTH for decay in _DECAYS[1:]]
        for width, length in itertools.product(_LIDS, _BLINKS):
            shapes.append(rounded(time, width) - rounded(time - length, length / 3))
    for width, shift in itertools.product(_BUMPS, np.arange(-2, 2.1, 0.25)):
        time = places / rate - shift * max(width, 2 / rate)
        shapes.append(bump := np.exp(-0.5 * (time / width) ** 2))
        shapes += [bump * (time / width + lean) for lean in (-0.7, 0, 0.7) if width < 0.02]
    steps = np.diff(shapes)
    steps *= np.abs(steps) > 1e-9  # no slow subnormals
    return Shapes(steps.T.astype(np.float32, order="C"), _products(steps), np.array(pops, float))


def _products(steps: Samples) -> Floats:
    delayed = [steps @ np.eye(2 * SIDE, k=lag) for lag in range(ORDER + 1)]
    pairs = itertools.combinations_with_replacement(range(ORDER + 1), 2)
    products = np.array([(delayed[a] * delayed[b]).sum(axis=1) * (1 + (a != b)) for a, b in pairs])
    return np.asarray(products * (np.abs(products) > 1e-12), np.float32)
