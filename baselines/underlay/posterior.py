"""The baseline that plans for the error in the estimated gains."""

from typing import Any

import numpy as np

from d2denv.model.estimation import ChannelLaw
from d2denv.support import checks
from d2denv.support.arrays import Ints
from d2denv.support.units import from_db
from d2denv.tasks.underlay import rules
from d2denv.tasks.underlay.problem import UnderlayProblem

from ..search.deadline import Deadline
from .heuristics import greedy, improved

_PERTURBATIONS = 15
# In a large cell there are fewer samples, so that no array takes much more than 256 MB.
_MOST_ENTRIES = 2**25


def posterior_sampling(
    problem: UnderlayProblem, samples: int = 128, time_limit_s: float | None = None, **law: Any
) -> Ints:
    """Look for the highest mean reward over gains that are drawn from their posterior.

    It starts from a local search on the samples' mean, with a margin of `csi_error_db` on the
    cellular users' minimum SINR. It then changes one pair's choice at a time while that raises the
    mean reward, the repair included. Each band's gains are drawn independently of the others'.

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
        drawn = channel.sample_gains(estimates, problem.mean_gains, samples, rng)
    budget = problem.budget.copy()
    budget[rules.MIN_CELLULAR_SINR] *= from_db(channel.csi_error_db)
    cautious = UnderlayProblem.of_arrays(drawn.mean(axis=0), budget)
    action, _ = improved(cautious, greedy(cautious), deadline, _PERTURBATIONS)

    choices = np.arange(problem.num_choices)
    budgets = np.tile(problem.budget, (samples, 1))
    cells = np.repeat(np.arange(samples), len(choices))
    pair = unchanged = 0
    while unchanged < len(problem) and not deadline.passed():
        trials = np.tile(action, (samples, len(choices), 1))
        trials[:, :, pair] = choices
        rewards = rules.score(drawn, budgets, cells, trials.reshape(len(cells), -1)).reward
        totals = rewards.reshape(samples, -1).sum(axis=0)
        unchanged += 1
        if totals.max() > totals[action[pair]]:
            action[pair] = totals.argmax()
            unchanged = 1
        pair = (pair + 1) % len(problem)
    return action
