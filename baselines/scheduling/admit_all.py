"""The scheduler that leaves the whole choice to the environment's repair."""

import numpy as np

from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools


def admit_all(problem: LinkProblem) -> Bools:
    """Admit every link.

    Args:
        problem: The n candidate links.

    Returns:
        (n,) bools, all true. The set is seldom feasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights.
    """
    refuse_weights(problem, "admit_all")
    return np.ones(len(problem), np.bool_)
