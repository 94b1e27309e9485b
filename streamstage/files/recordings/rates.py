"""The rate of a text recording, from what the user, the file and its time stamps say."""

import logging
import math

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.files.recordings.csv_layout import TextLayout
from streamstage.signal.timing.stamped_rate import (
    MOST_EXCESS,
    is_near,
    read_rate,
    spacing_of,
    usual_rate,
)

log = logging.getLogger(__name__)

_MUSE_RATES = (220, 256)
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_COARSEST_STAMP = 1.0


def settle_rate(
    name: str, layout: TextLayout, stamps: Samples | None, given: float | None
) -> tuple[float, float | None]:
    """The nominal rate, and the seconds per unit of the stamps; None if they are of no use."""
    rate = given or layout.rate
    if given and layout.rate and not math.isclose(given, layout.rate, rel_tol=0.01):
        log.warning(
            "%s states %g Hz. Using %g Hz from %s.", name, layout.rate, given, setting("rate")
        )
    if stamps is not None and len(stamps := stamps[np.isfinite(stamps)]) > 1:
        if (step := _step(stamps)) < 0:
            raise InputError(f"The times in {name} run backwards. Sort its rows by time.")
        unit = layout.time_unit or _unit(float(stamps[0]), step, rate)
        if step and unit and not _is_coarse(stamps * unit, step * unit):
            return _agreed(name, layout, stamps * unit, 1 / (step * unit), given), unit
    if rate is None:
        cause = "has no time stamps" if layout.time is None else "has no times that show its rate"
        raise InputError(f"{name} {cause}. Give its samples per second with {setting('rate')}.")
    if layout.time is not None:
        log.warning("The times in %s are too coarse or unclear to show gaps, if any.", name)
    return rate, None


def _step(stamps: Samples) -> float:
    """The time from one sample to the next, despite gaps, rounding and bursts."""
    lag = max(1, min(len(stamps) // 8, 2048))
    overall = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    steps = np.diff(stamps)
    usual = steps[np.abs(steps) <= 3 * np.median(steps)]
    even = len(usual) > 0.9 * len(steps) and 0.75 * overall < usual.mean() < 1.25 * overall
    return float(usual.mean()) if even else overall


def _unit(first: float, step: float, rate: float | None) -> float | None:
    """Unix time shows its unit by its size. A step of 4 may be seconds or milliseconds."""
    for unit in _TIME_UNITS:
        if 1e9 < first * unit < 1e10:
            return unit
    if step < 0.1:
        return 1.0
    if rate is None:
        return None
    fitting = (unit for unit in (*_TIME_UNITS, 1 / rate) if 0.8 < step * unit * rate < 1.25)
    return next(fitting, None)


def _is_coarse(seconds: Samples, step: float) -> bool:
    """Whether many rows share each stamp, as after a spreadsheet has rounded them."""
    ticks = np.diff(np.unique(seconds))
    return bool(np.median(ticks) >= max(_COARSEST_STAMP, 4 * step))


def _agreed(
    name: str, layout: TextLayout, seconds: Samples, delivered: float, given: float | None
) -> float:
    """A stated rate is passed on as it is: the timeline holds it against the stamps."""
    if layout.device == "mind monitor" and delivered < 80:
        raise InputError(
            f"{name} has {delivered:.3g} rows a second, and that rate is too low. In Mind Monitor, "
            "set the recording interval to Constant."
        )
    if stated := given or layout.rate:
        shown = read_rate(seconds, stated)
        rate = shown.rate if shown.certain and shown.rate else min(stated, 4 * delivered)
        low, high = (0.8, 1.05) if given else (1 / MOST_EXCESS, MOST_EXCESS)
        if not low < max(rate, delivered) / stated < high:
            raise InputError(
                f"The times in {name} show {delivered:.4g} samples a second, not {stated:g}. "
                f"Correct {setting('rate')} or the file's header, or remove the column of times."
            )
        return stated
    if layout.device in ("muse", "mind monitor") and 80 <= delivered < 270:
        first, usual = _MUSE_RATES
        return float(first if is_near(read_rate(seconds, usual).rate or usual, first) else usual)
    if board := next((one for one in layout.rates if 0.52 < delivered / one < 1.04), None):
        return float(board)
    # Lost packets leave fewer rows, but the step between the others is as it was.
    spacing = spacing_of(np.diff(seconds))
    within = usual_rate(1 / spacing, 0.01) if spacing and 1 / spacing < 2.5 * delivered else None
    if within and within > delivered and read_rate(seconds, within).rate is None:
        return within
    return usual_rate(delivered, 0.01) or float(f"{delivered:.5g}")
