"""Information-theoretic independent sets (ITIS)."""

import numpy as np

from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools

from .priority import Priority, Seed, admit_in_order


def itis(problem: LinkProblem, priority: Priority = "strongest", seed: Seed = None) -> Bools:
    """Visit the links by priority, and admit each one that keeps the set an ITIS.

    In an information-theoretic independent set, every link has
    SNR >= (largest INR into it) x (largest INR out of it), and no two links share a user. An INR is
    the interference from one link at another link's receiver, divided by the noise.

    Source: N. Naderializadeh and A. S. Avestimehr, "ITLinQ: A New Approach for Spectrum Sharing in
    Device-to-Device Communication Systems", IEEE JSAC 32(6), 2014.

    Args:
        problem: The n candidate links.
        priority: The order of the visits: "strongest" is by falling SNR, and "random" is shuffled.
        seed: Fixes the random order.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: An argument is out of its range.
    """
    refuse_weights(problem, "itis")
    snr = problem.snr
    inr = problem.inr
    np.fill_diagonal(inr, 0.0)
    largest_in = np.zeros(len(problem))
    largest_out = np.zeros(len(problem))
    members: list[int] = []

    def barred_by(link: int) -> Bools:
        members.append(link)
        np.maximum(largest_in, inr[link], out=largest_in)
        np.maximum(largest_out, inr[:, link], out=largest_out)
        members_in = np.maximum(largest_in[members], inr[:, members])
        members_out = np.maximum(largest_out[members], inr[members].T)
        harms_member = (members_in * members_out > snr[members]).any(axis=1)
        return np.asarray(harms_member | (largest_in * largest_out > snr))

    return admit_in_order(problem, priority, seed, barred_by)
