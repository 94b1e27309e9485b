"""A context whose running figures no single epoch can move far."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamstage.base.errors import InputError
from streamstage.features.gain import SteadyContext


class BoundedContext(SteadyContext):
    """A `SteadyContext` that learns from an odd epoch only as much as from one at its `reach`.

    That is so many of the population's spreads from the running mean for a number of the shape,
    and then so much log power for the level. The model is still shown the epoch as it is.

    A model with this context also forgets the epochs that `wild.fates` tells it to.
    """

    _opening = 9

    def __init__(self, columns: Sequence[str], *, reach: Sequence[float], **others: Any) -> None:
        super().__init__(columns, **others)
        if len(reach) != 2 or min(reach) <= 0:
            raise InputError("The bounded context needs a reach of two positive numbers.")
        self._reach = np.append(reach[0] * self._spread, reach[1])
