"""What a pipeline is to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamstage.base.montage import Montage
from streamstage.features.sets import CORE, FeatureSet
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.gates import GateSettings
from streamstage.loop.sham_nights import CuedNight
from streamstage.model.runtime import Model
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
    sound_seconds: Mapping[str, float] = field(default_factory=dict)
    """How long each of the cues' sounds lasts."""
    apart: bool = False
    """Whether decisions go out as `Undecided`, for a model that the signal must not wait for."""
    bed: str = ""
    """Gives each bed's gates their own sequence of shams."""
    rollover_hour: int | None = None
    """The local hour after which a night of 12 hours or more is over with its next epoch."""
    spectra: bool = False
    """Whether a final stage comes with its spectrum."""
    survives: bool = False
    """Whether an error costs its epoch's stage, instead of being raised."""

    @property
    def aims(self) -> bool:
        """Whether any cue goes by the slow waves."""
        return any(cue.on == "slow_wave" for cue in self.cues)

    def stager(self, montage: Montage) -> MontageStager:
        """A fresh one. Refuses a rate or a unit that cannot be used."""
        return MontageStager(
            montage,
            self.model,
            feature_set=self.feature_set,
            filtered=self.filtered,
            keep_signal=self.keep_signal or self.spectra,
        )


class Moment(NamedTuple):
    """What holds outside the pipeline at the time of a call."""

    now: float | None = None
    """Unix time. None for a recording, of which no sample is late."""
    withheld: frozenset[str] = frozenset()
    """The names of cues that must not fire, real or sham."""
    sleeper: str | None = None
    cued_nights: tuple[CuedNight, ...] = ()


TIMELESS = Moment()
"""The moment of every call on a recording."""
