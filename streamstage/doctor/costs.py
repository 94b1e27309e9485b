"""What a poor front end costs the default model, in kappa and in words.

The figures are those of `python -m benchmarks.front_end single`, with straight lines between them.
A gain by chance counts as no cost, and a higher order as the second.
"""

from collections.abc import Mapping

import numpy as np

HARMLESS_STEP, HARMLESS_NOISE = 8.0, 2.0  # µV; the noise is RMS below 40 Hz
USUAL_RMS = 20.0
"""µV that EEG of an unknown unit is taken to have, as it had in the measurements."""
FINER = "Raise the gain before the converter, or use one with more bits."

_Costs = Mapping[float, tuple[float, float]]
"""By corner: as it came, and once it is declared."""
_HIGH_PASS: dict[int, _Costs] = {
    1: {0.5: (0.002, 0.002), 1: (0.011, 0.002), 3: (0.009, 0.0)},
    2: {0.5: (0.007, 0.003), 1: (0.023, 0.005), 3: (0.068, 0.009)},
}
_LOW_PASS: dict[int, _Costs] = {
    1: {8: (0.030, 0.017), 15: (0.0, 0.003), 30: (0.0, 0.0)},
    2: {8: (0.131, 0.104), 15: (0.031, 0.022), 30: (0.001, 0.0)},
}
_STEP: dict[float, float] = {5: 0.0, 10: 0.011, 20: 0.075, 40: 0.286}
_NOISE: dict[float, float] = {2: 0.018, 3: 0.030, 5: 0.061, 10: 0.120, 20: 0.425}
_HARMLESS = 0.008


def of_high_pass(corner: float, order: int) -> str:
    """A sentence, or nothing for one that does no harm."""
    return _of_filter(_HIGH_PASS[min(order, 2)], corner)


def of_low_pass(corner: float, order: int) -> str:
    """A sentence, or nothing for one that does no harm."""
    return _of_filter(_LOW_PASS[min(order, 2)], corner) if corner else ""


def of_unknown_high_pass() -> str:
    """For one that shows in the EEG, which does not tell its corner."""
    return _of_range("At 1 to 3 Hz", _HIGH_PASS, (1, 3))


def of_unknown_low_pass() -> str:
    """For one that shows in the EEG, which is then rarely of the first order."""
    return _of_range("At 15 to 8 Hz", {2: _LOW_PASS[2]}, (8, 15))


def of_step(microvolts: float) -> str:
    """A sentence."""
    return f"That is likely to cost {_kappa(_between(_STEP, microvolts))} of kappa."


def of_noise(microvolts: float) -> str:
    """A sentence, for an RMS below 40 Hz."""
    return f"That is likely to cost {_kappa(_between(_NOISE, microvolts))} of kappa."


def _of_filter(table: _Costs, corner: float) -> str:
    came, declared = (_between({k: v[at] for k, v in table.items()}, corner) for at in (0, 1))
    if came < _HARMLESS:
        return ""
    return (
        f"That is likely to cost {_kappa(came)} of kappa, and {_kappa(declared)} if it is declared."
    )


def _of_range(words: str, tables: Mapping[int, _Costs], corners: tuple[float, float]) -> str:
    came, declared = np.array([one[hz] for one in tables.values() for hz in corners]).T
    return (
        f"{words} it costs {came.min():.2f} to {came.max():.2f} of kappa, and at most "
        f"{declared.max():.2f} if it is declared."
    )


def _between(table: Mapping[float, float], size: float) -> float:
    return float(np.interp(size, list(table), list(table.values())))


def _kappa(cost: float) -> str:
    return f"about {cost:.2f}" if cost >= _HARMLESS else "under 0.01"
