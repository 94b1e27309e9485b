"""Samples that are certainly no measurement: spikes, and packets that were filled with a constant.

Both are a value that the signal jumps to and back from, far faster than it moves around there.
"""

import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel
from streamstage.signal.quality import LARGEST

LONGEST_FILL = 1.0
"""Seconds. A longer constant stretch is a stuck or railed input."""

_SPIKE, _FILL, _CLUSTERED = 7.0, 4.0, 20.0  # jumps, as multiples of the larger steps nearby
_PACKET = 6  # equal samples from which chance is ruled out
_CLUSTER = 3
_NEARBY = 16
_SAMPLED = 128


@lean_kernel
def blank_glitches(raw: Samples, longest: int) -> tuple[int, int]:
    """Turn them into NaN. Returns the number of samples in spikes, and in filled packets."""
    usual = _usual_step(raw)
    spiked = filled = first = 0
    while first < raw.size:
        end = first + 1
        while end < raw.size and raw[end] == raw[first]:
            end += 1
        blanked = (
            end - first if end - first <= longest and _is_glitch(raw, first, end, usual) else 0
        )
        filled += blanked * (blanked > 1)
        if end == first + 1:
            blanked = blanked or _cluster(raw, first, usual)
            spiked += blanked
        for i in range(first, first + blanked):
            raw[i] = np.nan
        first = _next_jump(raw, first + blanked if blanked else end, usual)
    return spiked, filled


@subkernel
def _next_jump(raw: Samples, first: int, usual: float) -> int:
    """The first sample from `first` on at which a glitch may begin."""
    earlier, later = raw[first - 1 :], raw[first:]
    for i in range(later.size):
        step = later[i] - earlier[i]
        if not abs(step) <= _FILL * usual:
            # A steep wave goes on the same way, and most large steps are that.
            onward = i + 1 < later.size and step * (later[i + 1] - later[i]) > 0
            if not (onward and abs(step) <= 2 * _SPIKE * usual):
                return first + i
    return raw.size


@subkernel
def _is_glitch(raw: Samples, first: int, end: int, usual: float) -> bool:
    """Of equal samples. Beside a hole or the epoch's edge, one jump has to do for both."""
    up = raw[first] - raw[first - 1] if first else np.nan
    down = raw[first] - raw[end] if end < raw.size else np.nan
    seen_both = abs(up) < LARGEST and abs(down) < LARGEST
    if not seen_both:
        up = down = up if abs(up) < LARGEST else down
    if end - first >= _PACKET:
        jump = max(abs(up), abs(down)) / _FILL
    else:
        jump = min(abs(up), abs(down)) * (up * down > 0) - abs(up - down)
        jump /= _SPIKE if seen_both else 2 * _SPIKE
    if not (usual < jump < LARGEST and _stands_out(raw, first, end, jump)):
        return False
    return end - first >= _PACKET or not _leaves_a_rail(raw, raw[first], up)


@subkernel
def _cluster(raw: Samples, first: int, usual: float) -> int:
    """The length of a few spikes in a row, which must be far larger than a heartbeat. Else 0."""
    if not first:
        return 0
    for end in range(first + 2, min(first + _CLUSTER + 1, raw.size)):
        jump = min(abs(raw[first] - raw[first - 1]), abs(raw[end - 1] - raw[end]))
        jump = (jump - 2 * abs(raw[end] - raw[first - 1])) / _CLUSTERED
        if usual < jump < LARGEST and _stands_out(raw, first, end, jump):
            return end - first
    return 0


@subkernel
def _leaves_a_rail(raw: Samples, value: float, jump: float) -> bool:
    """Whether it may be true signal that comes off the amplifier's limit for a moment."""
    low, high = np.inf, -np.inf
    for sample in raw:
        if abs(sample) < LARGEST:
            low, high = min(low, sample), max(high, sample)
    flank = value - jump
    room = flank - low if jump > 0 else high - flank
    return abs(jump) < 0.35 * (high - low) and room < 0.12 * (high - low)


@subkernel
def _usual_step(raw: Samples) -> float:
    """About the median step between unequal neighbours, from the geometric mean of some."""
    logs, product, count = 0.0, 1.0, 0
    for i in range(1, raw.size, max(1, raw.size // _SAMPLED) | 1):
        step = abs(raw[i] - raw[i - 1])
        if 0 < step < LARGEST:
            product, count = product * step, count + 1
            if not 1 / LARGEST < product < LARGEST:
                logs, product = logs + math.log(product), 1.0
    return 1.25 * math.exp((logs + math.log(product)) / count) if count else np.inf


@subkernel
def _stands_out(raw: Samples, first: int, end: int, size: float) -> bool:
    """Whether few steps on either side are as large: no more than two other glitches make."""
    for start in (first - 1 - _NEARBY, end):
        larger = 0
        for at in range(max(start, 0), min(start + _NEARBY, raw.size - 1)):
            larger += abs(raw[at + 1] - raw[at]) >= size
        if larger > 4:
            return False
    return True
