"""Information-theoretic independent sets (Naderializadeh and Avestimehr, the paper's [34])."""

import numpy as np

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools

from .priority import Priority, Seed, admit_in_order


def itis(problem: LinkProblem, priority: Priority = "strongest", seed: Seed = None) -> Bools:
    """Admit links while each keeps SNR >= (largest INR into it) x (largest INR out of it).

    Returns (n,) bools. `seed` is for the random priority.
    """
    refuse_weights(problem, "itis")
    snr, inr = problem.snr, problem.inr
    np.fill_diagonal(inr, 0.0)
    largest_in, largest_out = np.zeros(len(problem)), np.zeros(len(problem))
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
