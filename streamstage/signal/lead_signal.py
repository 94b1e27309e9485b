"""One signal from epoch to epoch: bridged, conditioned, and rid of the heart's beats."""

import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.rates import exact_rate
from streamstage.features.sets import CORE, FeatureSet
from streamstage.signal.conditioning import Conditioner, FilterState
from streamstage.signal.quality import LARGEST, bridge
from streamstage.signal.repair.heartbeat import remove_heartbeat


class LeadSignal:
    """Carries the filters' state from one epoch to the next."""

    def __init__(
        self,
        rate: float,
        feature_set: FeatureSet = CORE,
        *,
        filtered: bool = True,
        heartbeat: bool = True,
    ) -> None:
        sections = feature_set.sections() if filtered else np.empty((0, 6))
        self._conditioner = Conditioner(exact_rate(rate), feature_set.rate, sections)
        self._rate, self._heartbeat = feature_set.rate, heartbeat
        self._state: FilterState | None = None
        self._last = math.nan
        self._next = 0

    def condition(
        self, raw: Samples, *, index: int | None = None, start: float = 0.0
    ) -> tuple[Samples, bool]:
        """Thirty seconds at the feature set's rate, and whether beats were taken out of them.

        `raw` is bridged in place. With the `index` of an epoch the filters run on from the one
        before, if they had it. Without, they start settled and nothing is changed.
        """
        state = self._state if index == self._next else None
        whole = abs(raw[-1]) < LARGEST  # else the offset may have moved during the hole
        bridge(raw, self._last if state else math.nan)
        signal, state = self._conditioner.apply(raw, state or self._conditioner.settle(raw), start)
        if index is not None:
            self._state, self._last, self._next = state if whole else None, raw[-1], index + 1
        return signal, self._heartbeat and remove_heartbeat(signal, self._rate)
