"""FlashLinQ (Wu et al., the paper's [33])."""

import numpy as np

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools
from d2denv.support.units import checked_from_db

from .priority import Priority, Seed, admit_in_order


def flashlinq(
    problem: LinkProblem,
    threshold_db: float = 9.0,
    priority: Priority = "strongest",
    seed: Seed = None,
) -> Bools:
    """Admit a link if its SIR, and that of each admitted link against it, exceed the threshold.

    Returns (n,) bools. `seed` is for the random priority.
    """
    refuse_weights(problem, "flashlinq")
    tolerable = problem.snr / checked_from_db("threshold_db", threshold_db)
    inr, heard = problem.inr, np.zeros(len(problem))

    def barred_by(link: int) -> Bools:
        np.add(heard, inr[link], out=heard)
        return np.asarray((inr[:, link] >= tolerable[link]) | (heard >= tolerable))

    return admit_in_order(problem, priority, seed, barred_by)
