"""What a pipeline is to do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamstage.base.montage import Montage
from streamstage.features.sets import CORE, FeatureSet
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import Turn
from streamstage.loop.gates import GateSettings
from streamstage.model.runtime import Model
from streamstage.pipeline.pending_decisions import Apart
from streamstage.pipeline.staging import MontageStager


@dataclass(frozen=True, kw_only=True)
class Plan:
    """By default, a recording's epochs are cut, judged and conditioned, and nothing else."""

    model: Model | None = None
    feature_set: FeatureSet = CORE
    """Whose rate and filter apply without a model."""
    filtered: bool = True
    keep_signal: bool = False
    live: bool = False
    """Whether silence is lost signal, and 30 minutes of it end a night."""
    preview: float = 0.0
    """Seconds between previews; 0 for none."""
    gates: Sequence[GateSettings] = ()
    cues: Sequence[CueSettings] = ()
    ready: Callable[[CueSettings], bool] = lambda _: True
    """Whether a cue could be delivered now. If not, it is withheld, real or sham."""
    turn: Callable[[str, float], Turn] = lambda *_: Turn("", 0)
    """From a cue's name and the night's start. Asked only when that cue fires."""
    apart: Apart | None = None
    """For a model so slow that the signal must not wait for it."""
    bed: str = ""
    """Gives each bed's gates their own sequence of shams."""
    ends: Callable[[float], float] | None = None
    """From a night's start, the time after which it is over with its next epoch."""

    def stager(self, montage: Montage) -> MontageStager:
        """A fresh one. Refuses a rate or a unit that cannot be used."""
        return MontageStager(
            montage,
            self.model,
            feature_set=self.feature_set,
            filtered=self.filtered,
            keep_signal=self.keep_signal,
        )
