"""A night's lead as it was on the scalp. The front end is undone with hindsight."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.front_end import FrontEnd
from streamstage.base.montage import Montage
from streamstage.base.stages import EPOCH_SECONDS, WAKE
from streamstage.loop.lead_signs import LeadSigns
from streamstage.messages import StageMessage
from streamstage.pipeline.events import Epoch
from streamstage.signal.butterworth import response
from streamstage.store.reader import Excerpt

_FAINT = 0.005
"""Of the greatest gain. What comes through more weakly is not brought back."""
_COMPARED = 12
"""Epochs of sleep before a change of lead."""


def on_scalp(samples: Samples, rate: float, front_end: FrontEnd) -> Samples:
    """Samples without holes as they were before the front end. The ends' seconds are less true."""
    if not front_end.alters:
        return samples
    gain = response(front_end, np.fft.rfftfreq(2 * samples.size, 1 / rate).astype(np.float64))
    power = np.abs(gain) ** 2
    level = samples - np.linspace(samples[0], samples[-1], samples.size)
    spectrum = np.fft.rfft(level, 2 * samples.size) * gain.conj()
    return np.fft.irfft(spectrum / (power + _FAINT**2 * power.max()))[: samples.size]


class Stretch(NamedTuple):
    """Of one lead, as it came."""

    times: Samples
    samples: Samples
    rate: float
    front_end: FrontEnd


class SampledNight(Protocol):
    """A night's samples, stored or in memory."""

    def position(self, seconds: float) -> int:
        """Of the first sample at or after a signal time."""

    def samples(self, start_seconds: float, end_seconds: float) -> Excerpt:
        """With NaN where there are none."""


class StagedLeads:
    """Reads whichever lead was staged in an epoch, with the polarity that the cues gave it."""

    def __init__(self, night: SampledNight, stages: Sequence[StageMessage | Epoch]) -> None:
        self._night, self._stages, self._signs = night, stages, LeadSigns()
        for epoch in sorted(set(self._before_changes())):
            self._compare(epoch)

    def around(self, epoch: int, margin: float = 0.0) -> Stretch:
        """The epoch, and so many seconds to either side."""
        rows, montage, lead = self._read(epoch, margin)
        first = self._night.position(epoch * EPOCH_SECONDS - margin)
        times = (first + np.arange(len(rows))) / montage.rate
        samples = montage.leads[lead].extract(rows)
        return Stretch(times, samples, montage.rate, self._signs.front_end(montage, lead))

    def has_pulse(self, epoch: int) -> bool:
        """A phase there would be partly the heart's, and so no evidence of a hit."""
        return epoch < len(self._stages) and "pulse" in self._stages[epoch].faults

    def front_ends(self) -> dict[str, FrontEnd]:
        """Of each lead that was staged, as of its last epoch."""
        last = {one.lead: at for at, one in enumerate(self._stages) if one.stage} or {None: 0}
        found = (self._read(epoch, 0.0)[1:] for epoch in last.values())
        return {m.leads[at].signal.label: self._signs.front_end(m, at) for m, at in found}

    def _read(self, epoch: int, margin: float) -> tuple[Samples, Montage, int]:
        start = epoch * EPOCH_SECONDS - margin
        rows, montage = self._night.samples(start, start + EPOCH_SECONDS + 2 * margin)
        label = self._stages[min(epoch, len(self._stages) - 1)].lead if self._stages else None
        labels = [lead.signal.label for lead in montage.leads]
        return rows, montage, labels.index(label) if label in labels else 0

    def _compare(self, epoch: int) -> None:
        rows, montage, staged = self._read(epoch, 0.0)
        self._signs.compare(montage, staged, lambda lead: montage.leads[lead].extract(rows))

    def _before_changes(self) -> Iterator[int]:
        asleep: list[int] = []
        for epoch, (one, after) in enumerate(pairwise(self._stages)):
            asleep += [epoch] if one.stage not in (None, WAKE) else []
            if one.lead != after.lead:
                yield from asleep[-_COMPARED:]
