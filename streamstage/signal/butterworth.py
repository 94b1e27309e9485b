"""Second-order sections that move a Butterworth filter's corner, without loading SciPy."""

import numpy as np

from streamstage.base.blocks import Samples


def moved_high_pass(corner: float, to: float, order: int, rate: float) -> Samples:
    """After a high-pass at `corner` Hz, these leave one at `to` Hz."""
    return _moved(corner, to, order, rate, unchanged=-1)


def moved_low_pass(corner: float, to: float, order: int, rate: float) -> Samples:
    """After a low-pass at `corner` Hz, these leave one at `to` Hz."""
    return _moved(corner, to, order, rate, unchanged=1)


def _moved(corner: float, to: float, order: int, rate: float, *, unchanged: int) -> Samples:
    """Zeros on the old poles. The gain is 1 where z is `unchanged`."""
    zeros, poles = _poles(corner, order, rate), _poles(to, order, rate)
    at = np.array([1, unchanged, 1])
    return np.hstack([zeros * (poles @ at / (zeros @ at))[:, None], poles])


def _poles(corner: float, order: int, rate: float) -> Samples:
    """A row of three coefficients for each pair, and for the real one of an odd order."""
    k = np.tan(np.pi * corner / rate)
    dampings = 2 * np.sin(np.pi * (2 * np.arange(order // 2) + 1) / (2 * order))
    rows = [[1 + d * k + k * k, 2 * (k * k - 1), 1 - d * k + k * k] for d in dampings]
    table = np.array(rows + [[1 + k, k - 1, 0]] * (order % 2))
    return np.asarray(table / table[:, :1])
