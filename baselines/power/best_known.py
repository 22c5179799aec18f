"""The long search for the best known powers of a benchmark's instance."""

import numpy as np
from numpy.typing import ArrayLike

from d2denv.core.env import D2DCacheEnv
from d2denv.model.power import weighted_rates
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Ints

from ..scheduling.free_power import free_power

# An evaluation's `free_power` makes one run of 500 perturbations.
_RUNS = 3
_PERTURBATIONS = 2000


def search(
    env: D2DCacheEnv, time_limit_s: float, rng: np.random.Generator
) -> tuple[ArrayLike, float, bool]:
    """Run `free_power` with the links in several orders, each of which leads it another way.

    The bound is the sum of the rates that the links would have without any interference.
    """
    problem = env.true_problem
    actions = []
    for _ in range(_RUNS):
        order = rng.permutation(len(problem))
        found = free_power(_reordered(problem, order), time_limit_s / _RUNS, _PERTURBATIONS)
        actions.append(env.to_action(found.power_w[np.argsort(order)]))
    best = actions[env.preview_rewards(actions).argmax()]
    return [best], float(weighted_rates(problem.weights, problem.snr).sum()), False


def _reordered(problem: LinkProblem, order: Ints) -> LinkProblem:
    per_link = ("noise_w", "max_power_w", "min_sinr", "tx", "rx", "weights")
    values = {name: getattr(problem, name)[order] for name in per_link}
    return LinkProblem(problem.gain[np.ix_(order, order)], **values)
