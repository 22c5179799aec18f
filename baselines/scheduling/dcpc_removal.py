"""The removal baseline of the paper, rebuilt from the paper's description of it."""

from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools

from .removal.dcpc import remove_by_dcpc
from .removal.groups import largest_group


def dcpc_removal(problem: LinkProblem, cs_db: float | None = None) -> Bools:
    """Schedule like `cpc_removal`, but remove by distributed constrained power control (DCPC).

    At the powers p where DCPC converges, each link i gets a score: the larger of the interference
    that it causes and the interference that it receives, plus noise_i - g_ii p_i / min_sinr_i. The
    link with the highest score is removed, until the group is feasible.

    Source: L. B. Le and E. Hossain, "Resource Allocation for Spectrum Underlay in Cognitive Radio
    Networks", IEEE Trans. Wireless Commun. 7(12), 2008.

    Args:
        problem: The n candidate links.
        cs_db: The scheduling coefficient, as in `cpc_removal`.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: The problem is at full power, or `cs_db` is out of range.
    """
    return largest_group("dcpc_removal", problem, cs_db, remove_by_dcpc)
