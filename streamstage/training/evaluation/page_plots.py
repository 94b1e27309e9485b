"""A Bland-Altman plot as SVG, which needs no plotting library."""

import math
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from streamstage.report.markup import tag
from streamstage.training.evaluation.summary_text import Figures

_WIDTH, _HEIGHT, _LEFT, _BELOW = 180, 112, 27, 14
_MOST_TICKS = 5


class _Axis:
    """Places values between two ends of the drawing, with a margin around the outermost."""

    def __init__(self, values: Iterable[float], start: float, end: float) -> None:
        low, *_, high = sorted([*values] * 2)
        margin = max(0.08 * (high - low), 1)
        self._low, self._high, self._start, self._end = low - margin, high + margin, start, end

    def at(self, value: float) -> float:
        share = (value - self._low) / (self._high - self._low)
        return round(self._start + share * (self._end - self._start), 1)

    def ticks(self) -> list[float]:
        least = (self._high - self._low) / _MOST_TICKS
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
        first, last = math.ceil(self._low / step), math.floor(self._high / step)
        return [step * count for count in range(first, last + 1)]


def bland_altman(label: str, points: Sequence[tuple[float, float]], figures: Figures) -> Element:
    """`points` are each night's scored value and difference, and `figures` their agreement."""
    bias, limits, floor = figures["bias"], figures["limits"] or [], _HEIGHT - _BELOW
    interval = figures["bias_interval"] or []
    across = _Axis((scored for scored, _ in points), _LEFT, _WIDTH)
    up = _Axis([0, *limits, *interval, *(difference for _, difference in points)], floor, 2)

    def level(value: float, kind: str) -> Element:
        return tag("line", x1=_LEFT, x2=_WIDTH, y1=up.at(value), y2=up.at(value), class_=kind)

    def band(top: float, bottom: float, kind: str) -> Element:
        height = round(bottom - top, 1)
        return tag("rect", x=_LEFT, y=top, width=_WIDTH - _LEFT, height=height, class_=kind)

    radius = 2.6 if len(points) < 40 else 1.7
    drawing = tag(
        "svg",
        band(2, floor, "frame"),
        band(up.at(interval[1]), up.at(interval[0]), "interval") if interval else None,
        level(0, "zero"),
        *(tag("circle", cx=across.at(x), cy=up.at(y), r=radius) for x, y in points),
        level(bias, "bias"),
        *(level(limit, "limit") for limit in limits),
        *(tag("text", f"{x:g}", x=across.at(x), y=_HEIGHT - 3) for x in across.ticks() if x >= 0),
        *(tag("text", f"{y:g}", x=_LEFT - 3, y=up.at(y) + 3, class_="side") for y in up.ticks()),
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        role="img",
        aria_label=f"Bland-Altman plot: {label}",
    )
    return tag("figure", tag("figcaption", label), drawing)
