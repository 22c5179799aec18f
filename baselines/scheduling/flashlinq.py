"""FlashLinQ: scheduling by signal-to-interference ratios (SIRs)."""

import numpy as np

from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Bools
from d2denv.support.units import checked_from_db

from .priority import Priority, Seed, admit_in_order


def flashlinq(
    problem: LinkProblem,
    threshold_db: float = 9.0,
    priority: Priority = "strongest",
    seed: Seed = None,
) -> Bools:
    """Visit the links by priority, and admit each one that passes FlashLinQ's two SIR tests.

    At full power, the link's SIR against all admitted links together must exceed the threshold. So
    must the SIR of each admitted link against the new link alone. No two links share a user.

    Source: X. Wu et al., "FlashLinQ: A Synchronous Distributed Scheduler for Peer-to-Peer Ad Hoc
    Networks", IEEE/ACM Trans. Networking 21(4), 2013.

    Args:
        problem: The n candidate links.
        threshold_db: The threshold of both tests.
        priority: The order of the visits: "strongest" is by falling SNR, and "random" is shuffled.
        seed: Fixes the random order.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: An argument is out of its range.
    """
    refuse_weights(problem, "flashlinq")
    max_inr = problem.snr / checked_from_db("threshold_db", threshold_db)
    inr = problem.inr
    received_inr = np.zeros(len(problem))

    def barred_by(link: int) -> Bools:
        np.add(received_inr, inr[link], out=received_inr)
        return np.asarray((inr[:, link] >= max_inr[link]) | (received_inr >= max_inr))

    return admit_in_order(problem, priority, seed, barred_by)
