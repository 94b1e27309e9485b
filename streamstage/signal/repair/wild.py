"""Samples so far from all the others that no amplifier gave them, as from a garbled packet."""

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_vector_kernel, subkernel
from streamstage.base.ranking import largest_size, ranked
from streamstage.signal.quality import LARGEST

WILD = 3000.0
"""Times the spread of the rest. A movement reaches a few hundred."""
SAMPLED = 45
"""Samples by which the spread is judged."""

# Spread out but not evenly, or they could all meet a tone at one phase.
_PLACES = np.arange(SAMPLED) + np.arange(SAMPLED) ** 2 * 0.618034 % 1


@subkernel
def blank_wild(raw: Samples, room: Samples) -> int:
    """Turn them into NaN, and return their number. They must be under a third of `raw`.

    `room` is for `SAMPLED` numbers.
    """
    there = 0
    for k in range(SAMPLED if raw.size else 0):
        room[there] = raw[int(_PLACES[k] * raw.size / SAMPLED)]
        there += abs(room[there]) < LARGEST
    if there < SAMPLED // 4:
        return 0
    # The wider of the two sixths around the middle, which a wild third on one side cannot reach.
    some, count = room[:there], 0
    middle = ranked(some, there // 2)
    reach = 2 * WILD * max(ranked(some, 2 * there // 3) - middle, middle - ranked(some, there // 3))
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
    """`largest_size`, for callers that are no kernel."""
    return largest_size(samples, level)
