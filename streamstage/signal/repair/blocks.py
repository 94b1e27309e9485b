"""Coarse measures of a signal that several repairs take."""

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_vector_kernel


def block_means(signal: Samples, width: int) -> Samples:
    """Of each whole block of so many samples."""
    means = np.empty(signal.size // width)
    fill_means(signal, width, means)
    return means


@lean_vector_kernel
def fill_means(signal: Samples, width: int, means: Samples) -> None:
    """`block_means` for kernels."""
    for b in range(means.size):
        means[b] = 0
    for offset in range(width):
        part = signal[offset:]
        for b in range(means.size):
            means[b] += part[np.uint64(b * width)] / width


@lean_vector_kernel
def usual_size(values: Samples) -> float:
    """The standard deviation of Gaussian values about 0, which a few large ones hardly move."""
    size = 1e300
    for _ in range(4):
        total, limit = 0.0, 1.5 * size
        for i in range(values.size):
            total += abs(values[i]) if abs(values[i]) < limit else limit
        size = total / values.size / 0.739  # what the clipping leaves of Gaussian values
    return size
