"""The two simplest baselines of power control."""

import numpy as np

from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Floats

from ..scheduling.priority import Seed


def full_power(problem: LinkProblem) -> Floats:
    """Let every link send at its limit.

    Args:
        problem: The n candidate links.

    Returns:
        (n,) powers in watts. The environment removes the links that cannot be served.
    """
    checks.instance_of("problem", problem, LinkProblem)
    return problem.max_power_w.copy()


def random_powers(problem: LinkProblem, seed: Seed = None) -> Floats:
    """Give each link a power that is uniform between 0 and its limit.

    Args:
        problem: The n candidate links.
        seed: Fixes the random choice.

    Returns:
        (n,) powers in watts. The environment removes the links that cannot be served.
    """
    return full_power(problem) * np.random.default_rng(seed).random(len(problem))
