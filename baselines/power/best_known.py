"""The long search for the best known powers of a benchmark's instance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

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
    """Run `free_power` with the links in several orders, each of which leads it another way."""
    problem = env.true_problem
    actions = []
    for _ in range(_RUNS):
        order = rng.permutation(len(problem))
        found = free_power(_reordered(problem, order), time_limit_s / _RUNS, _PERTURBATIONS)
        actions.append(env.to_action(found.power_w[np.argsort(order)]))
    best = actions[env.preview_rewards(actions).argmax()]
    return [best], upper_bound(problem), False


def upper_bound(problem: LinkProblem) -> float:
    """Return a weighted sum rate that no choice of powers exceeds.

    Rank the links by the share of their power limits that they use. Each link ranked above link i
    uses at least i's share, so i's SINR is at most what it would be if i and those links sent at
    full power, and no others. With k links above it, that is at most its SINR beside its k weakest
    interferers. The bound is the best assignment of links to ranks at these SINRs.
    """
    interference = problem.inr
    np.fill_diagonal(interference, np.inf)  # so that a link's own signal is sorted last
    weakest = np.zeros_like(interference)  # [k, i] is the sum of the k weakest at receiver i
    weakest[1:] = np.sort(interference, axis=0)[:-1].cumsum(axis=0)
    rates = weighted_rates(problem.weights, problem.snr / (1.0 + weakest))
    return float(rates[linear_sum_assignment(rates, maximize=True)].sum())


def _reordered(problem: LinkProblem, order: Ints) -> LinkProblem:
    per_link = ("noise_w", "max_power_w", "min_sinr", "tx", "rx", "weights")
    values = {name: getattr(problem, name)[order] for name in per_link}
    return LinkProblem(problem.gain[np.ix_(order, order)], **values)
