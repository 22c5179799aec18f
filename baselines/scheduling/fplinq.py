"""FPLinQ: scheduling by fractional programming."""

import numpy as np

from d2denv.model.power import Allocation
from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Bools

from .wmmse import raise_sum_rate, resolve_conflicts, served_at


def fplinq(problem: LinkProblem, threshold: float = 0.5, rounds: int = 100) -> Bools:
    """Relax each link to a power fraction x, raise the weighted sum rate, and round x to 0 or 1.

    If admitted links share a user, the link that would have the highest weighted rate alone stays.

    Source: K. Shen and W. Yu, "FPLinQ: A Cooperative Spectrum Sharing Strategy for Device-to-Device
    Communications", IEEE ISIT, 2017.

    Args:
        problem: The n candidate links, with or without weights.
        threshold: A link is admitted if sqrt(x) is above this value, which is from 0 to 1.
        rounds: The number of iterations.

    Returns:
        The admitted links, (n,) bools. The set may be infeasible; the environment repairs it.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    threshold = checks.number("threshold", threshold, 0.0, 1.0)
    x = raise_sum_rate(problem, np.ones(len(problem)), rounds)
    return resolve_conflicts(problem, np.where(np.sqrt(x) > threshold, 1.0, 0.0))


def fplinq_powers(problem: LinkProblem, rounds: int = 100) -> Allocation:
    """Send at the power fractions of `fplinq`, without rounding them.

    The iteration is that of `wmmse`. Unlike `wmmse`, it does not run again after the links that
    share a user or miss their minimum SINR have been switched off.

    Args:
        problem: The n candidate links, with or without weights.
        rounds: The number of iterations.

    Returns:
        The powers of the links that are served, and what they earn.

    Raises:
        ValueError: An argument is out of its range.
    """
    checks.instance_of("problem", problem, LinkProblem)
    return served_at(problem, raise_sum_rate(problem, np.ones(len(problem)), rounds))
