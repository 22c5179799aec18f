"""Means, differences and ratios with 95% intervals, over episodes and training seeds.

Values are (episodes,) for one model, or (seeds, episodes) for several training seeds. All seeds
play the same episodes, so the error of the mean has two parts: more episodes shrink one, and only
more seeds shrink the other. A two-way analysis of variance estimates both parts, and the interval
is Student's for their sum. For one model, it is the usual interval of a mean.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from d2denv.support.arrays import Floats

Doubt = Literal["constant", "rare", "skewed"]
"""Why an interval would be too narrow. The difference is the same in every episode, or most
episodes show none, or most show one and a few of those lie far from the rest."""

_VALUES_PER_SQUARED_SKEWNESS = 10
_ROUNDING = 1e-9


class Comparison(NamedTuple):
    """One method's reward minus another's, paired by episode.

    The interval and the p-value cover the episodes, and the training seeds of a method that has
    several. Without such seeds they are those of Student's paired t-test.

    Attributes:
        difference: The mean difference in reward per phase.
        interval: The 95% interval for that mean. It is None for a single episode.
        p_value: The two-sided p-value. It is 1 if the rewards never differ, and None for a single
            episode.
    """

    difference: float
    interval: tuple[float, float] | None
    p_value: float | None


class _Part(NamedTuple):
    """What the episodes, or one method's seeds, add to the variance of a mean."""

    variance: float
    degrees_of_freedom: int


def paired(first: Floats, second: Floats) -> Comparison:
    """Compare two methods' rewards on the same episodes. Their seeds are taken as independent."""
    from scipy.special import stdtr

    mean = float(_mean_of_seeds(first, -second).mean())
    half = half_width(first, -second)
    if half is None:
        return Comparison(mean, None, None)
    error, degrees_of_freedom = _standard_error(first, -second)
    p_value = 2.0 * stdtr(degrees_of_freedom, -abs(mean) / error) if error else mean == 0.0
    return Comparison(mean, (mean - half, mean + half), float(p_value))


def half_width(*terms: Floats) -> float | None:
    """Return half the width of the 95% interval for the sum of the terms' means.

    All terms are from the same episodes. With a single episode the result is None.
    """
    if terms[0].shape[-1] < 2:
        return None
    error, degrees_of_freedom = _standard_error(*terms)
    return error * _quantile(degrees_of_freedom)


def percent_of(values: Floats, reference: Floats) -> tuple[float | None, float | None]:
    """Return 100 times the mean of `values` divided by the mean of `reference`, and its interval.

    The two are paired by episode. The half-width comes from the delta method, which linearises the
    ratio around its estimate. Both results are None if the reference's mean is 0.
    """
    if reference.mean() == 0.0:
        return None, None
    if np.array_equal(values, reference):  # its seeds are not independent of themselves
        values = reference = _mean_of_seeds(values)
    ratio = float(values.mean() / reference.mean())
    scale = 100.0 / reference.mean()
    return 100.0 * ratio, half_width(scale * values, -scale * ratio * reference)


def doubt_about_difference(first: Floats, second: Floats) -> Doubt | None:
    """Return why the interval of a paired difference would cover the truth too seldom, if it would.

    The interval is too narrow if a few episodes carry all the spread. Following Cochran's rule, the
    number of episodes must therefore be a multiple of the differences' squared skewness. The
    variance between seeds counts as spread too, since it widens the interval.
    """
    differences = _mean_of_seeds(first, -second)
    differences[np.abs(differences) <= _ROUNDING * np.abs(_mean_of_seeds(second))] = 0.0
    count = len(differences)
    if count == 1 or np.array_equal(first, second):
        return "constant"
    deviations = differences - differences.mean()
    of_seeds = count * sum(part.variance for part in _parts(first, -second)[1:])
    spread = math.sqrt(max(np.mean(deviations**2), of_seeds))
    if spread <= _ROUNDING * np.abs(differences).max():
        return "constant"
    if count >= _VALUES_PER_SQUARED_SKEWNESS * np.mean((deviations / spread) ** 3) ** 2:
        return None
    return "rare" if 2 * np.count_nonzero(differences) < count else "skewed"


def _mean_of_seeds(*terms: Floats) -> Floats:
    """The sum of the terms in each episode, with each averaged over its seeds, (episodes,)."""
    return np.asarray(sum(np.atleast_2d(term).mean(axis=0) for term in terms))


def _parts(*terms: Floats) -> list[_Part]:
    """The part of the episodes, and then that of each term's seeds, by a two-way ANOVA."""
    episodes = terms[0].shape[-1]
    of_episodes = float(_mean_of_seeds(*terms).var(ddof=1)) / episodes
    parts = []
    for term in map(np.atleast_2d, terms):
        if (seeds := len(term)) > 1:
            parts.append(_Part(float(term.mean(axis=1).var(ddof=1)) / seeds, seeds - 1))
            # The luck of one seed in one episode is in both variances, and must count only once.
            luck = (term - term.mean(axis=0)).var(axis=1, ddof=1).sum() / (seeds - 1)
            of_episodes -= float(luck) / term.size
    return [_Part(max(of_episodes, 0.0), episodes - 1), *parts]


def _standard_error(*terms: Floats) -> tuple[float, float]:
    """Return the standard error of the sum of the terms' means, and its degrees of freedom.

    These come from the Welch-Satterthwaite equation, with each part's variance multiplied by the
    square of its own quantile. Without that factor, three seeds that happen to agree count as
    well known, and a 95% interval covers as little as 92%.
    """
    variances, counts = np.array(_parts(*terms)).T
    if not variances.any():
        return 0.0, counts[0]
    shares = variances * [_quantile(count) ** 2 for count in counts]
    shares /= shares.sum()
    return math.sqrt(variances.sum()), float(1.0 / (shares**2 / counts).sum())


def _quantile(degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit  # slow to import, and a worker process never needs it

    return float(stdtrit(degrees_of_freedom, 0.975))
