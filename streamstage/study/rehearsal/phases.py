"""The phases that a rehearsal's cues hit, with hindsight."""

import bisect

import numpy as np

from streamstage.base.montage import Montage
from streamstage.pipeline.events import Placed
from streamstage.report.responses import PHASE_BAND, _band_pass, _covers
from streamstage.signal.quality import LARGEST

_MARGIN = 20
"""Seconds on each side of a cue, in which the filters settle."""


class Phases:
    """Keeps a night's samples, and measures on them as the report does."""

    montage: Montage

    def __init__(self) -> None:
        self._rows: list[Placed] = []

    def add(self, placed: Placed) -> None:
        """In order."""
        self._rows.append(placed)

    def at(self, onset: float, label: str) -> float | None:
        """In degrees, by the lead of this label. None beside a gap."""
        from scipy.signal import hilbert, sosfiltfilt

        rate = self.montage.rate
        first, end = round((onset - _MARGIN) * rate), round((onset + _MARGIN) * rate)
        at = next((n for n, x in enumerate(self.montage.leads) if x.signal.label == label), 0)
        lead = np.full(end - first, np.nan)
        for row in self._rows[bisect.bisect(self._rows, first, key=lambda row: row.end) :]:
            if row.position >= end:
                break
            low, high = max(first, row.position), min(end, row.end)
            part = row.samples[low - row.position : high - row.position]
            lead[low - first : high - first] = self.montage.leads[at].extract(part)
        times, present = np.arange(first, end) / rate, np.abs(lead) < LARGEST
        if not _covers(times[present], onset):
            return None
        lead = np.interp(times, times[present], lead[present])
        analytic = hilbert(sosfiltfilt(_band_pass(PHASE_BAND, rate), lead))
        return round(float(np.angle(np.interp(onset, times, analytic), deg=True)), 1)
