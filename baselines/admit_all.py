"""Leaving the choice to the environment's repair."""

import numpy as np

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools


def admit_all(problem: LinkProblem) -> Bools:
    """Every link, (n,) bools; seldom feasible."""
    refuse_weights(problem, "admit_all")
    return np.ones(len(problem), np.bool_)
