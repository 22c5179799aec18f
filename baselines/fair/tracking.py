"""Estimating the part of each gain that is constant in an episode, from all its slots so far."""

import dataclasses
import functools
import math

import numpy as np

from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import kernel_links, problem_from, with_gain
from d2denv.support import checks
from d2denv.support.arrays import Floats
from d2denv.tasks.fair.problem import FairProblem

_LOG_PER_DB = math.log(10.0) / 10.0
# The mean and the variance of the logarithm of a Rayleigh fading power.
_LOG_FADING_MEAN = -np.euler_gamma
_LOG_FADING_VARIANCE = math.pi**2 / 6.0

_replace_in_law = functools.lru_cache(maxsize=256)(dataclasses.replace)


class GainTracker:
    """Improves `expected_gain` and `gain_std` with the gains that were seen in earlier slots.

    Call it once with each slot's `FairProblem`; it returns another `FairProblem`. On a fixed
    channel it averages the estimates in dB, so their error shrinks. Under fading it estimates each
    path's shadowing, and includes it in `mean_gain`. If there is nothing to learn (see
    `can_learn`), it returns the problem itself. It starts anew in the first slot of an episode.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all estimates."""
        self._count = 0
        self._log_sum: Floats | float = 0.0

    def __call__(self, problem: FairProblem) -> FairProblem:
        checks.instance_of("problem", problem, FairProblem)
        if problem.slots_played == 0:
            self.reset()
        if not can_learn(problem):
            return problem
        count = self._count
        earlier_sum = self._log_sum
        self._count += 1
        self._log_sum = earlier_sum + np.log(np.maximum(problem.gain, 1e-300))
        if count == 0:
            return problem
        if problem.channel.is_fixed:
            return _averaged(problem, np.exp(self._log_sum / self._count), self._count)
        return _with_shadowing_learned(problem, np.asarray(earlier_sum) / count, count)


def can_learn(problem: FairProblem) -> bool:
    """Whether a `GainTracker` can tell more than the present slot's gains do."""
    channel = problem.channel
    if channel.is_known:
        return False
    return channel.is_fixed or (channel.law.shadowing_db > 0.0 and problem.mean_gain is not None)


def _averaged(problem: FairProblem, mean_estimate: Floats, count: int) -> FairProblem:
    law = problem.channel.law
    error_db = law.csi_error_db / math.sqrt(_rounded_down(count))
    links = with_gain(problem, mean_estimate * (problem.gain > 0.0))
    return problem.seen_as(links, _replace_in_law(law, csi_error_db=error_db))


def _with_shadowing_learned(problem: FairProblem, mean_log: Floats, count: int) -> FairProblem:
    """Update the normal prior of the log-shadowing, treating `mean_log` as a normal measurement.

    `mean_log`, (n, n), is the mean natural logarithm of the gains seen in `count` earlier slots.
    """
    assert problem.mean_gain is not None
    law: ChannelLaw = problem.channel.law
    count = _rounded_down(count)
    correlation = problem.channel.correlation**2
    independent_slots = max(1.0, count * (1.0 - correlation) / (1.0 + correlation))
    noise = _LOG_FADING_VARIANCE / independent_slots + (law.csi_error_db * _LOG_PER_DB) ** 2 / count
    prior = (law.shadowing_db * _LOG_PER_DB) ** 2
    trust = prior / (prior + noise)
    measured = mean_log - _LOG_FADING_MEAN - np.log(np.maximum(problem.mean_gain, 1e-300))
    mean_gain = problem.mean_gain * np.exp(trust * measured)
    links = problem_from(kernel_links(problem), mean_gain, "full", problem.weights)
    left_db = law.shadowing_db * math.sqrt(1.0 - trust)
    return problem.seen_as(links, _replace_in_law(law, shadowing_db=left_db))


def _rounded_down(count: int) -> int:
    """Round down to a power of two, because each distinct `ChannelLaw` computes its own tables."""
    return 1 << (count.bit_length() - 1)
