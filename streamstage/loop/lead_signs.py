"""Keeping the polarity through a change of lead, by how the leads' slow waves agreed before."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.montage import Montage

_BLOCK, _LAG = 0.1, 4  # seconds, and blocks across which a change is taken
_FEWEST_BLOCKS = 100
_ALIKE = 0.4
"""The correlation from which an epoch has a say."""
_FADING, _ENOUGH = 0.8, 1.2


class LeadSigns:
    """The first lead is as its front end says, and so is any whose polarity is known."""

    def __init__(self) -> None:
        self._votes: dict[str, float] = defaultdict(float)

    def compare(self, montage: Montage, staged: int, samples_of: Callable[[int], Samples]) -> None:
        """Take an epoch of sleep, by each lead's place in the montage."""
        unsure = [at for at in range(len(montage.wiring)) if at != staged and _unsure(montage, at)]
        if not unsure:
            return
        sign = -1 if self.front_end(montage, staged).inverted else 1
        upright = sign * _changes(samples_of(staged), montage.rate)
        for lead in unsure:
            likeness = _correlation(upright, _changes(samples_of(lead), montage.rate))
            if abs(likeness) > _ALIKE:
                label = montage.leads[lead].signal.label
                self._votes[label] = _FADING * self._votes[label] + likeness

    def front_end(self, montage: Montage, lead: int) -> FrontEnd:
        """The montage's, unless this lead has shown itself to be the other way up."""
        front_end = montage.front_end(montage.wiring[lead])
        vote = self._votes[montage.leads[lead].signal.label]
        if abs(vote) < _ENOUGH or (vote < 0) == front_end.inverted or not _unsure(montage, lead):
            return front_end
        return replace(front_end, inverted=vote < 0, polarity_basis="likely")


def _unsure(montage: Montage, lead: int) -> bool:
    return lead > 0 and montage.front_end(montage.wiring[lead]).polarity_basis != "known"


def _changes(samples: Samples, rate: float) -> Samples:
    width = round(_BLOCK * rate)
    with np.errstate(invalid="ignore", over="ignore"):
        means = samples[: samples.size // width * width].reshape(-1, width).mean(axis=1)
        return np.asarray(means[_LAG:] - means[:-_LAG])


def _correlation(one: Samples, other: Samples) -> float:
    """From the signs alone, so that no artefact outweighs the waves."""
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < _FEWEST_BLOCKS:
        return 0.0
    return math.sin(math.pi / 2 * np.mean(np.sign(one[both]) * np.sign(other[both])))
