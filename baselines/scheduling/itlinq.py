"""ITLinQ: information-theoretic link scheduling."""

import numpy as np

from d2denv.model.problem import LinkProblem, refuse_weights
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
    """Visit the links by priority, and admit each one whose interference is small beside its SNR.

    Link i is admitted if its INRs to and from every admitted link are at most M x SNR_i^eta, and it
    shares no user with them. An INR is the interference from one link at another link's receiver,
    divided by the noise.

    Source: N. Naderializadeh and A. S. Avestimehr, "ITLinQ: A New Approach for Spectrum Sharing in
    Device-to-Device Communication Systems", IEEE JSAC 32(6), 2014.

    Args:
        problem: The n candidate links.
        eta: The exponent of the SNR, from 0 to 10.
        margin_db: The margin M.
        priority: The order of the visits: "strongest" is by falling SNR, and "random" is shuffled.
            "weight" is by falling weight, which makes the scheduler fair over time.
        seed: Fixes the random order.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights, and the priority is not "weight".
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    if priority != "weight":
        refuse_weights(problem, "itlinq")
    margin = checked_from_db("margin_db", margin_db)
    max_inr = margin * problem.snr ** checks.number("eta", eta, 0.0, 10.0)
    inr = problem.inr
    too_strong = np.maximum(inr, inr.T) > max_inr
    return admit_in_order(problem, priority, seed, lambda link: too_strong[link])
