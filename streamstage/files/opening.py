"""Opening a recording to be staged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from streamstage.base.blocks import Block
from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.montage import LEADS_ONLY, Montage
from streamstage.base.rates import exact_rate
from streamstage.base.stages import EPOCH_SECONDS
from streamstage.files.clock_times import DAY
from streamstage.files.recordings import Recording, open_recording
from streamstage.files.recordings.base import LONGEST_SECONDS
from streamstage.signal.timing.stamps import in_seconds
from streamstage.signal.timing.timeline import Timeline


@dataclass(frozen=True)
class OpenMontage:
    """A recording's channels, known to have a usable rate and at least one epoch."""

    recording: Recording
    montage: Montage
    rate: float
    """At which it is staged: the declared one, unless its stamps show another."""

    def blocks(self) -> Iterator[Block]:
        """From the start. A few lines with times can ask for years of gaps, which is refused."""
        seconds, last, rate = 0.0, None, self.montage.rate
        for block in self.recording.blocks(self.montage.picks):
            seconds += block.missing / rate
            if block.stamps is not None and len(block.stamps):
                stamps = in_seconds(block.stamps, last, rate)
                steps, last = np.diff(stamps, prepend=last or stamps[0]), float(stamps[-1])
                seconds += steps[(steps > 1) & (steps <= DAY)].sum()
            if seconds > LONGEST_SECONDS:
                raise InputError(
                    f"{self.recording.path.name} has gaps of over {LONGEST_SECONDS // DAY} days in "
                    "all, which is the limit. Check its times, and give one night in each file."
                )
            yield block


def open_montage(
    path: Path | Recording,
    *,
    channel: str | None = None,
    unit: str | None = None,
    rate: float | None = None,
    keep: str | None = None,
    front_end: Declaration = NOTHING,
    shortest: float = EPOCH_SECONDS,
) -> OpenMontage:
    """Open a recording and choose its channels, or refuse it: no EEG, rate too low, too short.

    One that is open already keeps its rate.
    """
    recording = path if isinstance(path, Recording) else open_recording(path, rate=rate)
    name = recording.path.name
    keep = keep or (LEADS_ONLY if channel else None)
    montage = front_end.applied(recording.montage(channel, unit=unit, keep=keep))
    signal, blocks = montage.signal, recording.blocks(montage.picks)
    problems, timeline = [], None
    try:
        exact_rate(signal.rate)
        timeline = Timeline(montage.rate, live=False, overruled=montage.overruled)
        lengths = _lengths(timeline, blocks)
    except InputError as error:
        lengths = (len(one.samples) / signal.rate if signal.rate else math.inf for one in blocks)
        problems.append(f'{name}, channel "{signal.label}": {error}')
    seconds = 0.0
    for length in lengths:
        if (seconds := seconds + length) >= shortest - 1e-9:
            break
    else:
        seconds = math.floor(10 * seconds + 1e-9) / 10
        problems.append(
            f"{name} is too short: it holds {seconds:g} s of signal, and one epoch takes "
            f"{EPOCH_SECONDS} s. Give a longer recording."
        )
    if problems or not timeline:
        raise InputError(" ".join(problems))
    return OpenMontage(recording, montage, timeline.rate)


def _lengths(timeline: Timeline, blocks: Iterator[Block]) -> Iterator[float]:
    """Seconds of the recording's runs, each with the gap before it."""
    for block in chain(blocks, [None]):
        runs = timeline.place(block) if block else timeline.flush()
        yield from ((run.missing + len(run.samples)) / timeline.rate for run in runs)
