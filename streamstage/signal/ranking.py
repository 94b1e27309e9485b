"""Order statistics inside kernels, which have no memory to sort in."""

from streamstage.base.blocks import Samples
from streamstage.base.jit import subkernel, vector_subkernel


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
