"""Finding where windows of the device's signal lie in the reference.

A few windows are looked for in the whole reference. From each that is found, its neighbours are
followed outwards. All comparisons use the envelope of the cross-correlation, to which neither
polarity nor a filter's phase matters.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from streamstage.alignment.signals import HIGHEST, RATE, Wave
from streamstage.base.blocks import Samples

REACH = 10
"""Seconds to either side of where a window is expected, within which it is looked for."""
CLEAR = 1.4
"""How many times higher than any other in reach a peak must be. Chance gives 1 window in 200."""
SAME_LAG = 0.15
"""Seconds by which the lags of neighbouring windows may differ, apart from drift."""
DRIFT_TOLERATED = 1500e-6
"""How far the true ratio of the clocks may lie from the one that is tried."""

_PEAK_SECONDS = 0.4
_NEIGHBOURS, _CONFIRMING = 4, 2
_LOST_AFTER = 40
_ALWAYS_PROBED = 4
_PEAKS_TRIED = 2
_AS_GOOD = 0.95
_NIGHT = 8 * 3600 * RATE


class Match(NamedTuple):
    """The middle of a window, in the device's seconds, is `lag` seconds later in the reference."""

    time: float
    lag: float
    clearness: float


Track = dict[int, Match]
"""By the number of the window."""


class Ambiguous(Exception):
    """The same windows lie at two places in the reference, which are `args[0]` seconds apart."""


