"""The random scheduler."""

import numpy as np

from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .priority import Seed


def random_links(problem: LinkProblem, probability: float = 0.5, seed: Seed = None) -> Bools:
    """Admit each link independently at random.

    Args:
        problem: The n candidate links.
        probability: The probability that a link is admitted.
        seed: Fixes the random choice.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: An argument is out of its range.
    """
    refuse_weights(problem, "random_links")
    probability = checks.number("probability", probability, 0.0, 1.0)
    return np.random.default_rng(seed).random(len(problem)) < probability
