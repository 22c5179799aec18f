"""Leaving the choice to the environment's repair."""

import numpy as np

from d2denv.kernels.types import Bools
from d2denv.problem import LinkProblem


def admit_all(problem: LinkProblem) -> Bools:
    """Every link, (n,) bools; seldom feasible."""
    return np.ones(len(problem), np.bool_)