class Matcher:
    """Compares two leads in windows of `seconds`, if the reference counts `ratio` times as fast."""

    def __init__(self, device: Wave, reference: Wave, seconds: int, ratio: float) -> None:
        self._device, self._reference = device, reference
        self.seconds, self._ratio, self._size = seconds, ratio, seconds * RATE
        windows = device[: len(device) // self._size * self._size].reshape(-1, self._size)
        self._usable = np.count_nonzero(windows, axis=1) > self._size / 2

    def matches(self, probes: int) -> list[Match]:
        """In order of time. It gives up after `probes` windows in vain, or more in a short file."""
        tracks: list[Track] = []
        left = probes * max(1.0, _NIGHT / max(len(self._reference), 1))
        for tried, window in enumerate(_spread(np.flatnonzero(self._usable))):
            if tried >= _ALWAYS_PROBED and any(window in track for track in tracks):
                continue
            known = len(tracks)
            for lag in self._probe(window):
                if not any(self._explains(track, window, lag) for track in tracks):
                    tracks += self._followed(window, lag)
            if (left := left - (len(tracks) == known)) <= 0:
                break
        return _merged(tracks)

    def comparable(self, times: Samples, lags: Samples) -> int:
        """The number of windows with a signal in both leads, given the lags at some times."""
        middles = self._middle(np.flatnonzero(self._usable))
        places = middles + np.interp(middles, times, lags - (self._ratio - 1) * times)
        places += (self._ratio - 1) * middles
        parts = (self._around(place, self._size)[0] for place in places)
        return sum(int(np.count_nonzero(part) > self._size / 2) for part in parts)

    def refined(self, times: Samples, lags: Samples) -> tuple[Samples, float]:
        """The lags measured again, and the mean frequency in Hz of what the leads share.

        Each window is held against the mean cross-spectrum of all. That holds the phase between
        the leads, which is far sharper than an envelope, and does not move as the stages shift
        the power between frequencies.
        """
        bins = int(HIGHEST * self.seconds)
        hertz = np.arange(bins) / self.seconds
        turns = 2j * np.pi * hertz
        spectra = np.empty((len(times), bins), complex)
        for row, time, lag in zip(spectra, times, lags, strict=True):
            part, first = self._around(time + lag, self._size)
            row[:] = fft.rfft(part)[:bins] * fft.rfft(self._window(time))[:bins].conj()
            row *= np.exp(turns * (time + lag - self.seconds / 2 - first))
        shifts = np.arange(-SAME_LAG, SAME_LAG, 0.0005)
        steering = np.exp(np.outer(turns, shifts))
        found = np.zeros(len(times))
        for _ in range(2):
            mean = (spectra * np.exp(np.outer(found, turns))).mean(axis=0)
            shared = np.convolve(mean, np.hanning(self.seconds), "same")
            found = shifts[((spectra * shared.conj()) @ steering).real.argmax(axis=1)]
        delay = shifts[np.abs((mean * np.abs(shared)) @ steering).argmax()]
        return lags + found + delay, float(np.average(hertz, weights=np.abs(shared) ** 2))

    def _middle(self, window: int | NDArray[np.intp]) -> Samples:
        return np.multiply(np.add(window, 0.5), self.seconds)

    def _window(self, time: float) -> Wave:
        """The device's signal around a time, at the reference's pace."""
        places = time * RATE + (np.arange(self._size) - self._size / 2) / self._ratio
        first = max(0, int(places[0]))
        part = self._device[first : int(places[-1]) + 2]
        return np.interp(places - first, np.arange(len(part)), part).astype(np.float32)

    def _around(self, time: float, size: int) -> tuple[Wave, float]:
        """`size` samples of the reference around a time, and the time of the first."""
        first = round(time * RATE - size / 2)
        part, inside = (
            np.zeros(size, np.float32),
            self._reference[max(0, first) : max(0, first + size)],
        )
        part[max(0, -first) :][: len(inside)] = inside
        return part, first / RATE

    @cached_property
    def _blocks(self) -> NDArray[np.complex64]:
        """The spectra of overlapping blocks of the reference, up to `HIGHEST`."""
        length = 8 * self._size
        padded = np.pad(self._reference, (self._size, length))
        blocks = sliding_window_view(padded, length)[:: length - self._size]
        return fft.rfft(blocks)[:, : int(HIGHEST * 8 * self.seconds)].copy()

    def _probe(self, window: int) -> Iterator[float]:
        """The lags at which a window fits the whole reference best."""
        time, bins = float(self._middle(window)), self._blocks.shape[1]
        spectrum = fft.rfft(self._window(time), 8 * self._size)[:bins].conj()
        points = bins * 3 // 2
        step = 8 * self.seconds / points
        heights = np.abs(fft.ifft(self._blocks * spectrum, points)[:, : points * 7 // 8]).ravel()
        for _ in range(_PEAKS_TRIED):
            peak = int(heights.argmax())
            yield peak * step - self.seconds / 2 - time
            heights[max(0, peak - int(REACH / step)) : peak + int(REACH / step)] = 0

    def _near(self, window: int, known: Match) -> Match | None:
        """The window's clear peak within reach of where another match puts it."""
        time = float(self._middle(window))
        part, first = self._around(time + self._carried(known, time), self._size + 2 * REACH * RATE)
        if np.count_nonzero(part) < len(part) / 2:
            return None
        product = fft.rfft(part) * fft.rfft(self._window(time), len(part)).conj()
        heights = np.abs(fft.ifft(product, len(part))[: 2 * REACH * RATE + 1])
        peak, width = int(heights.argmax()), int(_PEAK_SECONDS * RATE)
        height = float(heights[peak])
        heights[max(0, peak - width) : peak + width + 1] = 0
        if not height > CLEAR * heights.max() > 0:
            return None
        lag = first + peak / RATE + self.seconds / 2 - time
        return Match(time, lag, height / float(heights.max()))

    def _carried(self, known: Match, time: float) -> float:
        return known.lag + (self._ratio - 1) * (time - known.time)

    def _agree(self, known: Match, other: Match) -> bool:
        allowed = SAME_LAG + DRIFT_TOLERATED * abs(other.time - known.time)
        return abs(other.lag - self._carried(known, other.time)) < allowed

    def _explains(self, track: Track, window: int, lag: float) -> bool:
        nearest = min(track, key=lambda other: abs(other - window))
        probed = Match(float(self._middle(window)), lag, 0)
        return abs(nearest - window) < _LOST_AFTER and self._agree(track[nearest], probed)

    def _outwards(self, window: int, step: int) -> Iterator[int]:
        end = len(self._usable) if step > 0 else -1
        return (other for other in range(window + step, end, step) if self._usable[other])

    def _followed(self, window: int, lag: float) -> list[Track]:
        """The track that begins here, if the neighbours, which had no say in `lag`, confirm it."""
        seed = self._near(window, Match(float(self._middle(window)), lag, 0))
        if not seed:
            return []
        neighbours = (
            self._near(other, seed)
            for step in (-1, 1)
            for other, _ in zip(self._outwards(window, step), range(_NEIGHBOURS), strict=False)
        )
        if sum(self._agree(seed, one) for one in neighbours if one) < _CONFIRMING:
            return []
        track = {window: seed}
        for step in -1, 1:
            known, doubted, misses = seed, None, count()
            for other in self._outwards(window, step):
                match = self._near(other, known)
                # A lag that has jumped is believed once a second window has it too.
                if match and doubted and self._agree(doubted[1], match):
                    track[doubted[0]] = known = doubted[1]
                if match and self._agree(known, match):
                    track[other], known, doubted, misses = match, match, None, count()
                elif next(misses) >= _LOST_AFTER:
                    break
                elif match:
                    doubted = other, match
        return [track]


def _spread(windows: NDArray[np.intp]) -> list[int]:
    """In an order in which the first few already lie all over the night."""
    golden = (np.sqrt(5) - 1) / 2
    places = (0.5 + golden * np.arange(3 * len(windows))) % 1 * len(windows)
    return list(dict.fromkeys(windows[places.astype(int)].tolist()))


def _merged(tracks: list[Track]) -> list[Match]:
    """The strongest track, and those others that lie mostly where no stronger one does."""

    def strength(track: Track) -> float:
        return sum(match.clearness for match in track.values())

    merged: Track = {}
    for track in sorted(tracks, key=strength, reverse=True):
        rivals = {w: m for w, m in track.items() if w in merged and abs(m.lag - merged[w].lag) > 1}
        if rivals and strength(rivals) > _AS_GOOD * strength(merged):
            window = min(rivals)
            raise Ambiguous(abs(rivals[window].lag - merged[window].lag))
        if len(rivals) < len(track) / 2:
            merged = track | merged
    return sorted(merged.values())
