"""Which way a lead's blinks go. On the forehead a blink is positive."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamstage.base.blocks import Samples
from streamstage.signal.quality import LARGEST, bridge

_STEP = 0.02  # seconds in one value; the counts below are of values
_BASELINE, _BEFORE, _APART = 75, 18, 30
_WIDTHS = (3, 14)
"""At half height. A pop is narrower or far wider, and a K-complex is wider."""
_FAINT, _STANDS_OUT = 3.5, 6.0  # robust standard deviations
_QUIET = 0.35  # of the height, which nothing just before a blink reaches
_STEEPEST = 0.7  # of the height, in one step
_FEWEST, _AGREEING = 3, 0.8


class Blinks(NamedTuple):
    """How many went each way."""

    up: int
    down: int
    faint: int = 0
    """Swings like them that hardly stand out. Where these abound, the eyelids only flutter."""

    @property
    def inverted(self) -> bool | None:
        """None unless there are enough, and they agree."""
        needed = max(_FEWEST, _AGREEING * (self.up + self.down), self.faint)
        return self.down > self.up if max(self.up, self.down) >= needed else None


def find_blinks(lead: Samples, rate: float) -> Blinks:
    """Each counts by its first swing, since a high-pass adds a second one the other way."""
    width = max(1, round(_STEP * rate))
    if lead.size < 2 * _BASELINE * width or not (np.abs(lead) < LARGEST).any():
        return Blinks(0, 0)
    lead = lead.copy()
    bridge(lead, math.nan)
    values = lead[: lead.size // width * width].reshape(-1, width).mean(axis=1)
    values = np.convolve(values, [0.25, 0.5, 0.25], "valid")
    values -= np.median(_around(values, _BASELINE // 2), axis=1)
    sizes = np.abs(values)
    usual = 1.48 * np.median(sizes)
    peaks = np.flatnonzero((sizes > _FAINT * usual) & (sizes == _around(sizes, _APART).max(axis=1)))
    # A swing that reaches a rail is an electrode's.
    railed = [np.flatnonzero(lead == rail) for rail in (lead.min(), lead.max())]
    cut = np.concatenate([[-_BASELINE], *(at // width for at in railed if at.size > 3 * width)])
    whole = peaks[(peaks >= _APART) & (peaks < values.size - _APART)]
    whole = whole[~np.isin(whole, np.unique(cut)[:, None] + np.arange(-_APART, _APART))]
    signs = np.array([_sign(values[peak - _APART : peak + _APART]) for peak in whole])
    clear = signs[sizes[whole] > _STANDS_OUT * usual].tolist()
    return Blinks(
        clear.count(1), clear.count(-1), int(np.count_nonzero(signs) - np.count_nonzero(clear))
    )


def _around(values: Samples, reach: int) -> Samples:
    return sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


def _sign(swing: Samples) -> int:
    """Of the values around a peak; 0 if that is no blink."""
    height, start = abs(swing[_APART]), _APART - _BEFORE
    first = start + int(np.argmax(np.abs(swing[start:]) > height / 2))
    sign = int(np.sign(swing[first]))
    width = int(np.argmax(sign * swing[first:] < height / 2))
    smooth = np.abs(np.diff(swing)).max() < _STEEPEST * height
    alone = np.abs(swing[:start]).max() < _QUIET * height
    return sign if smooth and alone and first > start and _WIDTHS[0] <= width <= _WIDTHS[1] else 0
