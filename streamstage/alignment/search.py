"""Aligning a device with a reference: which leads, windows and drifts are tried, and the result."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import msgspec
import numpy as np

from streamstage.alignment.clocks import FEWEST_WINDOWS, Line, fit_line, jumps_of
from streamstage.alignment.matching import DRIFT_TOLERATED, Ambiguous, Matcher
from streamstage.alignment.signals import RATE, Signals
from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError

LARGEST_DRIFT = 0.03
"""Enough for 250 Hz that is called 256 Hz."""
SOUGHT_SECONDS, SOUGHT_PPM = 0.1, 10

_SHORT, _LONG = 30, 120
"""Windows, in seconds. Long ones find leads that share little, but bear less drift."""
_PROBES, _PROBES_FOR_A_DRIFT = 120, 10
_MOST, _HALF = 0.7, 0.5
_HARMLESS_JUMP = 5
"""Seconds, beside an epoch's 30."""

Pair = tuple[str, str]


class Jump(msgspec.Struct, frozen=True, kw_only=True):
    """Between two of the device's seconds, the offset grows by `seconds`."""

    after: float
    before: float
    seconds: float


class Alignment(msgspec.Struct, frozen=True, kw_only=True):
    """The device's second `t` is the reference's `offset_seconds + t * (1 + drift_ppm / 1e6)`.

    That holds up to the first of the `jumps`, if there is one.
    """

    offset_seconds: float
    drift_ppm: float
    offset_uncertainty_seconds: float
    drift_uncertainty_ppm: float
    confidence: Literal["high", "low"]
    doubts: list[str]
    """Why the confidence is low."""
    matched_minutes: float
    compared_minutes: float
    """In which both leads have a signal."""
    wander_seconds: float
    """How far the matched windows lie from the line, at most."""
    jumps: list[Jump]
    device_lead: str
    reference_lead: str
    header_offset_seconds: float | None
    """The offset that the files' start times give."""
    lags: list[tuple[float, float]]
    """Seconds of the device, each with the reference's second less that."""

    def reference_seconds(self, seconds: Samples) -> Samples:
        """Through every jump and any wander. NaN where it is unknown on which side of a jump."""
        times, lags = np.transpose(self.lags)
        slope = self.drift_ppm / 1e6
        result = seconds * (1 + slope) + np.interp(seconds, times, lags - slope * times)
        for jump in self.jumps:
            if abs(jump.seconds) > _HARMLESS_JUMP:
                result[(jump.after < seconds) & (seconds < jump.before)] = np.nan
        return result

    def device_second(self, second: float) -> float:
        """The inverse of `reference_seconds`."""
        times, lags = np.transpose(self.lags)
        slope = self.drift_ppm / 1e6
        offset = np.interp(second, np.maximum.accumulate(times + lags), lags - slope * times)
        return float(second - offset) / (1 + slope)

    def summary(self) -> dict[str, object]:
        """All but the single lags, as JSON can hold it."""
        return {key: one for key, one in msgspec.to_builtins(self).items() if key != "lags"}


@dataclass(frozen=True)
class _Found:
    pair: Pair
    window: int
    ratio: float
    """With which the windows were compared."""
    line: Line
    compared: int

    @property
    def seconds(self) -> int:
        return self.window * len(self.line.times)

    @property
    def share(self) -> float:
        return len(self.line.times) / max(self.compared, len(self.line.times))


def align(device: Signals, reference: Signals) -> Alignment:
    """Raises `InputError` unless the two hold the same signal, at one place."""
    for one in device, reference:
        if max(map(np.count_nonzero, one.leads.values())) < FEWEST_WINDOWS * _SHORT * RATE * 0.99:
            raise InputError(
                f"{one.name} has less than {FEWEST_WINDOWS * _SHORT // 60} minutes of signal that "
                f"is neither missing nor flat in {', '.join(one.leads)}, which is too little to "
                "align. Give a longer recording, or another channel."
            )
    try:
        found = _best(device, reference)
    except Ambiguous as error:
        raise InputError(
            f"{device.name} fits {reference.name} equally well at two places, {error.args[0]:,.0f} "
            "s apart, so one of them repeats itself. Give the recordings as they were made."
        ) from None
    if not found:
        raise InputError(
            f"{device.name} ({', '.join(device.leads)}) and {reference.name} "
            f"({', '.join(reference.leads)}) have no signal in common, so they do not seem to "
            "belong together. Check that they are of the same sleeper and night. If they are, "
            "choose leads that lie close together with --channel and --reference-channel."
        )
    return _described(found, device, reference)


