"""Serving one link only: the yardstick for scores that serve few users."""

import numpy as np

from d2denv.kernels.power import reaches_min_sinr
from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools


def strongest_link(problem: LinkProblem) -> Bools:
    """The link with the highest SNR of those that reach their floor, if any; (n,) bools."""
    refuse_weights(problem, "strongest_link")
    snr = problem.snr
    usable = reaches_min_sinr(snr, problem.min_sinr)
    admitted = np.zeros(len(problem), np.bool_)
    if usable.any():
        admitted[np.argmax(snr * usable)] = True
    return admitted
