"""How far each figure lay from a scorer's, on nights that the model had not seen."""

from functools import cache
from pathlib import Path

import msgspec

MEASURED = Path(__file__).with_name("figure_errors.json")
"""By model and figure. `python -m benchmarks.morning save` writes it."""


class FigureError(msgspec.Struct, frozen=True):
    """The model's figure less the scorer's, in the figure's own unit."""

    bias: float
    """The mean, with its sign. The next four are of the sizes."""
    mean: float
    usual: float
    """The median."""
    nine_in_ten: float
    worst: float
    nights: int


@cache
def figure_errors(model: str) -> dict[str, FigureError]:
    """By the name of a statistic or a stage. Empty for a model that has not been measured."""
    layout = dict[str, dict[str, FigureError]]
    return msgspec.json.decode(MEASURED.read_bytes(), type=layout).get(model, {})
