"""Bias and limits of agreement, after Bland and Altman (1999, and 2007 for repeated nights)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from streamstage.base.blocks import Samples

Ends = tuple[float, float]

SPREAD = 1.96
"""Standard deviations from the bias to each limit."""


class Limits(NamedTuple):
    """Of the differences, staged less scored. Intervals are 95 %. None needs more sleepers."""

    bias: float
    bias_interval: Ends | None = None
    sd: float | None = None
    limits: Ends | None = None
    lower_limit_interval: Ends | None = None
    upper_limit_interval: Ends | None = None
    slope: float | None = None
    """Of the difference against the scored value, with one point for each sleeper."""
    slope_interval: Ends | None = None


def limits_of_agreement(scored: Samples, staged: Samples, sleepers: Sequence[str]) -> Limits:
    """From one value a night. A sleeper's nights are not taken to be independent."""
    differences = staged - scored
    _, whose, counts = np.unique(sleepers, return_inverse=True, return_counts=True)
    bias, nights, people = float(differences.mean()), len(differences), len(counts)
    if people < 2:
        return Limits(bias)
    means = np.bincount(whose, differences) / counts
    # The mean squares of a one-way analysis of variance, and their weights in a new night's.
    between = counts @ (means - bias) ** 2 / (people - 1)
    within = np.sum((differences - means[whose]) ** 2) / max(nights - people, 1)
    weight = (people - 1) / (nights - counts @ counts / nights)
    of_sleepers = max(0.0, weight * (between - within))
    sd = float(np.sqrt(of_sleepers + within))
    error = np.sqrt(of_sleepers * (counts @ counts) / nights**2 + within / nights)
    margin = float(stdtrit(people - 1, 0.975) * error)
    if nights == people:
        inwards = outwards = float(np.sqrt(3) * margin)
    else:
        terms = np.array([weight * between, (1 - weight) * within])
        ends = _sd_interval(sd, terms, np.array([people - 1, nights - people]))
        inwards, outwards = (float(np.hypot(margin, SPREAD * (end - sd))) for end in ends)
    lower, upper = bias - SPREAD * sd, bias + SPREAD * sd
    return Limits(
        bias,
        (bias - margin, bias + margin),
        sd,
        (lower, upper),
        (lower - outwards, lower + inwards),
        (upper - inwards, upper + outwards),
        *_slope(np.bincount(whose, scored) / counts, means),
    )


def _sd_interval(sd: float, terms: Samples, freedom: Samples) -> Ends:
    """Of the root of a sum of mean squares, by Zou's (2013) recovery of variance estimates."""
    down, up = (np.linalg.norm(terms * (freedom / chdtri(freedom, p) - 1)) for p in (0.025, 0.975))
    return float(np.sqrt(max(0.0, sd**2 - down))), float(np.sqrt(sd**2 + up))


def _slope(scored: Samples, differences: Samples) -> tuple[float | None, Ends | None]:
    if len(scored) < 3 or np.ptp(scored) < 1e-9:
        return None, None
    x, y = scored - scored.mean(), differences - differences.mean()
    slope, freedom = float(x @ y / (x @ x)), len(x) - 2
    error = np.sqrt(np.sum((y - slope * x) ** 2) / freedom / (x @ x))
    margin = float(stdtrit(freedom, 0.975) * error)
    return slope, (slope - margin, slope + margin)
