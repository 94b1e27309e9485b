"""Samples so far from all the others that no amplifier gave them, as from a garbled packet."""

import functools

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, lean_vector_kernel

WILD = 3000.0
"""Times the spread of the rest. A movement reaches a few hundred."""

_SAMPLED = 45


def blank_wild(raw: Samples) -> int:
    """Turn them into NaN, and return their number. They must be under a third of `raw`."""
    some = raw.take(_places(raw.size))
    some.sort()
    return _blank(raw, some)


@functools.lru_cache(maxsize=16)
def _places(size: int) -> NDArray[np.int64]:
    """Spread out but not evenly, or they could all meet a tone at one phase."""
    slots = np.arange(_SAMPLED if size else 0)
    return ((slots + slots**2 * 0.618034 % 1) * size / _SAMPLED).astype(np.int64)


@lean_kernel
def _blank(raw: Samples, ordered: Samples) -> int:
    there = 0
    for value in ordered:
        there += value == value
    if there < _SAMPLED // 4:
        return 0
    # The wider of the two sixths around the middle, which a wild third on one side cannot reach.
    middle, count = ordered[there // 2], 0
    reach = 2 * WILD * max(ordered[2 * there // 3] - middle, middle - ordered[there // 3])
    for i in range(raw.size):
        count += abs(raw[i] - middle) > reach
    if not (reach and 0 < count < raw.size / 3):
        return 0
    count = 0
    for i in range(raw.size):
        if abs(raw[i] - middle) > reach / 100:  # garbage is of every size
            raw[i], count = np.nan, count + 1
    return count


@lean_vector_kernel
def farthest(samples: Samples, level: float) -> float:
    """The largest distance of any from `level`."""
    most = 0.0
    for i in range(samples.size):
        distance = abs(samples[i] - level)
        most = distance if distance > most else most
    return most
