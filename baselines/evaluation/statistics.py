"""Means and ratios with 95% intervals, over independent episodes."""

import math
from typing import NamedTuple

import numpy as np

from d2denv.support.arrays import Floats

_VALUES_PER_SQUARED_SKEWNESS = 10
_ROUNDING = 1e-9


class Comparison(NamedTuple):
    """One method's reward minus another's, paired by episode.

    Attributes:
        difference: The mean difference in reward per phase.
        interval: Student's 95% interval for that mean. It is None for a single episode.
        p_value: The p-value of the two-sided paired t-test. It is 1 if the rewards never differ,
            and None for a single episode.
    """

    difference: float
    interval: tuple[float, float] | None
    p_value: float | None


def paired(first: Floats, second: Floats) -> Comparison:
    """Compare two methods' rewards on the same episodes, each (episodes,)."""
    from scipy.special import stdtr  # slow to import, and a worker process never needs it

    differences = first - second
    mean = float(differences.mean())
    half = half_width(differences)
    if half is None:
        return Comparison(mean, None, None)
    standard_error = float(differences.std(ddof=1)) / math.sqrt(len(differences))
    p_value = (
        2.0 * stdtr(len(differences) - 1, -abs(mean) / standard_error)
        if standard_error
        else mean == 0.0
    )
    return Comparison(mean, (mean - half, mean + half), float(p_value))


def half_width(values: Floats) -> float | None:
    """Return half the width of Student's 95% interval for the mean, or None for one value."""
    from scipy.special import stdtrit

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
    """Apply `is_interval_reliable` to paired differences. Rounding errors count as zero."""
    differences = first - second
    differences[np.abs(differences) <= _ROUNDING * np.abs(second)] = 0.0
    return is_interval_reliable(differences)


def percent_of(values: Floats, reference: Floats) -> tuple[float | None, float | None]:
    """Return 100 times the mean of `values` divided by the mean of `reference`, and its interval.

    The two arrays are paired, each (episodes,). The half-width comes from the delta method, which
    linearises the ratio around its estimate. Both results are None if the reference's mean is 0.
    """
    if reference.mean() == 0.0:
        return None, None
    ratio = float(values.mean() / reference.mean())
    return 100.0 * ratio, half_width(100.0 * (values - ratio * reference) / reference.mean())
