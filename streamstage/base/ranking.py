"""Order statistics inside kernels, which have no memory to sort in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import subkernel, vector_subkernel


@subkernel
def size_bits(value: float) -> int:
    """The bits of its absolute value, which order as the values do.

    A loop uses SIMD to find the largest of these, but not the largest of floats.
    """
    return int(np.float64(value).view(np.int64) & 0x7FFF_FFFF_FFFF_FFFF)


@vector_subkernel
def largest_size(values: NDArray[np.floating[Any]], level: float) -> float:
    """The largest distance of any from `level`."""
    most = 0
    for i in range(values.size):
        most = max(most, size_bits(values[i] - level))
    return float(np.int64(most).view(np.float64))


@vector_subkernel
def ranked(values: Samples, rank: int) -> float:
    """What would stand at place `rank` if a few finite values were sorted."""
    low, high = -1e308, 1e308
    for k in range(values.size):
        candidate, below = values[k], 0
        if low < candidate < high:
            for i in range(values.size):
                below += values[i] < candidate
            low, high = (candidate, high) if below <= rank else (low, candidate)
    return low


@subkernel
def middle(values: Samples) -> float:
    """The upper median of a few values."""
    return ranked(values, values.size // 2)
