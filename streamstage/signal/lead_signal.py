"""One signal from epoch to epoch: bridged, conditioned, and rid of the heart's beats."""

import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.rates import exact_rate
from streamstage.features.sets import CORE, FeatureSet
from streamstage.signal.conditioning import Conditioner, FilterState
from streamstage.signal.quality import LARGEST, bridge
from streamstage.signal.repair.heartbeat import remove_heartbeat
from streamstage.signal.repair.wild import WILD, farthest
from streamstage.signal.undoing import Undoing, undoing_of


class Track:
    """Carries a conditioner's state from one epoch to the next."""

    def __init__(self, conditioner: Conditioner, undoing: Undoing | None = None) -> None:
        self._conditioner, self._undoing = conditioner, undoing
        self._state: FilterState | None = None
        self._last = self._reach = math.nan
        self._next = 0

    def condition(self, raw: Samples, *, index: int | None = None, start: float = 0.0) -> Samples:
        """Thirty seconds, perhaps with holes, at the conditioner's rate.

        `raw` is bridged in place. With the `index` of an epoch the filters run on from the one
        before, if they had it. Without, they start settled and nothing is changed.
        """
        state = self._state if index == self._next else None
        whole = abs(raw[-1]) < LARGEST  # else the offset may have moved during the hole
        bridge(raw, self._last if state else math.nan)
        if state and self._reach > WILD * farthest(raw, raw[-1]):
            state = None  # the filters would ring with a wild epoch for minutes
        runs_on = state is not None
        signal, state = self._conditioner.apply(raw, state or self._conditioner.settle(raw), start)
        if self._undoing:
            self._undoing.apply(signal, runs_on=runs_on, final=index is not None)
        if index is not None:
            self._state, self._last, self._next = state if whole else None, raw[-1], index + 1
            self._reach = farthest(raw, raw[-1])
        return signal


class LeadSignal:
    """A lead as a feature set takes it."""

    def __init__(
        self,
        rate: float,
        feature_set: FeatureSet = CORE,
        *,
        filtered: bool = True,
        heartbeat: bool = True,
        front_end: FrontEnd = UNKNOWN,
    ) -> None:
        sections = feature_set.sections() if filtered else np.empty((0, 6))
        conditioner = Conditioner.for_features(exact_rate(rate), feature_set.rate, sections)
        self._track = Track(conditioner, undoing_of(front_end, feature_set.rate))
        self._rate, self._heartbeat = feature_set.rate, heartbeat

    def condition(
        self, raw: Samples, *, index: int | None = None, start: float = 0.0
    ) -> tuple[Samples, bool]:
        """As `Track.condition`, and whether the heart's beats were then taken out."""
        signal = self._track.condition(raw, index=index, start=start)
        return signal, self._heartbeat and remove_heartbeat(signal, self._rate)
