"""The paper's scheduler: Algorithms 1 and 2."""

import numpy as np

from d2denv.kernels.rules import MAX_MIN
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools

from .removal import largest_group

# The scheduling coefficient that the paper's Fig. 10 uses for each number of users.
PAPER_CS_DB = {100: 10.0, 150: 8.0, 200: 6.0, 250: 4.0, 300: 2.0}


def cpc_removal(problem: LinkProblem, cs_db: float | None = None) -> Bools:
    """Schedule as the paper does, by centralised power control (CPC) and the removal of links.

    Algorithm 1 divides the links into groups in which no two links share a user. Algorithm 2 takes
    from each group the link that causes or receives the most relative interference, until the group
    is feasible. The largest group is admitted, and of equally large groups the first.

    Source: L. Zhang, M. Xiao, G. Wu and S. Li, "Efficient Scheduling and Power Allocation for
    D2D-assisted Wireless Caching Networks", arXiv:1509.06932, 2015.

    Args:
        problem: The n candidate links.
        cs_db: The paper's scheduling coefficient. Links are scheduled as if their minimum SINRs
            were at least this high, which admits fewer links at higher rates. None changes nothing.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: The problem is at full power, or `cs_db` is out of range.
    """
    return largest_group("cpc_removal", problem, cs_db, MAX_MIN.remove_until_feasible)


def paper_cs_db(num_users: int) -> float:
    """Interpolate the paper's scheduling coefficient. Outside its range, use the nearest value."""
    return float(np.interp(num_users, list(PAPER_CS_DB), list(PAPER_CS_DB.values())))
