"""Scheduling for the expected reward under estimation error, the repair included.

`posterior_search` takes each gain to be its posterior mean, and so asks only for sets that are
feasible at those means. But the environment repairs a set on the true gains, so a larger set may
earn more. This search draws the true gains from their posterior many times, and looks for the set
with the highest mean reward on those draws. The method is known as sample average approximation.
"""

import itertools
import math
from typing import Literal

import numpy as np

from d2denv.core.batch import PhaseBatch
from d2denv.core.generators import GivenProblem
from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Objective, Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats

from ..search.deadline import Deadline
from .posterior_search import checked_posterior_means
from .rule_searches import quick_best, searches_for

_MOST_SAMPLED_GAINS = 20_000_000
_PARTNERS = 2
# A move must gain this many standard errors, or the search would fit the noise of its draws.
_STANDARD_ERRORS = 1.5


def posterior_sampling(
    problem: LinkProblem,
    *,
    csi_error_db: float = 0.0,
    fading: Literal["rayleigh"] | None = None,
    shadowing_db: float = 0.0,
    objective: Objective = "throughput",
    on_infeasible: Literal["repair", "zero"] = "repair",
    samples: int = 1000,
    time_limit_s: float | None = None,
) -> Bools:
    """Search locally for the set with the highest mean reward on draws of the true gains.

    The search starts from the best set at the posterior means, or from all links if that earns
    more. It switches single links and swaps pairs for as long as that pays. It proves nothing.

    Args:
        problem: The n links with their estimated gains, and with `mean_gain`.
        csi_error_db: As in the scenario, like the next four.
        fading: The scenario's small-scale fading.
        shadowing_db: The scenario's shadowing.
        objective: What the reward counts.
        on_infeasible: What the environment does with an infeasible set.
        samples: The number of draws, whose seed is fixed. Very large problems get fewer.
        time_limit_s: The search then returns its best set so far.

    Returns:
        (n,) bools, the links to admit. The set need not be feasible.

    Raises:
        ValueError: There is estimation error, and the problem has no `mean_gain`.
    """
    _, problem = searches_for(problem, objective)
    n = len(problem)
    samples = checks.whole_number("samples", samples, 1)
    deadline = Deadline(time_limit_s)
    law = ChannelLaw(fading, shadowing_db, csi_error_db)
    start = quick_best(checked_posterior_means(problem, law), objective)
    if n == 0 or csi_error_db == 0.0:
        return start
    delivery = Scenario(
        power_control=problem.power_control, objective=objective, on_infeasible=on_infeasible
    )
    samples = min(samples, max(1, _MOST_SAMPLED_GAINS // n**2))
    draws = PhaseBatch(GivenProblem(delivery, n, problem), samples)
    draws.start(0)
    draws.phases.gain[:] = law.sample(problem, samples, np.random.default_rng(0)).reshape(-1, n * n)

    def rewards_of(admitted: Bools, count: int) -> Floats:
        return draws.score(np.tile(admitted, (count, 1)), draws.rows[:count]).reward

    starts = start, np.ones(n, np.bool_)
    admitted = max(starts, key=lambda one: rewards_of(one, samples).mean())
    rewards = rewards_of(admitted, samples)
    moves = _moves(problem)
    failures = 0
    for move in itertools.cycle(moves):
        if failures >= len(moves) or deadline.passed():
            break
        failures += 1
        trial = admitted.copy()
        trial[move] ^= True
        is_switch_or_swap = abs(trial.sum() - admitted.sum()) < 2
        few = math.ceil(samples / 8)  # most moves are bad, and a few draws show that
        if is_switch_or_swap and rewards_of(trial, few).sum() > rewards[:few].sum():
            trial_rewards = rewards_of(trial, samples)
            gains = trial_rewards - rewards
            if gains.mean() > _STANDARD_ERRORS * gains.std() / math.sqrt(samples):
                admitted = trial
                rewards = trial_rewards
                failures = 1
    return admitted


def _moves(problem: LinkProblem) -> list[list[int]]:
    """The links that each move switches: one, or two that conflict or disturb each other most."""
    coupling = problem.inr * problem.inr.T / np.outer(problem.snr, problem.snr)
    coupling[problem.conflicts] = np.inf
    np.fill_diagonal(coupling, -1.0)
    partners = np.argsort(-coupling, kind="stable")[:, : min(_PARTNERS, len(problem) - 1)]
    pairs = {
        frozenset((link, other)) for link, row in enumerate(partners.tolist()) for other in row
    }
    return [[link] for link in range(len(problem))] + sorted(map(sorted, pairs))
