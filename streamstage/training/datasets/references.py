"""Nights whose scoring was made on another recording, with a clock of its own."""

import logging
import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.alignment.search import Alignment, align
from streamstage.alignment.signals import read_reference, read_signals
from streamstage.base.declaration import Declaration
from streamstage.base.errors import InputError
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.scorings.scoring import Scoring
from streamstage.training.datasets.lights import Lights, lights_in

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Aligned:
    """How a night lies in its reference, and what else of that is needed to place the scoring."""

    alignment: Alignment
    name: str
    epochs: int
    start: datetime | None
    lights: Lights

    def stages(self, scoring: Scoring, count: int) -> list[str | None]:
        """The stage that holds most of each of the device's epochs."""
        middles = np.arange(0.5, count * EPOCH_SECONDS, dtype=np.float64)
        seconds = self.alignment.reference_seconds(middles).reshape(count, EPOCH_SECONDS)
        return scoring.carried(seconds, self.epochs, self.start, recording=self.name)

    def lights_on_device(self, own: Lights) -> Lights:
        """The reference's, in the device's seconds. Where it lacks one, the device's own."""
        off, on = (
            self.alignment.device_second(theirs) if math.isfinite(theirs) else ours
            for theirs, ours in zip(self.lights, own, strict=True)
        )
        return off, on

    def tell(self, night: str) -> None:
        """Log the result, as a warning if it is in doubt."""
        found = self.alignment
        log.log(
            logging.WARNING if found.doubts else logging.INFO,
            "%s is aligned with %s: offset %+.2f s, drift %+.1f ppm, %g of %g minutes matched.%s",
            *(night, self.name, found.offset_seconds, found.drift_ppm),
            *(found.matched_minutes, found.compared_minutes),
            "".join(f" {doubt}" for doubt in found.doubts),
        )


@dataclass(frozen=True, kw_only=True)
class AlignmentRequest:
    """The work of aligning one night, which can go to another process."""

    device: Path
    reference: Path
    channel: str | None
    reference_channel: str | None
    rate: float | None
    front_end: Declaration

    def compute(self) -> Aligned:
        """Raises `InputError` if the two do not belong together."""
        if self.device.samefile(self.reference):
            raise InputError(
                f"{self.device.name} is given as its own reference. Give the device's recording "
                "as the night, and the laboratory's as the reference."
            )
        reference = read_reference(self.reference, self.reference_channel)
        device = read_signals(
            self.device, channel=self.channel, rate=self.rate, front_end=self.front_end
        )
        epochs = round(reference.seconds) // EPOCH_SECONDS
        found = align(device, reference)
        return Aligned(found, reference.name, epochs, reference.start, lights_in(self.reference))
