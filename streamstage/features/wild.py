"""Finding epochs whose size is so far from the night's that a model must not remember them."""

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel

KEEP, FORGET, START_ANEW = range(3)
"""What becomes of an epoch: it is remembered, it leaves no trace, or the night begins with it."""

_WILD = 7.0  # of log power, which is 33 times the amplitude
_FEW = 4
_MEMORY = 20
_USUAL, _KEPT, _IN_A_ROW = range(3)


def no_epochs() -> Samples:
    """The state before a night's first epoch."""
    return np.zeros(3)


def fates(features: Samples, state: Samples) -> tuple[NDArray[np.uint8], Samples]:
    """The fate of each row of core features, and the next state. `state` is left alone."""
    found, state = np.empty(len(features), np.uint8), state.copy()
    _judge(np.ascontiguousarray(features, np.float64), state, found)
    return found, state


@lean_kernel
def _judge(features: Samples, state: Samples, found: NDArray[np.uint8]) -> None:
    for t in range(len(features)):
        change = (features[t, 2] + features[t, 3]) / 2 - state[_USUAL]
        found[t] = KEEP
        if not np.isfinite(change):
            continue
        if state[_KEPT] and abs(change) > _WILD:
            state[_IN_A_ROW] += 1
            # A fall just after the start shows that the start was the wild part.
            if state[_IN_A_ROW] <= _FEW and (change > 0 or state[_KEPT] > _FEW):
                found[t] = FORGET
                continue
            found[t], state[_KEPT] = START_ANEW, 0
        state[_KEPT], state[_IN_A_ROW] = min(state[_KEPT] + 1, _MEMORY), 0
        state[_USUAL] += change / state[_KEPT]
