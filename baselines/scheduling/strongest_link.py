"""The scheduler that serves one link, which shows what a very unfair schedule can earn."""

import numpy as np

from d2denv.kernels.power import reaches_min_sinr
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools


def strongest_link(problem: LinkProblem) -> Bools:
    """Admit only the link with the highest SNR, among those that reach their minimum SINR alone.

    Args:
        problem: The n candidate links.

    Returns:
        (n,) bools, of which at most one is true.

    Raises:
        UnsupportedWeightsError: The problem has weights.
    """
    refuse_weights(problem, "strongest_link")
    snr = problem.snr
    usable = reaches_min_sinr(snr, problem.min_sinr)
    admitted = np.zeros(len(problem), np.bool_)
    if usable.any():
        admitted[np.argmax(snr * usable)] = True
    return admitted
