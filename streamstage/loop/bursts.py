"""Movement and arousal bursts, found within half a second. Free of gain, offset and polarity.

A burst is half a second in which one of `BANDS` has `LIMITS` times its power of the past minute.
A quiet arousal passes, until a preview shows it. ucddb018 is one of the recordings on which the
limits were set; docs/gates.md gives their false closings there.
"""

import functools
import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.jit import lean_kernel, subkernel
from streamstage.signal.quality import LARGEST, MAINS, bridge
from streamstage.signal.repair.wild import WILD, farthest

STEP = 0.25
"""Seconds of signal between two looks."""

BANDS = ((0.5, 40.0), (7.5, 11.0), (18.0, 40.0))
"""Movement, the alpha of an arousal, and muscle. Spindles fall between the last two."""
LIMITS = (36.0, 20.0, 9.0)
"""Power over the last two steps, as a multiple of the band's usual power, that is a burst."""

_USUAL_STEPS = 60 / STEP
_WARM_STEPS = 10 / STEP
_RECENT_STEPS, _LONGEST_SNORE = round(30 / STEP), 3.5 / STEP
_OVER_SNORES = 6.0


class BurstDetector:
    """Compares three bands with their own past minute."""

    def __init__(self, rate: float) -> None:
        self.snoring = False
        """While this is set, a burst must outdo the last snores, or outlast a breath."""
        self._sections = _filters(rate)
        self._delays = np.zeros((*self._sections.shape[:2], 2))
        self._level = self._last = math.nan
        self._powers = np.zeros((2, len(BANDS)))
        self._recent = np.zeros((_RECENT_STEPS, len(BANDS)))
        self._steps = self._wild_steps = self._loud_steps = 0
        self._reach = 0.0

    def step(self, raw: Samples) -> bool:
        """Take the next `STEP` seconds, and say whether they belong to a burst. Bridges holes."""
        present = _present(raw, LARGEST)
        if present <= raw.size / 2:
            self._level = math.nan  # across a hole the offset may have moved
            return False
        if present < raw.size:
            bridge(raw, math.nan)
        if self._is_wild(raw):
            self._level = math.nan
            return True
        if math.isnan(self._level):
            self._level = float(raw.mean())
            self._delays[:] = 0
        self._steps += 1
        burst = _step(raw, self._level, self._sections, self._delays, self._powers, self._steps)
        self._recent[self._steps % _RECENT_STEPS] = self._powers[0]
        self._loud_steps = self._loud_steps + 1 if burst else 0
        if burst and self.snoring and self._loud_steps <= _LONGEST_SNORE:
            snores = np.sort(self._recent, axis=0)[-_RECENT_STEPS // 12]
            return bool((self._powers[0] > _OVER_SNORES * snores).any())
        return burst

    def _is_wild(self, raw: Samples) -> bool:
        """Such samples would ring in the filters, and stay in the usual powers for an hour."""
        reach = farthest(raw, self._last if self._steps else raw.item(0))
        self._last = raw.item(-1)
        self._wild_steps = self._wild_steps + 1 if reach > WILD * self._reach > 0 else 0
        if 0 < self._wild_steps <= _WARM_STEPS:
            return True
        if self._wild_steps or 0 < WILD * reach < self._reach:  # it was the past that was wild
            self._level, self._reach, self._steps = math.nan, 0.0, 0
        if reach:
            self._reach += (reach - self._reach) / (8 if self._reach else 1)
        return False


@lean_kernel
def _present(raw: Samples, largest: float) -> int:
    count = 0
    for value in raw:
        count += abs(value) < largest
    return count


@lean_kernel
def _step(
    raw: Samples, level: float, sections: Samples, delays: Samples, powers: Samples, steps: int
) -> bool:
    """Advance the filters, and each band's last and usual power, which are the rows of `powers`."""
    warm = steps > _WARM_STEPS
    capped = warm and min(powers[1, 0], powers[1, 1], powers[1, 2]) > 0
    burst = False
    for band in range(len(sections)):
        power, usual = _power(raw, level, sections[band], delays[band]), powers[1, band]
        burst |= warm and (power + powers[0, band]) / 2 > LIMITS[band] * usual
        powers[0, band] = power
        if capped:  # so that one burst does not hide the next
            power = min(power, 4 * usual)
        powers[1, band] += (power - usual) / min(steps, _USUAL_STEPS)
    return burst


@subkernel
def _power(raw: Samples, level: float, sections: Samples, delays: Samples) -> float:
    """The mean square after second-order sections in transposed direct form II."""
    total = 0.0
    for value in raw:
        x = value - level
        for s in range(len(sections)):
            y = sections[s, 0] * x + delays[s, 0]
            delays[s, 0] = sections[s, 1] * x - sections[s, 4] * y + delays[s, 1]
            delays[s, 1] = sections[s, 2] * x - sections[s, 5] * y
            x = y
        total += x * x
    return total / raw.size


@functools.lru_cache(maxsize=8)
def _filters(rate: float) -> Samples:
    """For each band, fourth-order Butterworth edges and a notch for each mains frequency."""
    notches = [_biquad("notch", hz, 5, rate) for hz in MAINS]
    return np.array(
        [
            [
                *(_biquad("high", low, q, rate) for q in (0.5412, 1.3066)),
                *(_biquad("low", high, q, rate) for q in (0.5412, 1.3066)),
                *notches,
            ]
            for low, high in BANDS
        ]
    )


def _biquad(kind: str, hz: float, q: float, rate: float) -> list[float]:
    """One section by the bilinear transform; a pass-through if `hz` is out of the rate's reach."""
    if hz >= 0.48 * rate:
        return [1, 0, 0, 1, 0, 0]
    k = math.tan(math.pi * hz / rate)
    numerator = {
        "high": (1, -2, 1),
        "low": (k * k, 2 * k * k, k * k),
        "notch": (1 + k * k, 2 * (k * k - 1), 1 + k * k),
    }[kind]
    denominator = (1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k)
    return [coefficient / denominator[0] for coefficient in (*numerator, *denominator)]
