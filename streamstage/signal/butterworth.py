"""A front end's Butterworth filters: what they do, and sections that move their corners."""

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd


def response(front_end: FrontEnd, hz: Samples) -> NDArray[np.complex128]:
    """What it does to each frequency, its sign included. The filters are taken as analogue."""
    gain = np.full(hz.shape, -1 if front_end.inverted else 1, complex)
    if corner := front_end.high_pass:
        s, order = 1j * hz / corner, front_end.high_pass_order
        gain *= s**order / _polynomial(s, order)
    if corner := front_end.low_pass:
        gain /= _polynomial(1j * hz / corner, front_end.low_pass_order)
    return gain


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


def _polynomial(s: NDArray[np.complex128], order: int) -> NDArray[np.complex128]:
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return np.asarray(np.prod(s[:, None] - poles, axis=1))


def _poles(corner: float, order: int, rate: float) -> Samples:
    """A row of three coefficients for each pair, and for the real one of an odd order."""
    k = np.tan(np.pi * corner / rate)
    dampings = 2 * np.sin(np.pi * (2 * np.arange(order // 2) + 1) / (2 * order))
    rows = [[1 + d * k + k * k, 2 * (k * k - 1), 1 - d * k + k * k] for d in dampings]
    table = np.array(rows + [[1 + k, k - 1, 0]] * (order % 2))
    return np.asarray(table / table[:, :1])
