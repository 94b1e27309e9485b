"""A night as training and evaluation take it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamstage.alignment.search import Alignment
from streamstage.training.datasets.lights import NO_LIGHTS, Lights


@dataclass(frozen=True)
class ScoredNight:
    """A night's epochs in time order."""

    name: str
    subject: str
    cohort: str
    fold: int | None
    feature_set: str
    columns: tuple[str, ...]
    features: NDArray[np.float64]
    """A row per epoch, all NaN where the signal is unusable. `median_share_*` may be NaN alone."""
    labels: NDArray[np.int64]
    """Indices into `CLASSES[classes]`, and -1 where the epoch is not scored."""
    reviewed: bool = False
    """Whether the labels are a person's corrections of some epochs, and not a night's scoring."""
    staged: NDArray[np.float64] | None = None
    """The probabilities of the bundle that it was loaded for, as the daemon would give them."""
    lights: Lights = NO_LIGHTS
    alignment: Alignment | None = None
    """With the recording on which it was scored, if that is another."""
    better_shift: int | None = None
    """Seconds by which the scoring seems to be too early."""

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The epochs that a model may see."""
        return np.asarray(~np.isnan(self.features).all(axis=1))
