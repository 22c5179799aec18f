"""The baseline that plans for the error in the estimated gains."""

import dataclasses
import math
from typing import Any

import numpy as np

from d2denv.model.estimation import ChannelLaw
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.support.units import from_db
from d2denv.tasks.underlay import rules
from d2denv.tasks.underlay.problem import UnderlayProblem

from ..search.deadline import Deadline
from .heuristics import greedy, improved

_PERTURBATIONS = 15
# On the cellular users' minimum SINR, in units of `csi_error_db`.
_MARGINS = (0.0, 0.5, 1.0, 1.5, 2.0)
# In a large cell there are fewer samples, so that no array takes much more than 256 MB.
_MOST_ENTRIES = 2**25
# The mean and the standard deviation of Rayleigh fading in dB.
_FADING_MEAN_DB = -2.507
_FADING_STD_DB = 5.570


def posterior_sampling(
    problem: UnderlayProblem, samples: int = 128, time_limit_s: float | None = None, **law: Any
) -> Ints:
    """Look for the highest mean reward over gains that are drawn from their posterior.

    It runs local searches on the samples' mean, with several margins on the cellular users' minimum
    SINR. From the best result, it changes one pair's choice at a time while that raises the mean
    reward, the repair included.

    Args:
        problem: The cell of n pairs, with estimated gains. Without `mean_gains` there is no prior,
            and a sample is the estimate with a new error.
        samples: The number of draws. The random numbers are the same in every call.
        time_limit_s: When to stop improving; None is no limit.
        **law: The scenario's `csi_error_db`, `shadowing_db` and `fading`.

    Returns:
        The action, (n,) integers.

    Raises:
        ValueError: An argument is out of range.
    """
    checks.instance_of("problem", problem, UnderlayProblem)
    deadline = Deadline(time_limit_s)
    channel = ChannelLaw(**law)
    estimates = problem.all_gains
    entries = max(estimates.size, problem.num_choices * (len(problem) + problem.num_bands))
    samples = min(checks.whole_number("samples", samples, 1), 1 + _MOST_ENTRIES // entries)
    rng = np.random.default_rng(0)
    if problem.mean_gains is None or channel.csi_error_db == 0.0:
        errors_db = rng.normal(0.0, channel.csi_error_db, (samples, *estimates.shape))
        drawn = estimates * 10.0 ** (errors_db / 10.0)
    else:
        drawn = _sample_gains(channel, estimates, problem.mean_gains, samples, rng)
    budgets = np.tile(problem.budget, (samples, 1))

    def total_rewards(actions: Ints) -> Floats:
        cells = np.repeat(np.arange(samples), len(actions))
        rewards = rules.score(drawn, budgets, cells, np.tile(actions, (samples, 1))).reward
        return np.asarray(rewards.reshape(samples, -1).sum(axis=0))

    expected_gains = drawn.mean(axis=0)
    starts = []
    for margin in _MARGINS:
        budget = problem.budget.copy()
        budget[rules.MIN_CELLULAR_SINR] *= from_db(margin * channel.csi_error_db)
        cautious = UnderlayProblem.of_arrays(expected_gains, budget)
        starts.append(improved(cautious, greedy(cautious), deadline, _PERTURBATIONS)[0])
    action = starts[total_rewards(np.array(starts)).argmax()]

    pair = unchanged = 0
    while unchanged < len(problem) and not deadline.passed():
        trials = np.tile(action, (problem.num_choices, 1))
        trials[:, pair] = np.arange(problem.num_choices)
        totals = total_rewards(trials)
        unchanged += 1
        if totals.max() > totals[action[pair]]:
            action[pair] = totals.argmax()
            unchanged = 1
        pair = (pair + 1) % len(problem)
    return action


def _sample_gains(
    channel: ChannelLaw, estimates: Floats, mean_gains: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Draw `all_gains` from each band's posterior, which is enough for a sum over the bands.

    A pair's paths have the same shadowing on all bands, so the other bands' estimates narrow its
    prior. For that step only, the fading in dB is taken to be normal.
    """
    has_fading = channel.fading is not None
    is_positive = (estimates > 0.0) & (mean_gains > 0.0)
    ratios = np.divide(estimates, mean_gains, out=np.ones_like(estimates), where=is_positive)
    shadowing_db = 10.0 * np.log10(ratios[:, :-1]) - has_fading * _FADING_MEAN_DB
    noise_variance = channel.csi_error_db**2 + has_fading * _FADING_STD_DB**2
    prior_variance = channel.shadowing_db**2
    total_variance = noise_variance + (len(estimates) - 1) * prior_variance
    share = prior_variance / total_variance
    shadowed = mean_gains[:, :-1] * from_db(share * (shadowing_db.sum(axis=0) - shadowing_db))
    left_db = channel.shadowing_db * math.sqrt(noise_variance / total_variance)
    narrowed = dataclasses.replace(channel, shadowing_db=left_db)
    of_pairs = narrowed.sample_gains(estimates[:, :-1], shadowed, count, rng)
    of_cellular_users = channel.sample_gains(estimates[:, -1:], mean_gains[:, -1:], count, rng)
    return np.concatenate((of_pairs, of_cellular_users), axis=2)
