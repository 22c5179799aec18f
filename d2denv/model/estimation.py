"""What an estimate and the path loss together say about a gain.

In logarithms, an estimate is the path gain + shadowing + fading + error. If f is the density of the
last three's sum x, and s the error's deviation, the posterior moments of the true gain are

    E[gain^t | x] = estimate^t exp(t^2 s^2 / 2) f(x + t s^2) / f(x).
"""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..support.arrays import Floats
from .problem import LinkProblem, with_gain
from .scenario import Scenario

_LOG_PER_DB = math.log(10.0) / 10.0
# Dense where estimates fall, and still reaching the ends of floating point.
_TABLE_X = np.sinh(np.linspace(-7.3, 7.3, 4097))


@dataclass(frozen=True)
class ChannelLaw:
    """The keywords of a `Scenario` that describe the randomness of gains and their estimates."""

    fading: Literal["rayleigh"] | None = None
    shadowing_db: float = 0.0
    csi_error_db: float = 0.0

    def __post_init__(self) -> None:
        Scenario(**vars(self))

    @classmethod
    def of(cls, scenario: Scenario) -> "ChannelLaw":
        """The law of this scenario."""
        return cls(scenario.fading, scenario.shadowing_db, scenario.csi_error_db)

    def posterior_means(self, problem: LinkProblem) -> LinkProblem:
        """`problem` with each estimate replaced by the gain's posterior mean.

        Without `mean_gain` there is no prior, and the estimates stand.
        """
        if self.csi_error_db == 0.0 or problem.mean_gain is None:
            return problem
        return with_gain(problem, self.moment(problem.gain, problem.mean_gain, 1))

    def posterior_std_db(self, problem: LinkProblem) -> Floats:
        """(n,) each direct gain's posterior standard deviation. With fading it is approximate."""
        if self.csi_error_db == 0.0 or problem.mean_gain is None:
            return np.full(len(problem), self.csi_error_db)
        known = problem.gain.diagonal(), problem.mean_gain.diagonal()
        variance = np.log(self.moment(*known, 1) * self.moment(*known, -1))
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)) / _LOG_PER_DB)

    def sample(self, problem: LinkProblem, count: int, generator: np.random.Generator) -> Floats:
        """Draw the true gains, (count, n, n), from their posterior. It needs `mean_gain`."""
        assert problem.mean_gain is not None
        return self.sample_gains(problem.gain, problem.mean_gain, count, generator)

    def sample_gains(
        self, estimate: Floats, mean_gain: Floats, count: int, generator: np.random.Generator
    ) -> Floats:
        """Like `sample`, for estimates of any shape and their path gains."""
        known = (estimate == 0.0) | (mean_gain == 0.0)
        log_mean = np.log(np.where(known, 1.0, mean_gain))
        x = np.log(np.where(known, 1.0, estimate)) - log_mean
        x = np.broadcast_to(x, (count, *x.shape))
        error_variance = (self.csi_error_db * _LOG_PER_DB) ** 2
        shadowing_variance = (self.shadowing_db * _LOG_PER_DB) ** 2
        total_variance = error_variance + shadowing_variance
        log_fading = (
            _sample_log_fading(x, total_variance, generator) if self.fading else np.zeros(x.shape)
        )
        # Given the fading, the shadowing and the error are normal, and their sum is known.
        deviation = math.sqrt(shadowing_variance * error_variance / total_variance)
        log_shadowing = generator.normal(
            (x - log_fading) * shadowing_variance / total_variance, deviation
        )
        return np.where(known, 0.0, np.exp(log_mean + log_fading + log_shadowing))

    def moment(
        self, estimate: Floats, mean_gain: Floats, order: int, fading_order: int | None = None
    ) -> Floats:
        """E[gain^order], given each estimate and its path gain. A gain of 0 is known to be 0.

        With `fading_order`, the gain's fading is raised to that power in place of `order`.
        """
        known = (estimate == 0.0) | (mean_gain == 0.0)
        log_mean = np.log(np.where(known, 1.0, mean_gain))
        x = np.log(np.where(known, 1.0, estimate)) - log_mean
        table = _log_moments(self, order, order if fading_order is None else fading_order)
        log_moment = order * log_mean + np.interp(x, _TABLE_X, table)
        return np.where(known, 0.0 if order > 0 else np.inf, np.exp(log_moment))


@functools.lru_cache(maxsize=256)
def _log_moments(law: ChannelLaw, order: int, fading_order: int) -> Floats:
    """log E[shadowing^order fading^fading_order | x] at `_TABLE_X`."""
    x = _TABLE_X
    error_variance = (law.csi_error_db * _LOG_PER_DB) ** 2
    total_variance = error_variance + (law.shadowing_db * _LOG_PER_DB) ** 2
    if total_variance == 0.0:
        return (order if law.fading is None else fading_order) * x
    if error_variance == 0.0 and fading_order == order:
        return order * x
    # Given the fading r, the rest is Gaussian: the error's share of x - r is taken off.
    share = error_variance / total_variance
    gaussian = order * (1.0 - share) * x + order**2 * error_variance * (1.0 - share) / 2.0
    if law.fading is None:
        return gaussian
    return gaussian + _log_fading_moment(x, total_variance, order * share + (fading_order - order))


def _fading_mode(x: Floats, variance: float) -> tuple[Floats, Floats]:
    """The most likely log-fading r given x, and exp(r) there."""
    from scipy.special import wrightomega  # slow to import

    peak = wrightomega(x + variance + math.log(variance)) / variance
    return np.where(peak > 1.0, np.log(np.maximum(peak, 1.0)), x + variance * (1.0 - peak)), peak


def _sample_log_fading(x: Floats, variance: float, generator: np.random.Generator) -> Floats:
    """Draw r given x by rejection. All rows of `x` are equal.

    The density is in proportion to exp(r - exp(r) - (x - r)^2 / (2 variance)). With exp(r) replaced
    by its tangent at the mode, it becomes a normal density that lies above the true one.
    """
    mode, peak = (np.broadcast_to(part, x.shape).ravel() for part in _fading_mode(x[0], variance))
    offsets = np.empty(x.size)
    waiting = np.arange(x.size)
    while len(waiting):
        offsets[waiting] = drawn = generator.normal(0.0, math.sqrt(variance), len(waiting))
        excess = peak[waiting] * (np.expm1(drawn) - drawn)
        waiting = waiting[generator.standard_exponential(len(waiting)) < excess]
    return np.reshape(mode + offsets, x.shape)


def _log_fading_moment(x: Floats, variance: float, power: float) -> Floats:
    """log E[exp(power r) | x] by the trapezoid rule; exp(r) is exponential, and x - r normal."""
    from scipy.special import logsumexp  # slow to import

    mode, peak = _fading_mode(x, variance)
    width = 1.0 / np.sqrt(peak + 1.0 / variance)
    # Fine steps at the mode, and long ones in the tails.
    steps = np.linspace(-4.5, 4.5, 181 if variance < 25.0 else 1201)
    offset = np.minimum(width, 4.0)[:, None] * np.sinh(steps) * max(1.0, variance / 25.0)
    grown = np.expm1(np.minimum(offset, 600.0)) - offset
    log_weight = np.log(np.cosh(steps)) - peak[:, None] * grown - offset**2 / (2.0 * variance)
    tilted = logsumexp(log_weight + power * offset, axis=1) - logsumexp(log_weight, axis=1)
    return np.asarray(power * mode + tilted)
