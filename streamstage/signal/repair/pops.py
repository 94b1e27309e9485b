"""Electrode pops: a sudden jump, which then dies away.

The decay is fitted to the signal's steps, in which slow waves weigh little, so that they stay.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.signal.repair.blocks import block_means, usual_size
from streamstage.signal.repair.jumps import Jump

_BLOCK = 0.02  # seconds, which is a period of the mains
_BEFORE, _FITTED = 3.0, 6.0  # seconds
_DECAYS = np.geomspace(0.03, 20, 24)  # seconds
_LEAK = 0.92  # the steps are taken from this much of the block before
_SECOND_DECAY = 16.0  # variances of a step that a second decay must explain
_TRUST_IN_CARRIED = 100.0


class Pops(NamedTuple):
    """What was taken out of one window."""

    power: float
    last: float
    """From its last sample, which the next window begins with."""


def remove_pops(signal: Samples, rate: float, jumps: list[Jump], carried: float = 0.0) -> Pops:
    """Subtract them in place, and the rest of one that stood at `carried` just before."""
    width = max(2, round(_BLOCK * rate))
    usual = usual_size(np.diff(block_means(signal, width)))
    jumps = [Jump(0, 0, 0.0)] * (abs(carried) > usual / 2) + jumps
    ends = [jump.first for jump in jumps[1:]] + [signal.size]
    taken, times = signal.copy(), _times(signal.size, rate)
    for (first, start, rise), end in zip(jumps, ends, strict=False):
        first, start = max(first, 1), min(start, signal.size - width)
        end = max(min(end, start + round(_FITTED * rate)), start + width)
        after = block_means(signal[start:end], width)
        if start:
            level = signal[max(first - round(_BEFORE * rate), 0) : first].mean()
            jump = after[0] - signal[max(first - width, 0) : first].mean()
            trust = 1 / (1 + abs(start - first) / width)
        else:
            level, jump, trust = after[after.size // 2 :].mean(), carried, _TRUST_IN_CARRIED
        steps = np.append(math.sqrt(trust) * jump, _steps(after - level))
        shapes = _decays(width / rate, rise)[:, : steps.size].copy()
        shapes[:, 0] *= math.sqrt(trust)
        for size, decay in _fit(shapes, steps, usual):
            tail = signal[start : start + round(12 * decay * rate)]
            tail -= size * _shape(times[: tail.size] - times[width - 1] / 2, rise, decay)
        if start > first:  # its steepest part has any shape, so it is bridged
            part = signal[first - 1 : start + 1]
            part[:] = np.linspace(part[0], part[-1], part.size)
    taken -= signal
    return Pops(float(taken @ taken) / taken.size, float(taken[-1]))


def _fit(shapes: Samples, steps: Samples, usual: float) -> list[tuple[float, float]]:
    """The size and time constant of one decay, or of two where one will not do."""
    gram, right = shapes @ shapes.T, shapes @ steps
    own = gram.diagonal()
    gains = right * right / own
    one = int(gains.argmax())
    apart = 1.005 * own - gram * gram / own[:, None]  # of each second decay from each first
    beyond = right - gram * (right / own)[:, None]
    both = gains[:, None] + beyond * beyond / apart
    a, b = divmod(int(both.argmax()), len(own))
    if both[a, b] - gains[one] < _SECOND_DECAY * usual * usual:
        return [(right[one] / own[one], _DECAYS[one])]
    second = beyond[a, b] / apart[a, b]
    return [((right[a] - gram[a, b] * second) / own[a], _DECAYS[a]), (second, _DECAYS[b])]


def _shape(time: Samples, rise: float, decay: float | Samples) -> Samples:
    """From the middle of the first block after a jump's end."""
    shape = np.exp(-time / decay)
    return shape * (1 - np.exp(-1.5 - (time + _BLOCK) / rise)) if rise else shape


def _steps(blocks: Samples) -> Samples:
    return blocks[..., 1:] - _LEAK * blocks[..., :-1]


@functools.lru_cache(maxsize=32)
def _decays(block: float, rise: float) -> Samples:
    """For each, its first block and then its steps."""
    shapes = _shape(_times(math.ceil(_FITTED / block) + 2, 1 / block), rise, _DECAYS[:, None])
    return np.column_stack([shapes[:, 0], _steps(shapes)])


@functools.lru_cache(maxsize=8)
def _times(size: int, rate: float) -> Samples:
    return np.arange(size) / rate
