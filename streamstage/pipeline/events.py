"""What comes out of the pipeline. Times are Unix time, or offline the recording's own."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamstage.base.blocks import Samples
from streamstage.base.montage import Montage
from streamstage.base.stages import Fault, Quality
from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import Firing
from streamstage.loop.gates import GateChange, GateSettings
from streamstage.loop.sham_nights import CuedNight


@dataclass(frozen=True, slots=True)
class Epoch:
    """Thirty seconds of signal and their stage."""

    index: int
    onset: float
    """Nominal seconds from the first sample."""
    stage: str | None
    """None unless `quality` is `good` or `noisy`, like `probabilities`."""
    probabilities: dict[str, float] | None
    quality: Quality
    signal: Samples | None = field(default=None, compare=False, repr=False)
    """The conditioned samples, if the stager was asked to keep them."""
    lead: str = field(default="", compare=False)
    """The label of the lead that was staged."""
    faults: tuple[Fault, ...] = field(default=(), compare=False)
    """What was found in it, repaired or not."""
    left_behind: dict[str, Quality] = field(default_factory=dict, compare=False)
    """If the lead changed here because it was poor: its worst electrodes and their quality."""


Decision = Callable[[], list[Epoch]]
"""The model's share of some epochs. Call each once and in order, on any one thread at a time."""
Answer = list[Epoch] | Exception
"""What a decision returned or raised."""


@dataclass(frozen=True, slots=True)
class Began:
    """A night begins. All that follows belongs to it, until `Ended`."""

    time: float
    montage: Montage


@dataclass(frozen=True, slots=True)
class Placed:
    """Samples by channels, as they came, at their place in the night."""

    position: int
    samples: Samples
    time: float
    detached: int = 0

    @property
    def end(self) -> int:
        """The position after the last sample."""
        return self.position + len(self.samples)


@dataclass(frozen=True, slots=True)
class Staged:
    """An epoch, or a preview of the last 30 s, that began at `time`."""

    epoch: Epoch
    time: float
    final: bool
    spectrum: NDArray[np.float16] | None = field(default=None, compare=False, repr=False)
    """Of a final one, if the plan asks for spectra. NaN where there is no stage."""


@dataclass(frozen=True, slots=True)
class Gated:
    """Where a gate stands."""

    gate: GateSettings
    state: GateChange
    time: float
    change: bool = True
    """False for the renewal of a lease."""


@dataclass(frozen=True, slots=True)
class Cued:
    """A cue that the sleeper is to get at `time`."""

    cue: CueSettings
    firing: Firing
    time: float
    wait: float
    """Seconds from the `now` of the push until it should leave this computer."""


@dataclass(frozen=True, slots=True)
class CutShort:
    """A cue's gate closed at signal time `closed`, before the cue was over."""

    cue: str
    firing: Firing
    closed: float


@dataclass(frozen=True, slots=True)
class Ended:
    """The night is over. The next sample begins another."""

    reason: str
    """A phrase that can follow "because"."""


@dataclass(frozen=True, slots=True)
class Warned:
    """Something is wrong with the source's time."""

    text: str


@dataclass(frozen=True, slots=True)
class Undecided:
    """Work for a model that works apart. Its answer goes to `Pipeline.decided`."""

    decision: Decision


@dataclass(frozen=True, slots=True)
class NightCounted:
    """A cue with shams by nights counts this night. It belongs in every later `Moment`."""

    night: CuedNight


@dataclass(frozen=True, slots=True)
class BackedOff:
    """A cue's volume was turned down, for an arousal at signal time `onset`."""

    cue: str
    onset: float


@dataclass(frozen=True, slots=True)
class Failed:
    """The first error that cost an epoch its stage."""

    error: Exception


Event = (
    Began
    | Placed
    | Staged
    | Gated
    | Cued
    | CutShort
    | Ended
    | Warned
    | Undecided
    | NightCounted
    | BackedOff
    | Failed
)
