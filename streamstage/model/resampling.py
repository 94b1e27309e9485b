"""A lead at a network's own rate and through its own filter, one epoch at a time."""

from fractions import Fraction

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.model.bundle import SampleForm
from streamstage.signal.conditioning import Conditioner, LowPass
from streamstage.signal.lead_signal import Track
from streamstage.signal.undoing import undoing_of

LAG = 32
"""Periods of the lower rate by which a resampled epoch lags its source."""

_CUTOFF = 0.466  # of the lower rate, so that 70 dB is reached at half of it
_PHASES_PER_PERIOD = 4096


class SampleTrack(Track):
    """Keeps all the band that both rates can hold, where the features' ends at 47 Hz."""

    def __init__(self, rate: float, form: SampleForm, front_end: FrontEnd = UNKNOWN) -> None:
        source, target = exact_rate(rate), Fraction(form.samples, EPOCH_SECONDS)
        lower = min(source, target)
        phases = _PHASES_PER_PERIOD * lower
        low_pass = LowPass(_CUTOFF * lower, float(LAG / lower), phases, 1, "float64")
        sections = np.array(form.sections, float).reshape(-1, 6)
        super().__init__(
            Conditioner(source, target, None if source == target else low_pass, sections),
            undoing_of(front_end, float(target)),
        )

    def condition(self, raw: Samples, *, index: int | None = None, start: float = 0.0) -> Samples:
        """Leaves the holes in `raw`, which other models have yet to see."""
        return super().condition(raw.copy(), index=index, start=start)
