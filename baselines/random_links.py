"""Choosing by coin toss."""

import numpy as np

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .priority import Seed


def random_links(problem: LinkProblem, probability: float = 0.5, seed: Seed = None) -> Bools:
    """Each link with the given probability, (n,) bools; seldom feasible."""
    refuse_weights(problem, "random_links")
    probability = checks.number("probability", probability, 0.0, 1.0)
    return np.random.default_rng(seed).random(len(problem)) < probability
