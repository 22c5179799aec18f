"""Feasibility, repair and power allocation for a set of links."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.power import reaches_min_sinr
from ..kernels.repair import drop_conflicts, members_of
from ..support import checks
from ..support.arrays import Bools, Floats
from .problem import LinkProblem, kernel_links, problem_from


class InfeasibleError(ValueError):
    """The admitted links cannot all be served."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """The powers that `allocate_power` gave n links, and what those powers earn."""

    power_w: Floats
    """(n,) each link's transmit power; 0 if it was not admitted."""
    sinr: Floats
    """(n,) each link's linear SINR; 0 if it was not admitted."""
    throughput: float
    """The sum of log2(1 + SINR), in bit/s/Hz. It is never weighted."""
    weights: Floats | None = None
    """The weights of the problem's links, admitted or not; None if all are 1."""

    @property
    def weighted_sum_rate(self) -> float:
        """The sum of weight * log2(1 + SINR). Without weights it equals `throughput`."""
        if self.weights is None:
            return self.throughput
        return float(weighted_rates(self.weights, self.sinr).sum())


def weighted_rates(weights: Floats, sinr: Floats) -> Floats:
    """Each link's weight * log2(1 + SINR), for arrays of one shape."""
    return weights * np.log1p(sinr) / math.log(2.0)


def allocate_power(problem: LinkProblem, admitted: ArrayLike) -> Allocation:
    """Give a set of links their powers, by the problem's `power_control`.

    "max_min" is Algorithm 3 of Zhang, Xiao, Wu and Li (arXiv:1509.06932), which maximises the
    lowest SINR. Each link reaches the greater of its minimum SINR and a common SINR, which is
    within a relative 1e-9 of the highest possible. With "full", each link sends at its limit.
    Power limits and minimum SINRs count as met within a relative 1e-12.

    Args:
        problem: The n candidate links.
        admitted: (n,) bools, true for the links to serve.

    Returns:
        The links' powers and SINRs, and their throughput.

    Raises:
        InfeasibleError: Links share a user, or cannot all reach their minimum SINRs.
        ValueError: `admitted` is not one bool per link.
    """
    links = kernel_links(problem)
    n = len(problem)
    chosen = checks.bits("admitted", admitted, (n,))
    members = members_of(chosen)
    if np.count_nonzero(drop_conflicts(links, chosen)) == len(members):
        power_w = np.zeros(n)
        sinr = np.zeros(n)
        throughput = problem.power_rule.allocate(links, members, power_w, sinr)
        if throughput >= 0.0:
            weights = problem.weights if problem.is_weighted else None
            return Allocation(power_w, sinr, throughput, weights)
    raise InfeasibleError(_why_infeasible(problem, chosen))


def allocation_at(problem: LinkProblem, power_w: Floats) -> Allocation:
    """Score given powers, (n,) with 0 for off. An infeasible set is repaired as at full power."""
    links = kernel_links(problem)
    is_on = power_w > 0.0
    limits_w = np.where(is_on, power_w, links.max_power_w)
    fixed = problem_from(links._replace(max_power_w=limits_w), None, "full", problem.weights)
    return allocate_power(fixed, repair(fixed, is_on))


def repair(problem: LinkProblem, admitted: ArrayLike) -> Bools:
    """Remove links from a set until it is feasible, as the environments do with an action.

    First the links are visited from the highest SNR down, and a link that shares a user with a kept
    link is dropped. Then links are removed one at a time. Under max-min powers, eqs. 17 to 19 of
    Zhang, Xiao, Wu and Li (arXiv:1509.06932) choose the link. At full power, it is the link that is
    furthest below its minimum SINR. The problem's weights play no part.

    Args:
        problem: The n candidate links.
        admitted: (n,) bools, true for the links of the set.

    Returns:
        (n,) bools, true for the links that are kept.

    Raises:
        ValueError: `admitted` is not one bool per link.
    """
    links = kernel_links(problem)
    kept = drop_conflicts(links, checks.bits("admitted", admitted, (len(problem),)))
    problem.power_rule.remove_until_feasible(links, kept)
    return kept


def is_feasible(problem: LinkProblem, admitted: ArrayLike) -> bool:
    """Check that a set of links can be served together.

    Args:
        problem: The n candidate links.
        admitted: (n,) bools, true for the links of the set.

    Returns:
        Whether the links share no user, and can all reach their minimum SINRs (the paper's eq. 16).

    Raises:
        ValueError: `admitted` is not one bool per link.
    """
    return bool(np.array_equal(repair(problem, admitted), admitted))


def _why_infeasible(problem: LinkProblem, chosen: Bools) -> str:
    clashes = np.argwhere(problem.conflicts & chosen & chosen[:, None])
    if len(clashes):
        first, second = clashes[0]
        ends = [{problem.tx[link], problem.rx[link]} for link in (first, second)]
        return f"links {first} and {second} share user {min(ends[0] & ends[1])}"
    too_weak = chosen & ~reaches_min_sinr(problem.snr, problem.min_sinr)
    if too_weak.any():
        link = np.argmax(too_weak)
        return (
            f"link {link} misses its minimum SINR of {problem.min_sinr[link]:g} even alone: "
            f"its SNR at full power is {problem.snr[link]:g}"
        )
    removed = chosen & ~repair(problem, chosen)
    powers = "at full power" if problem.power_control == "full" else "within their power limits"
    return (
        f"links {np.flatnonzero(chosen).tolist()} interfere too much to reach their minimum SINRs "
        f"{powers}; the set is feasible without {np.flatnonzero(removed).tolist()}"
    )
