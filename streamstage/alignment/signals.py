"""The leads of a recording or a stored night, in the one form in which they are compared."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import butter, freqs, sosfilt

from streamstage.base.blocks import Samples
from streamstage.base.declaration import NOTHING, Declaration
from streamstage.base.errors import InputError
from streamstage.base.front_end import FrontEnd
from streamstage.base.montage import Montage, choose_montage
from streamstage.base.naming import renamed
from streamstage.files.opening import OpenMontage, open_montage
from streamstage.signal.timing.timeline import Run, Timeline
from streamstage.store.folder import SUFFIX
from streamstage.store.reader import StoredNight

RATE = 64
LOWEST, HIGHEST = 0.5, 16.0
"""Hz. Every EEG amplifier passes most of this, and above it two leads share little."""
MOST_LEADS = 3
LONGEST_HOURS = 100

_FRAME = 4 * RATE
_FRAMES_AT_ONCE = 4096
_LARGEST_STEP = 1e15

Wave = NDArray[np.float32]
Placed = tuple[int, Samples]
"""The position of a first sample, and the samples by channels."""


@dataclass(frozen=True)
class Signals:
    """A recording's best leads at `RATE`, each whitened, and 0 where it is missing or flat."""

    name: str
    leads: dict[str, Wave]
    start: datetime | None = None
    """Local time of the first sample, as the file states it."""

    @property
    def seconds(self) -> float:
        """The length, gaps included."""
        return len(next(iter(self.leads.values()))) / RATE


def read_signals(
    path: Path,
    *,
    channel: str | None = None,
    rate: float | None = None,
    front_end: Declaration = NOTHING,
) -> Signals:
    """Read a recording or a stored night. Its seconds are those in which it is staged."""
    if path.suffix == SUFFIX and path.is_file():
        with StoredNight(path) as night:
            montage = last = night.montages[-1]
            if channel:
                montage = choose_montage(last.channels, channel, origin=path.name)
            picks = list(montage.picks if channel else range(len(last.channels)))
            rows = (
                (row.position, last.adopt(row.samples, 0, row.montage)[0][:, picks])
                for row in night.sample_rows()
            )
            leads = prepared(path.name, front_end.applied(montage), night.info.rate, rows)
            return Signals(path.name, leads, night.info.local_start)
    opened = open_montage(path, channel=channel, rate=rate, front_end=front_end)
    leads = prepared(path.name, opened.montage, opened.rate, _placed(opened))
    return Signals(path.name, leads, opened.recording.start)


def read_reference(path: Path, channel: str | None) -> Signals:
    """As `read_signals`, with messages that name the reference's own flag."""
    with renamed(channel="reference_channel"):
        return read_signals(path, channel=channel)


def prepared(name: str, montage: Montage, rate: float, pieces: Iterable[Placed]) -> dict[str, Wave]:
    """The first leads by their labels, from samples at any rate."""
    resamplers = {lead: _Resampler(rate) for lead in montage.leads[:MOST_LEADS]}
    for position, samples in pieces:
        if position + len(samples) > LONGEST_HOURS * 3600 * rate:
            raise InputError(
                f"{name} is longer than {LONGEST_HOURS} hours, which is the limit for aligning. "
                "Give a file that holds only the night."
            )
        for lead, resampler in resamplers.items():
            resampler.add(position, lead.extract(samples))
    return {
        lead.signal.label: _whitened(one.result(), montage.front_end(lead.indices))
        for lead, one in resamplers.items()
    }


def _placed(opened: OpenMontage) -> Iterator[Placed]:
    timeline = Timeline(opened.montage.rate, live=False, overruled=opened.montage.overruled)

    def runs() -> Iterator[Run]:
        for block in opened.blocks():
            yield from timeline.place(block)
        yield from timeline.flush()

    position = 0
    for run in runs():
        yield position + run.missing, run.samples
        position += run.missing + len(run.samples)


class _Resampler:
    """Gives a lead's slope at `RATE`. A slope has no offset, so a gap can be filled with zeros.

    The filter delays both recordings alike.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._filter = butter(6, 20, fs=rate, output="sos")
        self._state = np.zeros((len(self._filter), 2))
        self._parts: list[Wave] = [np.zeros(0, np.float32)]
        self._position = self._given = 0
        self._sample, self._slope = np.nan, 0.0

    def add(self, position: int, samples: Samples) -> None:
        if not len(samples):
            return
        if position != self._position:
            self._sample = np.nan
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(samples, prepend=self._sample)
        steps[~(np.abs(steps) < _LARGEST_STEP)] = 0
        slopes, self._state = sosfilt(self._filter, steps, zi=self._state)
        self._position = position + len(samples)
        # A step lies half way between its two samples.
        times = (np.arange(position - 1, self._position) - 0.5) * (RATE / self._rate)
        grid = np.arange(self._given, int(times[-1]) + 1)
        part = np.interp(grid, times, np.append(self._slope, slopes), left=0)
        self._parts.append(part.astype(np.float32))
        self._given += len(grid)
        self._sample, self._slope = samples[-1], slopes[-1]

    def result(self) -> Wave:
        return np.concatenate(self._parts)


def _phases(front_end: FrontEnd, hertz: Samples) -> Samples:
    """By how much the filters that are known turn each frequency."""
    known, phases = front_end.only("declared", "stated", "known"), np.zeros(len(hertz))
    for kind, corner, order in (
        ("high", known.high_pass, known.high_pass_order),
        ("low", known.low_pass, known.low_pass_order),
    ):
        if corner:
            phases += np.angle(freqs(*butter(order, corner, kind, analog=True), hertz)[1])
    return phases


def _whitened(wave: Wave, front_end: FrontEnd) -> Wave:
    """Keep only the phase of each frequency in each frame, less that of the front end.

    Gain and filters then count for nothing, and an artefact for no more than any other moment.
    """
    hop = _FRAME // 2
    window = np.sin(np.pi * (np.arange(_FRAME) + 0.5) / _FRAME).astype(np.float32)
    hertz = fft.rfftfreq(_FRAME, 1 / RATE)
    # Leads that lie apart share more of their slow waves than of their fast ones.
    weights = ((hertz >= LOWEST) & (hertz < HIGHEST)) * np.maximum(hertz, 2) ** -0.25
    weights = (weights * np.exp(-1j * _phases(front_end, hertz))).astype(np.complex64)
    padded = np.pad(wave, (hop, _FRAME + -len(wave) % hop))
    frames = sliding_window_view(padded, _FRAME)[::hop]
    halves = np.zeros((len(frames) + 1, hop), np.float32)
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        spectra = fft.rfft(frames[first : first + _FRAMES_AT_ONCE] * window**2)
        spectra *= weights / np.maximum(np.abs(spectra), 1e-20)
        parts = fft.irfft(spectra) * window
        halves[first : first + len(parts)] += parts[:, :hop]
        halves[first + 1 : first + 1 + len(parts)] += parts[:, hop:]
    return np.where(wave != 0, halves.ravel()[hop : hop + len(wave)], 0)
