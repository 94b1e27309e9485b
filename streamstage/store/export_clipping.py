"""Keeping what no electrode could have given out of the range that an export's bits must cover."""

import numpy as np
from numpy.typing import NDArray

from streamstage.base.units import MICROVOLTS
from streamstage.signal.quality import LARGEST
from streamstage.store.export_signals import ExportedSignals, Survey, add_spans

WILD = 3000.0
"""Times the usual spread of a second, from the level around it. A movement reaches hundreds."""

_NEAR = 30.0  # spreads beyond the rest of the night, up to which a wild second's samples are kept
_LEVEL_SECONDS = 61
_WIDEST_CONVERTER = 1e6  # µV. A range that is wider says nothing about electrodes.
_HIGHEST_OFFSET = 1e7  # µV


def clip_wild(signals: ExportedSignals, surveys: list[Survey]) -> None:
    """Narrow each survey's range to the samples that are not wild, and list the others in it."""
    bounds = {}
    for column, survey in enumerate(surveys):
        in_microvolts = signals.units[column] == MICROVOLTS
        tame = _tame_seconds(survey, signals.limits[column], in_microvolts)
        if tame.any() and not tame.all():
            seconds, near = survey.seconds, _NEAR * survey.spread
            survey.low, survey.high = seconds.low[tame].min(), seconds.high[tame].max()
            bounds[column] = survey.low - near, survey.high + near
    for position, rows, _ in signals.pieces() if bounds else ():
        for column, (low, high) in bounds.items():
            survey, samples = surveys[column], rows[:, column]
            kept = (samples >= low) & (samples <= high)
            survey.low = float(samples[kept].min(initial=survey.low))
            survey.high = float(samples[kept].max(initial=survey.high))
            add_spans(survey.clipped, position, ~kept & (np.abs(samples) < LARGEST))


def _tame_seconds(
    survey: Survey, limits: tuple[float, float] | None, in_microvolts: bool
) -> NDArray[np.bool_]:
    """An offset may drift or jump by any amount, so a second is held against its neighbours."""
    from scipy.ndimage import median_filter

    seconds, reach = survey.seconds, WILD * survey.spread
    like_eeg = (seconds.spread > 0) & (seconds.spread < reach)
    if in_microvolts and like_eeg.any():
        offsets = np.abs(seconds.mean - np.median(seconds.mean[like_eeg]))
        like_eeg &= offsets < max(reach, _HIGHEST_OFFSET)
    if not like_eeg.any():
        return like_eeg
    levels = median_filter(seconds.mean[like_eeg], _LEVEL_SECONDS, mode="mirror")
    level = np.interp(seconds.position, seconds.position[like_eeg], levels)
    tame = np.maximum(seconds.high - level, level - seconds.low) <= reach
    if limits and in_microvolts and (span := limits[1] - limits[0]) <= _WIDEST_CONVERTER:
        # A device's limits may lie a little short of its rails, where it begins to distort.
        tame |= (seconds.low >= limits[0] - span / 10) & (seconds.high <= limits[1] + span / 10)
    return tame