def _best(device: Signals, reference: Signals) -> _Found | None:
    pairs = list(product(device.leads, reference.leads))

    def attempt(pair: Pair, window: int, ratio: float, probes: int = _PROBES) -> _Found | None:
        matcher = Matcher(device.leads[pair[0]], reference.leads[pair[1]], window, ratio)
        matches = matcher.matches(probes)
        line = fit_line(*(np.array([match[at] for match in matches]) for at in (0, 1)))
        if not line:
            return None
        return _Found(pair, window, ratio, line, matcher.comparable(line.times, line.lags))

    best = next(filter(None, (attempt(*settings) for settings in _searches(pairs))), None)
    if not best:
        return None
    ratio = 1 + best.line.slope
    for window, pair in product((_SHORT, _LONG), pairs):
        if best.share >= _MOST and abs(best.ratio - ratio) < DRIFT_TOLERATED / 3:
            break
        if (other := attempt(pair, window, ratio)) and other.seconds >= best.seconds:
            best = other
    return best


def _searches(pairs: list[Pair]) -> Iterator[tuple[Pair, int, float, int]]:
    """The likeliest first."""
    for window, pair in product((_SHORT, _LONG), pairs):
        yield pair, window, 1.0, _PROBES * _SHORT // window
    step = 2 * DRIFT_TOLERATED
    drifts = np.arange(step, LARGEST_DRIFT + step / 2, step)
    for pair, drift, sign in product(pairs, drifts, (1, -1)):
        yield pair, _SHORT, 1 + sign * drift, _PROBES_FOR_A_DRIFT


def _filter_delay(hertz: float) -> float:
    """Seconds by which a headband's filters may delay waves of this frequency.

    The signals cannot tell that from a late clock. The terms are those of a steep low-pass at
    15 Hz, and of a second-order high-pass a little above 1 Hz.
    """
    return 0.055 + 0.3 / hertz**2


def _described(found: _Found, device: Signals, reference: Signals) -> Alignment:
    leads, rough = (device.leads[found.pair[0]], reference.leads[found.pair[1]]), found.line
    matcher = Matcher(*leads, found.window, 1 + rough.slope)
    lags, hertz = matcher.refined(rough.times, rough.smoothed)
    line = fit_line(rough.times, lags) or rough
    offset_error, drift_error = line.uncertainty()
    offset_error, drift_error = _filter_delay(hertz) + offset_error, drift_error * 1e6
    wander = line.wander
    jumps = [
        Jump(after=after, before=before, seconds=round(size, 3))
        for after, before, size in jumps_of(line)
    ]
    doubts = {
        "Less than half of the signal matches, so an electrode was loose or the leads share "
        "little.": found.share < _HALF,
        "The offset jumps, as it does where samples were lost and not counted.": bool(jumps),
        "A clock's pace changed during the night, so one drift does not describe it.": (
            wander > SOUGHT_SECONDS
        ),
        f"The leads have too little in common to find the offset to within {SOUGHT_SECONDS} s and "
        f"the drift to within {SOUGHT_PPM} ppm.": wander <= SOUGHT_SECONDS
        and (offset_error > SOUGHT_SECONDS or drift_error > SOUGHT_PPM),
    }
    stated = device.start - reference.start if device.start and reference.start else None
    return Alignment(
        offset_seconds=round(float(line.intercepts[0]), 3),
        drift_ppm=round(line.slope * 1e6, 2),
        offset_uncertainty_seconds=round(offset_error, 3),
        drift_uncertainty_ppm=round(max(drift_error, 0.01), 2),
        confidence="low" if any(doubts.values()) else "high",
        doubts=[text for text, holds in doubts.items() if holds],
        matched_minutes=found.seconds / 60,
        compared_minutes=max(found.compared * found.window, found.seconds) / 60,
        wander_seconds=round(wander, 3),
        jumps=jumps,
        device_lead=found.pair[0],
        reference_lead=found.pair[1],
        header_offset_seconds=None if stated is None else round(stated.total_seconds(), 3),
        lags=list(zip(line.times.tolist(), line.lags.round(4).tolist(), strict=True)),
    )
