"""One signal from epoch to epoch: bridged, conditioned, and rid of the heart's beats."""

import math
from collections.abc import Sequence

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import UNKNOWN, FrontEnd
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.features.sets import CORE, FeatureSet
from streamstage.signal.conditioning import Conditioner, FilterState
from streamstage.signal.quality import LARGEST, bridge
from streamstage.signal.repair.heartbeat import remove_heartbeats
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
        whole = abs(raw.item(-1)) < LARGEST  # else the offset may have moved during the hole
        bridge(raw, self._last if state else math.nan)
        reach = math.nan if index is None else farthest(raw, last := raw.item(-1))
        if self._reach > WILD * reach:
            state = None  # the filters would ring with a wild epoch for minutes
        runs_on = state is not None
        signal, state = self._conditioner.apply(raw, state or self._conditioner.settle(raw), start)
        if self._undoing:
            self._undoing.apply(signal, runs_on=runs_on, final=index is not None)
        if index is not None:
            self._state, self._next = state if whole else None, index + 1
            self._last, self._reach = last, reach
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
        self, raw: Samples, indices: Sequence[int] | None = None, starts: Sequence[float] = ()
    ) -> tuple[Samples, list[bool]]:
        """`Track.condition` for windows by samples, and whether the heart's beats left each."""
        signals = np.empty((len(raw), self._rate * EPOCH_SECONDS))
        for row in range(len(raw)):
            index, start = indices[row] if indices else None, starts[row] if starts else 0.0
            signals[row] = self._track.condition(raw[row], index=index, start=start)
        if not self._heartbeat:
            return signals, [False] * len(raw)
        return signals, remove_heartbeats(signals, self._rate)
