"""Means and ratios with 95% intervals, over independent episodes."""

import math
from typing import NamedTuple

from scipy.special import stdtr, stdtrit

from d2denv.support.arrays import Floats


class Comparison(NamedTuple):
    """One scheduler's reward less another's, paired by episode. One episode gives no interval."""

    difference: float
    """The mean."""
    interval: tuple[float, float] | None
    """Student's, at 95%."""
    p_value: float | None
    """Of the two-sided paired t-test; 1 if the two never differ."""


def paired(first: Floats, second: Floats) -> Comparison:
    """Compare two schedulers' rewards on the same episodes, each (episodes,)."""
    differences = first - second
    mean, half = float(differences.mean()), half_width(differences)
    if half is None:
        return Comparison(mean, None, None)
    error = float(differences.std(ddof=1)) / math.sqrt(len(differences))
    p_value = 2.0 * stdtr(len(differences) - 1, -abs(mean) / error) if error else mean == 0.0
    return Comparison(mean, (mean - half, mean + half), float(p_value))


def half_width(values: Floats) -> float | None:
    """Half of Student's 95% interval for the mean; None for a single value."""
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def percent_of(values: Floats, reference: Floats) -> tuple[float | None, float | None]:
    """The ratio of two paired means in percent, and its half-width by the delta method."""
    if reference.mean() == 0.0:
        return None, None
    ratio = float(values.mean() / reference.mean())
    return 100.0 * ratio, half_width(100.0 * (values - ratio * reference) / reference.mean())
