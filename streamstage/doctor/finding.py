"""One line of the doctor's report."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "warning", "problem"]


class Finding(NamedTuple):
    """A `warning` makes stages less trustworthy. A `problem` loses the night, or much of it."""

    verdict: Verdict
    subject: str
    text: str


def grade(share: float, warning: float, problem: float) -> Verdict:
    """By which limits the share exceeds."""
    return "problem" if share > problem else "warning" if share > warning else "ok"
