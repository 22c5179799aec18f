"""Means and ratios with 95% intervals, over independent episodes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from d2denv.support.arrays import Floats

_VALUES_PER_SQUARED_SKEWNESS = 10
_ROUNDING = 1e-9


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


def is_interval_reliable(values: Floats) -> bool:
    """Whether Student's interval for the mean of these values covers the truth as it should.

    The interval is too narrow if a few of the values carry all the spread, as when two methods
    differ in only a few episodes. Following Cochran's rule, the number of values must therefore be
    a multiple of their squared skewness. Values that are all equal show nothing of their spread.
    """
    deviations = values - values.mean()
    variance = float(np.mean(deviations**2))
    if math.sqrt(variance) <= _ROUNDING * np.abs(values).max():
        return False
    skewness = float(np.mean((deviations / math.sqrt(variance)) ** 3))
    return len(values) >= _VALUES_PER_SQUARED_SKEWNESS * skewness**2


def is_difference_reliable(first: Floats, second: Floats) -> bool:
    """`is_interval_reliable` for a paired difference or ratio. Rounding counts as no difference."""
    differences = first - second
    differences[np.abs(differences) <= _ROUNDING * np.abs(second)] = 0.0
    return is_interval_reliable(differences)


def percent_of(values: Floats, reference: Floats) -> tuple[float | None, float | None]:
    """The ratio of two paired means in percent, and its half-width by the delta method."""
    if reference.mean() == 0.0:
        return None, None
    ratio = float(values.mean() / reference.mean())
    return 100.0 * ratio, half_width(100.0 * (values - ratio * reference) / reference.mean())
