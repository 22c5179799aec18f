"""ITLinQ (Naderializadeh and Avestimehr, the paper's [34])."""

import numpy as np

from d2denv.problem import LinkProblem, refuse_weights
from d2denv.support import checks
from d2denv.support.arrays import Bools
from d2denv.support.units import checked_from_db

from .priority import Priority, Seed, admit_in_order


def itlinq(
    problem: LinkProblem,
    eta: float = 0.7,
    margin_db: float = 25.0,
    priority: Priority = "strongest",
    seed: Seed = None,
) -> Bools:
    """Admit link i if its INRs to and from every admitted link are at most M x SNR_i^eta.

    M is `margin_db`. Returns (n,) bools. `seed` is for the random priority.
    """
    refuse_weights(problem, "itlinq")
    allowance = checked_from_db("margin_db", margin_db) * problem.snr ** checks.number(
        "eta", eta, 0.0, 10.0
    )
    inr = problem.inr
    too_loud = np.maximum(inr, inr.T) > allowance
    return admit_in_order(problem, priority, seed, lambda link: too_loud[link])
