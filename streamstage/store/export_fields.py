"""Fitting ranges, rates and names into the narrow fields of an EDF header."""

import math
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from streamstage.base.blocks import Samples
from streamstage.files.edf_writing import number_text

_SMALLEST = 1e-30


@dataclass(frozen=True)
class Scale:
    """From samples to a converter's codes."""

    low: float
    high: float
    digital: int
    """Codes run from minus this to this."""

    @property
    def step(self) -> float:
        return (self.high - self.low) / (2 * self.digital)

    def codes(self, samples: Samples) -> np.ndarray:
        steps = (samples.clip(self.low, self.high) - self.low) / self.step
        return (np.rint(steps) - self.digital).astype(np.int32)


def fit_scale(least: float, most: float, digital: int) -> Scale:
    """The signal's own range, a little wider so that its extremes do not read as clipped."""
    span = max(most - least or abs(most) or 1.0, _SMALLEST)
    low, high = least - span / 1000, most + span / 1000
    plain = 5e-5 < max(abs(least), abs(most), span) < 9e6
    fitted = _without_exponent if plain else _with_exponent
    return Scale(fitted(low, ROUND_FLOOR), fitted(high, ROUND_CEILING), digital)


def _without_exponent(value: float, rounding: str) -> float:
    candidates = (Decimal(value).quantize(Decimal(10) ** -n, rounding) for n in range(6, -1, -1))
    return float(next(number for number in candidates if len(f"{number:f}") <= 8))


def _with_exponent(value: float, rounding: str) -> float:
    candidates = (float(Context(n, rounding).create_decimal(value)) for n in range(8, 0, -1))
    return next(number for number in candidates if len(number_text(number)) <= 8)


def record_size(rate: float) -> tuple[int, float]:
    """Samples and seconds of the shortest record, from 1 s, that gives the rate most exactly."""
    counts = np.arange(math.ceil(rate), 30 * rate)
    seconds = np.round(counts / rate * 32) / 32  # these survive every conversion on the way
    best = int(np.round(np.abs(counts / seconds / rate - 1), 9).argmin())
    return int(counts[best]), float(seconds[best])


def header_text(text: str, width: int) -> str:
    """What printable ASCII keeps of a text."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if " " <= c <= "~")
    return plain[:width].strip()
