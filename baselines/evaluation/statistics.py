"""Means and ratios with 95% intervals, over independent episodes."""

import math

from scipy.special import stdtrit

from d2denv.support.arrays import Floats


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
