"""A rehearsal's samples, kept so that its cues can be measured as a stored night's are."""

import bisect
import math
from fractions import Fraction

import numpy as np

from streamstage.base.montage import Montage
from streamstage.base.rates import exact_rate
from streamstage.pipeline.events import Placed
from streamstage.store.reader import Excerpt


class KeptSamples:
    """A `SampledNight` in memory."""

    montage: Montage

    def __init__(self) -> None:
        self._rows: list[Placed] = []

    def add(self, placed: Placed) -> None:
        """In order."""
        self._rows.append(placed)

    def position(self, seconds: float) -> int:
        """Of the first sample at or after a signal time."""
        return math.ceil(Fraction(seconds) * exact_rate(self.montage.rate))

    def samples(self, start_seconds: float, end_seconds: float) -> Excerpt:
        """With NaN where there are none."""
        first, end = self.position(start_seconds), self.position(end_seconds)
        samples = np.full((end - first, len(self.montage.channels)), np.nan)
        for row in self._rows[bisect.bisect(self._rows, first, key=lambda row: row.end) :]:
            if row.position >= end:
                break
            low, high = max(first, row.position), min(end, row.end)
            part = row.samples[low - row.position : high - row.position]
            samples[low - first : high - first] = part
        return Excerpt(samples, self.montage)
